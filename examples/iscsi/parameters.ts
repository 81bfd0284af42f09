// The text keys of a login (RFC 7143 §6.1 and §13).
import { printable } from './format.js';
import { LONGEST_SEGMENT, protocolError } from './pdu.js';

export type Keys = Map<string, string>;

/** What was agreed about sending data. */
export interface Parameters {
  /** The most data that the target takes in one PDU. */
  MaxRecvDataSegmentLength: number;
  /** The most that one R2T asks for. */
  MaxBurstLength: number;
  /** The most that a command sends unasked. */
  FirstBurstLength: number;
  /** Whether Data-Out PDUs must wait for an R2T. */
  InitialR2T: boolean;
  /** Whether the command's own PDU may carry data. */
  ImmediateData: boolean;
}

/** We can work with no other answer to these. */
const REQUIRED = {
  HeaderDigest: 'None',
  DataDigest: 'None',
  MaxConnections: '1',
  ErrorRecoveryLevel: '0',
  MaxOutstandingR2T: '1',
  DataPDUInOrder: 'Yes',
  DataSequenceInOrder: 'Yes',
};

/** The burst lengths are the RFC's defaults, and the target may lower them. */
export const OFFER = {
  ...REQUIRED,
  MaxRecvDataSegmentLength: LONGEST_SEGMENT,
  MaxBurstLength: 262_144,
  FirstBurstLength: 65_536,
  InitialR2T: 'No',
  ImmediateData: 'Yes',
  DefaultTime2Wait: 0,
  DefaultTime2Retain: 0,
};

/** Answers that leave a key at its default (§6.2). */
const NO_VALUE = ['Irrelevant', 'NotUnderstood', 'Reject'];
const DECLARATIONS = ['TargetAlias', 'TargetAddress', 'TargetPortalGroupTag', 'X#NodeArchitecture'];

export function encodeKeys(keys: Record<string, string | number>): Buffer {
  const pairs = Object.entries(keys).map(([key, value]) => `${key}=${value}\0`);
  return Buffer.from(pairs.join(''));
}

export function decodeKeys(text: Buffer): Keys {
  const keys: Keys = new Map();
  for (const pair of text.toString().split('\0').filter(Boolean)) {
    const equals = pair.indexOf('=');
    if (equals < 1) throw protocolError('its login text is not key=value');
    keys.set(printable(pair.slice(0, equals)), printable(pair.slice(equals + 1)));
  }
  return keys;
}

/** Every key that the target proposes by itself needs an answer. */
export function answerProposals(keys: Keys): Record<string, string> {
  const known = ['AuthMethod', ...DECLARATIONS, ...Object.keys(OFFER)];
  const proposed = [...keys].filter(([key, value]) => !known.includes(key) && !NO_VALUE.includes(value));
  return Object.fromEntries(proposed.map(([key, value]) => [key, answerTo(key, value)]));
}

/** §6.2: a key that the RFC defines must not be "not understood". */
function answerTo(key: string, value: string): string {
  // §13.23
  if (key === 'TaskReporting') return value.split(',').includes('RFC3720') ? 'RFC3720' : 'Reject';
  // §13.24: our level is 1, and the lower one counts (RFC 7144 §7.1.1).
  if (key === 'iSCSIProtocolLevel') return numberIn(value) <= 31 ? String(Math.min(numberIn(value), 1)) : 'Reject';
  // §13.25: markers are obsolete.
  return /^[IO]FMark/.test(key) ? 'Reject' : 'NotUnderstood';
}

function numberIn(value: string): number {
  return /^(\d+|0x[\da-f]+)$/i.test(value) ? Number(value) : NaN;
}

export function agreedParameters(answers: Keys): Parameters {
  for (const [key, value] of Object.entries(REQUIRED)) {
    const answer = answers.get(key) ?? value;
    // A rejected digest is one that the target insists on.
    const isAcceptable = answer === value || (NO_VALUE.includes(answer) && !key.endsWith('Digest'));
    if (!isAcceptable) throw new Error(`login failed: we need ${key}=${value}, and the target answers ${answer}`);
  }
  const maxBurst = lengthOf(answers, 'MaxBurstLength', OFFER.MaxBurstLength);
  return {
    MaxRecvDataSegmentLength: lengthOf(answers, 'MaxRecvDataSegmentLength', 8192, 2 ** 24 - 1),
    MaxBurstLength: maxBurst,
    FirstBurstLength: Math.min(lengthOf(answers, 'FirstBurstLength', OFFER.FirstBurstLength), maxBurst),
    // Without a clear yes we send nothing unasked, which is always allowed.
    InitialR2T: answers.get('InitialR2T') !== 'No',
    ImmediateData: answers.get('ImmediateData') === 'Yes',
  };
}

function lengthOf(answers: Keys, key: string, byDefault: number, most = byDefault): number {
  const answer = answers.get(key);
  if (answer === undefined || NO_VALUE.includes(answer)) return byDefault;
  const length = numberIn(answer);
  if (length >= 512 && length <= most) return length;
  throw protocolError(`${key}=${answer} is not from 512 to ${most}`);
}
