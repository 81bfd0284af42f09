// What shells and editors do to a command line, undone or refused for all commands at once.
import type { Command, Option } from 'commander';
import { usageFailure } from './failure.js';
import { joinAssignments } from './values.js';

/** Without `--`, the first word that is not an option of `run` begins the command, whose flags are then its own. */
export function setCommandApart(program: Command, words: readonly string[]): readonly string[] {
  const run = words[0] === 'run' ? program.commands.find((command) => command.name() === 'run') : undefined;
  if (run === undefined) return words;
  const takesValue = (word = ''): boolean =>
    /^[\w.]+=$|^=$/.test(word) || run.options.some(({ long, required }) => required && long === word);
  const start = words.findIndex(
    (word, at) => word === '--' || (at > 0 && !/^[-=\r]/.test(word) && !takesValue(words[at - 1])),
  );
  return start < 0 || words[start] === '--' ? words : words.toSpliced(start, 0, '--');
}

/** A script that was saved on Windows leaves a CR after each line. What follows `--` is another program's. */
export function tidyArguments(words: readonly string[]): string[] {
  const end = words.includes('--') ? words.indexOf('--') : words.length;
  const own = words.slice(0, end).filter((word) => word !== '\r');
  return [...joinAssignments(own.map((word) => word.replace(/\r$/, ''))), ...words.slice(end)];
}

const repeated = new Set<string>();

/** The flags that take one value and were given several. The last one counts. */
export function repeatedFlags(): string[] {
  return [...repeated];
}

/** An unset variable leaves a flag with an empty value, or with the next flag in place of one. */
export function checkOptionValues(program: Command, words: readonly string[]): void {
  for (const command of program.commands) {
    const isFlag = (word: string): boolean =>
      /^--[a-z]|^-h$/i.test(word) || command.options.some(({ short }) => short !== undefined && word.startsWith(short));
    // `--pcap=--odd` is meant.
    const isMisplaced = (value: string): boolean => isFlag(value) && words.includes(value);
    for (const option of command.options.filter(({ required }) => required)) watchOption(command, option, isMisplaced);
  }
}

function watchOption(command: Command, option: Option, isMisplaced: (value: string) => boolean): void {
  const flag = option.long ?? option.flags;
  let earlier: string | undefined;
  command.on(`option:${option.name()}`, (value: string) => {
    if (value.trim() === '') throw usageFailure(`${flag} needs a value, and was given an empty one`);
    if (isMisplaced(value)) throw usageFailure(`${flag} needs a value, and is followed by the flag ${value}`);
    const isList = Array.isArray(command.getOptionValue(option.attributeName()));
    if (!isList && value !== (earlier ??= value)) repeated.add(flag);
  });
}
