// A stack whose clock and only device are driven by hand. Every call returns once the stack has done all that it can.
import { expect, onTestFinished } from 'vitest';
import { VirtualClock, VirtualEnvironment } from '../../../drivers/sim/clock.js';
import { Random } from '../../../drivers/sim/random.js';
import {
  CSUM_IP6_TCP,
  CSUM_IP6_TSO,
  CSUM_TCP,
  CSUM_TSO,
  m_copydata,
  m_append,
  m_freem,
  m_getjcl,
  M_PKTHDR,
  M_WAITOK,
  MCLBYTES,
  MJUM16BYTES,
  MT_DATA,
} from '../../../mbuf/index.js';
import { Attachment } from '../../../stack/configuration/attachment.js';
import { Layers } from '../../../stack/layers.js';
import { readAddress } from '../../../stack/net/address-text.js';
import { connect } from '../../../stack/tcp/opening/handshake.js';
import { listen } from '../../../stack/tcp/opening/listener.js';
import { TestSocket } from './socket.js';
import { answerArp, answerSolicitation, cutBurst, decodeSegment } from './wire.js';

const IPV4 = { own: '10.0.0.1', peer: '10.0.0.2', any: '0.0.0.0', length: 24 };
const IPV6 = { own: 'fd00::1', peer: 'fd00::2', any: '::', length: 64 };

export class Host {
  readonly clock = new VirtualClock();
  readonly layers: Layers;
  readonly addresses: typeof IPV4;
  /** The segments that the stack has sent and no peer has taken yet. */
  readonly sent = [];
  /** The payload of each frame that was left to the device to cut up. */
  readonly bursts: number[] = [];
  /** When it asked for the peer's MAC address. */
  readonly solicitations: number[] = [];
  private readonly port: Attachment;
  private readonly sockets: TestSocket[] = [];
  private readonly frames = [];
  private mtu: number;
  private readonly tso: boolean;
  private batching = false;

  /** `iss` and `tsOffset` replace the secret numbers of every connection. */
  constructor({ sysctl = {}, tso = false, mtu = 1500, seed = 1, iss = undefined, tsOffset = 0, ipv6 = false } = {}) {
    this.addresses = ipv6 ? IPV6 : IPV4;
    this.mtu = mtu;
    this.tso = tso;
    this.layers = new Layers(new VirtualEnvironment(this.clock, new Random(seed)), undefined);
    for (const [name, value] of Object.entries(sysctl)) this.layers.core.sysctl.set(name, value);
    if (iss !== undefined) this.tcp.secrets.initialNumbers = () => ({ iss: iss | 0, tsOffset: tsOffset | 0 });
    this.layers.core.sysctl.set('net.inet6.ip6.dad_count', 0);
    const address = `${this.addresses.own}/${this.addresses.length}`;
    this.port = new Attachment(this.layers, { address, mac: '02:00:00:00:00:01' }, () => {});
    const hwassist = tso ? CSUM_TCP | CSUM_TSO | CSUM_IP6_TCP | CSUM_IP6_TSO : 0;
    const ifp = this.port.complete({ name: 'test0', mtu, hwassist, transmit: this.transmit, close() {} });
    onTestFinished(() => {
      for (const socket of this.sockets) socket.dispose();
      for (const listener of this.tcp.listeners.all()) listener.close();
      this.tcp.abortAll(() => true);
      this.settle();
      this.layers.ip.detach(ifp);
      const { connections, halfOpenCount, timeWaitCount, bufferGrowth, reassemblyStorage } = this.tcp;
      expect([connections.size, halfOpenCount, timeWaitCount, bufferGrowth, reassemblyStorage]).toEqual([
        0, 0, 0, 0, 0,
      ]);
    });
  }

  get tcp() {
    return this.layers.tcp;
  }

  get counters() {
    return this.tcp.counters;
  }

  listen({ port = 80, backlog = 16, address = this.addresses.any } = {}) {
    return listen(this.tcp, readAddress(address), port, backlog);
  }

  accept(listener) {
    const tcb = listener.accept();
    return tcb === null ? null : this.adopt(tcb);
  }

  /** A socket, or the code of the error. */
  connect({ address = this.addresses.peer, port = 5000, localAddress = this.addresses.any, localPort = 80 } = {}) {
    const remote = { remoteAddress: readAddress(address), remotePort: port };
    const tcb = connect(this.tcp, { localAddress: readAddress(localAddress), localPort, ...remote });
    this.settle();
    return typeof tcb === 'string' ? tcb : this.adopt(tcb);
  }

  input(frame: Buffer): void {
    this.port.input(toMbuf(frame));
    this.settle();
  }

  setMtu(mtu: number): void {
    this.mtu = mtu;
    this.port.linkChanged({ mtu });
    this.settle();
  }

  /** All that `actions` does reaches the stack in one turn. */
  batch(actions: () => void): void {
    this.batching = true;
    actions();
    this.batching = false;
    this.settle();
  }

  settle(): void {
    if (this.batching) return;
    const { scheduler } = this.layers.core;
    do scheduler.runBatch(() => {});
    while (scheduler.input.pending || scheduler.upcalls.pending || scheduler.output.pending);
    for (const { frame, segmentSize } of this.frames.splice(0)) this.record(frame, segmentSize);
  }

  /** Lets time pass, and stops early once `done`. Returns how much has passed. */
  wait(ms: number, done = () => false): number {
    const start = this.clock.now;
    while (!done() && this.clock.step(start + ms)) this.settle();
    if (!done()) this.clock.now = start + ms;
    return this.clock.now - start;
  }

  private adopt(tcb): TestSocket {
    this.sockets.push(new TestSocket(this, tcb));
    return this.sockets.at(-1);
  }

  private readonly transmit = (m) => {
    const frame = Buffer.alloc(m.m_pkthdr.len);
    m_copydata(m, 0, frame.length, frame);
    const reply = answerArp(frame) ?? answerSolicitation(frame);
    if (reply !== null) {
      this.solicitations.push(this.clock.now);
      this.port.input(toMbuf(reply));
    } else {
      this.frames.push({
        frame,
        segmentSize: m.m_pkthdr.csum_flags & (CSUM_TSO | CSUM_IP6_TSO) ? m.m_pkthdr.tso_segsz : 0,
      });
    }
    m_freem(m);
    return 'sent' as const;
  };

  private record(frame: Buffer, segmentSize: number): void {
    const whole = decodeSegment(frame, this.tso);
    if (whole === null) return;
    if (segmentSize > 0) this.bursts.push(whole.payload.length);
    for (const segment of segmentSize > 0 ? cutBurst(whole, segmentSize) : [whole]) {
      if (segment.headerBytes + segment.payload.length > this.mtu) throw new Error('a packet exceeds the MTU');
      this.sent.push({ ...segment, time: this.clock.now });
    }
  }
}

/** In a cluster at least, as from a device that cannot know how small the next frame will be. */
function toMbuf(frame: Buffer) {
  const m = m_getjcl(M_WAITOK, MT_DATA, M_PKTHDR, frame.length > MCLBYTES ? MJUM16BYTES : MCLBYTES);
  m_append(m, frame.length, frame);
  return m;
}
