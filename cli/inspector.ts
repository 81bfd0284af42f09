// On SIGUSR1, which log rotation sends, Node opens its inspector: any local user could then run code in this process.

/** A signal that came while Node was starting is acted on by another thread, which may be late. */
const CHECKS_MS = [100, 1000];

/** From now on no signal opens the inspector. One that `node --inspect` has opened stays. */
export async function lockInspector(): Promise<void> {
  process.on('SIGUSR1', () => undefined);
  const nodeFlags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  if (!process.features.inspector || /--inspect(-brk|-wait)?(=|\s|$)/.test(nodeFlags)) return;
  const inspector = await import('node:inspector');
  const close = (): void => {
    if (inspector.url() !== undefined) inspector.close();
  };
  close();
  for (const ms of CHECKS_MS) setTimeout(close, ms).unref();
}
