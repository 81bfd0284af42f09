// A shell sees only us, so we stop when the command has stopped, and not before: till then it may need its network.
import type { ChildProcess } from 'node:child_process';
import { readStatus } from './processes.js';

export function shareStopsWith(child: ChildProcess): void {
  let wasAsked = false;
  const isStopped = (): boolean => readStatus(child.pid ?? 0)?.isStopped === true;
  const foregroundGroup = (): string | undefined => readStatus(process.pid)?.foregroundGroup;

  const onRequest = (): void => {
    wasAsked = true;
    // A terminal's Ctrl-Z has reached the command already.
    if (readStatus(child.pid ?? 0)?.group !== foregroundGroup()) child.kill('SIGTSTP');
    follow();
  };

  /** A command may stop itself too, as a line editor does. Unless we are a terminal's job, nobody would resume us. */
  const follow = (): void => {
    if (!isStopped() || !(wasAsked || foregroundGroup() === String(process.pid))) return;
    wasAsked = false;
    process.off('SIGTSTP', onRequest).kill(process.pid, 'SIGTSTP');
    process.on('SIGTSTP', onRequest);
    if (isStopped()) child.kill('SIGCONT');
  };

  process.on('SIGTSTP', onRequest).on('SIGCHLD', follow);
  child.once('exit', () => process.off('SIGTSTP', onRequest).off('SIGCHLD', follow));
  follow();
}
