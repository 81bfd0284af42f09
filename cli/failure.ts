import { getSystemErrorMap } from 'node:util';

export const EXIT_FAILED = 1;
export const EXIT_USAGE = 2;
export const EXIT_NO_DAEMON = 3;

/** Ends a command with one line for the user. */
export class Failure extends Error {
  constructor(
    message: string,
    readonly exitCode = EXIT_FAILED,
  ) {
    super(message);
  }
}

export function usageFailure(message: string): Failure {
  return new Failure(message, EXIT_USAGE);
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | null)?.code;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** "connection refused (ECONNREFUSED)" for the error of a system call; otherwise its message. */
export function reasonOf(error: unknown): string {
  const { errno, syscall } = error as NodeJS.ErrnoException;
  const known = syscall === undefined ? undefined : getSystemErrorMap().get(errno ?? 0);
  return known === undefined ? messageOf(error) : `${known[1]} (${known[0]})`;
}

/** Runs one of the library's checks on something that the user typed. */
export function checkTyped<T>(check: () => T, context = ''): T {
  try {
    return check();
  } catch (error) {
    throw usageFailure(context + messageOf(error).replace(/^"(.+?)" (must be .*)\. Received /s, '$1 $2, not '));
  }
}

/** Spells out what a terminal would hide or obey: a CR, an escape, a byte-order mark, a space that is none. */
export function showInvisible(text: string): string {
  return text.replace(/(?! )[\p{C}\p{Z}]/gu, (character) => {
    if (character === '\r') return '\\r';
    return character === '\t' ? '\\t' : `\\u{${(character.codePointAt(0) ?? 0).toString(16)}}`;
  });
}
