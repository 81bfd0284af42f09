import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const PAGE = new URL('../../../docs/rfc9293.md', import.meta.url);
const LAST_LABELS = { MUST: 69, SHLD: 31, MAY: 18, REC: 1 };

const rows = readFileSync(PAGE, 'utf8')
  .split('\n')
  .filter((line) => /^\| [A-Z]+-\d/.test(line))
  .map((line) => line.split('|').map((cell) => cell.trim()))
  .map(([, label, , status, link]) => ({ label, status, link }));

function titlesIn(path: string): string[] {
  const source = readFileSync(new URL(path, PAGE), 'utf8');
  return [...source.matchAll(/(?:\btest|\))\(\s*(['"])(.+?)\1,/g)].map((match) => match[2]);
}

test('the table has each requirement once', () => {
  const labels = Object.entries(LAST_LABELS).flatMap(([kind, last]) =>
    Array.from({ length: last }, (_, index) => `${kind}-${index + 1}`),
  );
  expect(rows.flatMap(({ label }) => label.split(', ')).sort()).toEqual(labels.sort());
});

test('what is met names a test that exists, and all else gives a reason', () => {
  for (const { label, status, link } of rows) {
    expect(status, label).toMatch(/^(Met$|(Met|In part|Not met|Not taken|Does not apply): .)/);
    if (!/^(Met|In part)/.test(status)) continue;
    const [, title, path] = /^\[(.+)\]\((.+)\)$/.exec(link);
    expect(
      titlesIn(path).filter((each) => each.includes(title)),
      label,
    ).toHaveLength(1);
  }
});
