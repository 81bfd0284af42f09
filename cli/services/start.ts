import type { Daemon } from '../daemon/context.js';
import type { Settings } from '../daemon/settings.js';
import { codeOf, usageFailure } from '../failure.js';
import { startForwards } from './forward.js';
import { createHttpServer } from './http.js';
import { startTestServices } from './test-services.js';

/** They all end with the stack. */
export async function startServices(daemon: Daemon, settings: Settings): Promise<void> {
  const { testServices, httpPort } = settings;
  try {
    if (testServices) await startTestServices(daemon, settings);
    if (httpPort !== null) await daemon.stack.serve(await createHttpServer(daemon, settings), httpPort);
    await startForwards(daemon, settings);
  } catch (error) {
    if (codeOf(error) !== 'EADDRINUSE') throw error;
    const { port } = error as { port: number };
    throw usageFailure(`two services want port ${port}: check --forward, --http-port, --no-http and --test-services`);
  }
}
