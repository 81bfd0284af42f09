// The other end of a connection, played from a script.
//
// Sequence numbers count from each side's SYN, which is 0. The stack's timestamps read as the virtual time at which
// they were made. `flags` leaves out ACK, which `ack` implies (null for none), and PSH, which is `push`.
import { expect } from 'vitest';
import type { Host } from './host.js';
import { ACK, address, encodeIcmpError, encodeSegment, FIN, ipHeaderBytes, pattern, PSH, RST, SYN } from './wire.js';

const DAY_MS = 86_400_000;

export class Peer {
  /** The defaults of `send`: the next sequence number, and the ACK and the window last sent. */
  seq = 0;
  ack = 1;
  window = 60_000;
  port = 5000;
  stackPort = 80;
  irs = 123_456_789;
  /** Whether each segment has the option, and what the peer's clock reads at time 0. */
  timestamps = false;
  tsBase = 1_000_000;
  /** The stack's initial sequence number, from its last SYN. */
  iss = 0;
  private tsOffset = 0;
  private tsRecent = 0;

  constructor(
    private readonly host: Host,
    settings = {},
  ) {
    Object.assign(this, settings);
  }

  /** `length` stands for the bytes of the test pattern that belong at `seq`. */
  send({ seq = this.seq, flags = 0, ack = flags & (SYN | RST) ? null : this.ack, ...fields } = {}): void {
    const payload = fields.data === undefined ? pattern(seq - 1, fields.length ?? 0) : Buffer.from(fields.data);
    const { tsVal = this.timestamps ? Math.floor(this.host.clock.now) : null, tsEcr = this.tsRecent } = fields;
    this.seq = Math.max(this.seq, seq + payload.length + (flags & (SYN | FIN) ? 1 : 0));
    this.ack = ack ?? this.ack;
    this.window = fields.window ?? this.window;
    const frame = encodeSegment({
      sourcePort: this.port,
      destinationPort: this.stackPort,
      window: this.window,
      ...fields,
      source: address(fields.source ?? this.host.addresses.peer),
      destination: address(fields.destination ?? this.host.addresses.own),
      seq: this.irs + seq,
      ack: ack === null ? 0 : this.iss + ack,
      flags: ack === null ? flags : flags | ACK,
      sack: fields.sack?.map((block) => block.map((edge) => this.iss + edge)),
      tsVal: tsVal === null ? undefined : this.tsBase + tsVal,
      tsEcr: this.tsOffset + tsEcr,
      payload,
    });
    this.host.input(frame);
  }

  /** A router's complaint about a segment that `expect` or `take` gave. `seq` forges its sequence number. */
  sendIcmp({ packet, seq: sent }, { seq = sent, ...error }): void {
    const quoted = Buffer.from(packet);
    quoted.writeInt32BE((this.iss + seq) | 0, ipHeaderBytes(packet) + 4);
    this.host.input(encodeIcmpError(quoted, error));
  }

  /** The next segment has been sent, and has these fields. Unless `flags` is named, it is no SYN, FIN or RST. */
  expect(fields = {}) {
    const index = this.nextIndex();
    expect(index, `a segment with ${JSON.stringify(fields)}`).not.toBe(-1);
    const segment = this.relative(this.host.sent.splice(index, 1)[0]);
    const named = Object.fromEntries(Object.keys(fields).map((name) => [name, segment[name]]));
    expect(named).toEqual(fields);
    if (!('flags' in fields)) expect(segment.flags & (SYN | FIN | RST), 'SYN, FIN or RST').toBe(0);
    return segment;
  }

  /** The next segment comes after exactly this long. */
  expectAfter(ms: number, fields = {}) {
    expect(
      this.host.wait(DAY_MS, () => this.nextIndex() >= 0),
      'milliseconds until the next segment',
    ).toBeCloseTo(ms, 1);
    return this.expect(fields);
  }

  expectNothing(forMs = 0): void {
    this.host.wait(forMs);
    expect(this.take().map(({ seq, ack, flags, length, time }) => ({ seq, ack, flags, length, time }))).toEqual([]);
  }

  /** All that has been sent is the test pattern from `start` up to `end`, in order. */
  expectData(start: number, end: number) {
    const segments = this.take();
    let seq = start;
    for (const segment of segments) {
      expect(segment.seq).toBe(seq);
      expect(segment.payload.equals(pattern(seq - 1, segment.length)), `the bytes at ${seq}`).toBe(true);
      seq += segment.length;
    }
    expect(seq, 'the end of the data').toBe(end);
    return segments;
  }

  /** Every segment that has been sent. */
  take() {
    const all = this.host.sent.splice(0);
    for (const segment of all) if (!this.isMine(segment)) this.host.sent.push(segment);
    return all.filter(this.isMine).map((segment) => this.relative(segment));
  }

  private readonly isMine = (segment) => segment.destinationPort === this.port;

  private nextIndex(): number {
    return this.host.sent.findIndex(this.isMine);
  }

  private relative(segment) {
    const stamped = segment.tsVal !== undefined;
    if (segment.flags & SYN) {
      this.iss = segment.seq;
      if (stamped) this.tsOffset = segment.tsVal - Math.floor(segment.time);
    }
    if (stamped) this.tsRecent = (segment.tsVal - this.tsOffset) | 0;
    return {
      ...segment,
      seq: (segment.seq - this.iss) | 0,
      ack: segment.flags & ACK ? (segment.ack - this.irs) | 0 : null,
      flags: segment.flags & ~(ACK | PSH),
      push: (segment.flags & PSH) !== 0,
      sack: segment.sack.map((block) => block.map((edge) => (edge - this.irs) | 0)),
      tsVal: stamped ? this.tsRecent : undefined,
      tsEcr: stamped ? (segment.tsEcr - this.tsBase) | 0 : undefined,
      length: segment.payload.length,
      data: segment.payload.toString(),
    };
  }
}
