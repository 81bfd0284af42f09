// TCP segments that are close enough to the truth to get past the first checks.
import { timestampAt } from '../../stack/tcp/timestamps.js';
import { ACK, CWR, ECE, FIN, PSH, RST, SYN } from '../../stack/tcp/wire/segment.js';
import { distance } from '../../stack/tcp/wire/sequence.js';
import type { Dice } from './dice.js';
import { be16, be32, type TcpFields } from './frames.js';

/** A connection's variables, as the stack names them. */
export interface LiveNumbers {
  rcvNxt: number;
  rcvWnd: number;
  sndUna: number;
  sndNxt: number;
  mss: number;
  tsRecent: number;
  tsOffset: number;
  now: number;
}

const OPTION = { nop: 1, mss: 2, windowScale: 3, sackPermitted: 4, sack: 5, timestamps: 8 };
const URG = 0x20;

function option(kind: number, body: number[]): number[] {
  return [kind, 2 + body.length, ...body];
}

function timestamps(value: number, echo: number): number[] {
  return option(OPTION.timestamps, be32(value).concat(be32(echo)));
}

/** An ACK that says nothing new. */
export function plainSegment({ rcvNxt, sndUna, tsRecent, tsOffset, now }: LiveNumbers): TcpFields {
  const options = timestamps(tsRecent + 1, timestampAt(now, tsOffset));
  return { seq: rcvNxt, ack: sndUna, flags: ACK, window: 0xffff, options, length: 0 };
}

export function synOptions(dice: Dice, { tsOffset, now }: LiveNumbers): number[] {
  return [
    option(OPTION.mss, be16(dice.pick([1460, 1460, 536, 8960, dice.size(16)]))),
    option(OPTION.windowScale, [dice.pick([0, 2, 7, 14, dice.below(256)])]),
    option(OPTION.sackPermitted, []),
    timestamps(dice.int32(), timestampAt(now, tsOffset)),
    [OPTION.nop],
  ].flatMap((bytes) => (dice.chance(0.75) ? bytes : []));
}

/** A segment whose fields are each most often right, and otherwise nearly so. */
export function strangeSegment(dice: Dice, live: LiveNumbers): TcpFields {
  const { rcvNxt, rcvWnd, sndUna, sndNxt, mss } = live;
  const flags = dice.chance(0.85) ? ACK | dice.pick([0, 0, 0, PSH, ECE, CWR, URG]) : strangeFlags(dice);
  const ahead = rcvNxt + dice.below(8) * dice.pick([1, 100, mss]);
  return {
    seq: dice.chance(0.55) ? rcvNxt : dice.pick([ahead, ahead, dice.near(rcvNxt), dice.near(rcvNxt + rcvWnd)]),
    ack: dice.chance(0.6)
      ? sndUna
      : dice.pick([sndUna + Math.min(mss, distance(sndUna, sndNxt)), inFlight(dice, live)]),
    flags,
    window: dice.chance(0.8) ? 0xffff : dice.size(16),
    options: flags & SYN ? synOptions(dice, live) : strangeOptions(dice, live),
    length: dice.chance(0.5) ? 0 : dice.pick([1, 100, mss, dice.size(11), dice.size(15)]),
  };
}

function strangeFlags(dice: Dice): number {
  return dice.pick([FIN | ACK, FIN | ACK, SYN, SYN | ACK, RST | dice.pick([0, ACK]), dice.below(256)]);
}

/** A sequence number of ours: on a segment's edge, anywhere in the flight, or just outside it. */
function inFlight(dice: Dice, { sndUna, sndNxt, mss }: LiveNumbers): number {
  const offset = dice.below(distance(sndUna, sndNxt) + 1);
  return dice.pick([sndUna + offset - (offset % mss), sndUna + offset, sndNxt, dice.near(dice.pick([sndUna, sndNxt]))]);
}

function strangeOptions(dice: Dice, live: LiveNumbers): number[] {
  const sentAt = timestampAt(live.now, live.tsOffset) - dice.size(9);
  const value = dice.chance(0.95) ? live.tsRecent + dice.size(4) : dice.near(live.tsRecent);
  const options = dice.chance(0.9) ? timestamps(value, dice.chance(0.9) ? sentAt : dice.near(sentAt)) : [];
  if (dice.chance(0.05))
    options.push(...option(dice.below(32), new Array<number>(dice.below(9)).fill(dice.below(256))));
  const blocks = dice.chance(0.5) ? 0 : 1 + dice.below(options.length === 0 ? 4 : 3);
  if (blocks > 0) options.push(OPTION.sack, 2 + 8 * blocks);
  for (let left = blocks; left > 0; left--) {
    const start = inFlight(dice, live);
    options.push(...be32(start), ...be32(dice.chance(0.6) ? start + live.mss : inFlight(dice, live)));
  }
  return options;
}
