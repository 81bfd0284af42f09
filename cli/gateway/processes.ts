import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';

interface Status {
  readonly isStopped: boolean;
  readonly group: string;
  /** That of its terminal. */
  readonly foregroundGroup: string;
  readonly startedAt: string;
}

/** From /proc/PID/stat (proc(5)). Null for a process that has ended, even if nobody has waited for it yet. */
export function readStatus(pid: number): Status | null {
  try {
    const text = readFileSync(`/proc/${pid}/stat`, 'latin1');
    const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
    const [state, threads] = [fields[0], fields[17]];
    const [group = '', foregroundGroup = '', startedAt = ''] = [fields[2], fields[5], fields[19]];
    return state === 'Z' && threads === '1' ? null : { isStopped: state === 'T', group, foregroundGroup, startedAt };
  } catch {
    return null;
  }
}

/** Those of our own arguments or variables that Node cannot pass on as they are, since they are not UTF-8. */
export function undecodable(list: 'cmdline' | 'environ'): string[] {
  const words = readFileSync(`/proc/self/${list}`, 'latin1')
    .split('\0')
    .map((word) => Buffer.from(word, 'latin1'));
  return words.filter((word) => !isUtf8(word)).map(String);
}
