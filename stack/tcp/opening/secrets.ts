import { hash } from 'node:crypto';
import type { Environment } from '../../core/environment.js';
import { addressBytes, isIpv6, writeAddress } from '../../net/address.js';
import { IPV6_ADDRESS_BYTES } from '../../net/ipv6-address.js';
import type { Flow } from '../../socket/connection-table.js';
import { add } from '../wire/sequence.js';
import type { InitialNumbers } from './syn.js';

const KEY_BYTES = 16;
/** RFC 9293 §3.4.1: the ISN clock ticks every 4 microseconds. */
export const TICKS_PER_MS = 250;

/** The numbers that an attacker off the path must not be able to guess. */
export class Secrets {
  private readonly input = Buffer.alloc(KEY_BYTES + 12 + 2 * IPV6_ADDRESS_BYTES);
  /** Short enough for one round of the hash. */
  private readonly ipv4Input = this.input.subarray(0, KEY_BYTES + 20);
  private readonly view = new DataView(this.input.buffer, this.input.byteOffset + KEY_BYTES);

  constructor(environment: Environment) {
    for (let at = 0; at < KEY_BYTES; at += 4) this.input.writeInt32LE(environment.random(), at);
  }

  /** RFC 6528: a clock, plus a keyed hash of the connection's addresses. */
  initialNumbers(flow: Flow, now: number): InitialNumbers {
    const digest = this.digest(flow, 0, 0);
    return { iss: add(wordAt(digest, 0), Math.floor(now * TICKS_PER_MS)), tsOffset: wordAt(digest, 4) };
  }

  /** `context` must not be 0. */
  sign(flow: Flow, irs: number, context: number): number {
    return wordAt(this.digest(flow, irs, context), 0);
  }

  /** As a string, which Node makes in half the time of a Buffer. */
  private digest(flow: Flow, irs: number, context: number): string {
    const { view } = this;
    view.setInt32(0, (flow.localPort << 16) | flow.remotePort);
    view.setInt32(4, irs);
    view.setInt32(8, context);
    writeAddress(view, 12, flow.localAddress);
    writeAddress(view, 12 + addressBytes(flow.localAddress), flow.remoteAddress);
    return hash('sha256', isIpv6(flow.localAddress) ? this.input : this.ipv4Input, 'binary');
  }
}

function wordAt(digest: string, at: number): number {
  let word = 0;
  for (let index = at; index < at + 4; index++) word = (word << 8) | digest.charCodeAt(index);
  return word;
}
