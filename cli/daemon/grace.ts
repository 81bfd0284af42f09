import { setTimeout as sleep } from 'node:timers/promises';

export const GRACE_MS = 2000;

/** Waits for a reader to take its last bytes, but one that has stalled must not keep the daemon from stopping. */
export async function withinGrace(work: Promise<unknown>): Promise<void> {
  await Promise.race([work, sleep(GRACE_MS, undefined, { ref: false })]);
}
