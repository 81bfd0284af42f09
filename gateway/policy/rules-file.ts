// Lines of `allow RULE` and `deny RULE`, with `#` comments.
import { readFileSync } from 'node:fs';
import { codedError } from '../../stack/core/errors.js';
import { parseRule, type Rule } from './rules.js';

export interface RuleLists {
  allow: Rule[];
  deny: Rule[];
}

export function readRulesFile(path: string): RuleLists {
  let bytes;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    const { code = 'EIO' } = error as NodeJS.ErrnoException;
    throw codedError(code, `cannot read the rules file ${path} (${code})`);
  }
  return parseRules(decode(bytes), path);
}

function parseRules(text: string, path: string): RuleLists {
  const lists: RuleLists = { allow: [], deny: [] };
  text.split(/\r*\n|[\r\u0085\u2028\u2029]/).forEach((line, index) => {
    const [, word, rule] = /^\s*(\S+)\s*(.*?)\s*$/.exec(line.replace(/#.*/, '')) ?? [];
    if (word === undefined) return;
    const [list, place] = [word.toLowerCase(), `${path}, line ${index + 1}`];
    if (list !== 'allow' && list !== 'deny') throw refusal(`${place}: unknown word '${word}': write allow or deny`);
    lists[list].push(parseRule(rule, place));
  });
  if (lists.allow.length + lists.deny.length === 0)
    throw refusal(`${path} has no rule: write "allow RULE" or "deny RULE"`);
  return lists;
}

/** Windows saves UTF-16, mostly with a byte-order mark. Without one, the zeros of a first ASCII letter tell. */
function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  const isBigEndian = first === 0xfe || first === 0;
  if (!isBigEndian && first !== 0xff && second !== 0) return bytes.toString('utf8');
  const units = bytes.subarray(0, bytes.length & ~1);
  return (isBigEndian ? units.swap16() : units).toString('utf16le');
}

function refusal(message: string): Error {
  return codedError('ERR_INVALID_ARG_VALUE', message, TypeError);
}
