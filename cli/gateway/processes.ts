import { readFileSync } from 'node:fs';

/** From /proc/PID/stat (proc(5)). Null for a process that has ended, even if nobody has waited for it yet. */
export function readStatus(pid: number): { group: string; startedAt: string } | null {
  try {
    const text = readFileSync(`/proc/${pid}/stat`, 'latin1');
    const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
    const [state, threads] = [fields[0], fields[17]];
    return state === 'Z' && threads === '1' ? null : { group: fields[2] ?? '', startedAt: fields[19] ?? '' };
  } catch {
    return null;
  }
}
