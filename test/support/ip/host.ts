// A stack below its Node API, with any number of devices that are driven by hand and show every frame.
import { onTestFinished } from 'vitest';
import { VirtualClock, VirtualEnvironment } from '../../../drivers/sim/clock.js';
import { Random } from '../../../drivers/sim/random.js';
import { m_copydata, m_devget, m_freem } from '../../../mbuf/index.js';
import { Attachment } from '../../../stack/configuration/attachment.js';
import { Layers } from '../../../stack/layers.js';
import { formatAddress, parseAddress } from '../../../stack/net/address-text.js';
import { collectStatistics, describeInterface } from '../../../stack/reports.js';
import { advert, decode6, PEER6, solicitation, STACK6 } from './ipv6-packets.js';
import { arp, decode, PEER, STACK, STACK_MAC } from './packets.js';

export const integer = (text: string) => parseAddress(text, 'address');

const isIpv6 = (text: string) => text.includes(':');

export class IpHost {
  readonly clock = new VirtualClock();
  readonly warnings = [];
  readonly layers: Layers;

  constructor(sysctl = {}) {
    const warn = (fields, message) => this.warnings.push({ ...fields, message });
    const logger = { debug() {}, info() {}, warn, error() {} };
    this.layers = new Layers(new VirtualEnvironment(this.clock, new Random(1)), logger);
    const { core, ip, udp } = this.layers;
    for (const [name, value] of Object.entries(sysctl)) core.sysctl.set(name, value);
    onTestFinished(() => {
      for (const endpoint of udp.endpoints.all()) udp.close(endpoint);
      for (const ifp of [...ip.interfaces]) ip.detach(ifp);
      for (const version of ip.versions) version.reassembler.clear();
    });
  }

  /** Every drop counter that is not 0, as `{ 'ip.dropTooShort': 1 }`. */
  drops() {
    const all = Object.entries(collectStatistics(this.layers)).flatMap(([layer, counters]) =>
      Object.entries(counters).map(([name, count]) => [`${layer}.${name}`, count]),
    );
    return Object.fromEntries(all.filter(([name, count]) => name.includes('.drop') && count > 0));
  }

  attach(options = {}): Link {
    return new Link(this, options);
  }

  socket({ address = '0.0.0.0', port = 7, reuse = false, ...settings } = {}) {
    const { udp } = this.layers;
    const endpoint = Object.assign(udp.open({ schedule() {} }, reuse), settings);
    const datagrams = () => {
      const all = [];
      for (let next = endpoint.receive(); next !== null; next = endpoint.receive()) {
        all.push({ ...next, address: formatAddress(next.address) });
      }
      return all;
    };
    return {
      endpoint,
      bindError: udp.bind(endpoint, integer(address), port),
      connect: (to = PEER, toPort = 5000) => udp.connect(endpoint, integer(to), toPort),
      send: (data, to = PEER, toPort = 5000) => {
        const error = udp.send(endpoint, Buffer.from(data), integer(to), toPort);
        this.settle();
        return error;
      },
      datagrams,
      texts: () => datagrams().map(({ data }) => data.toString()),
    };
  }

  settle(): void {
    const { scheduler } = this.layers.core;
    while (scheduler.input.pending || scheduler.upcalls.pending) scheduler.runBatch(() => {});
  }

  wait(ms: number): void {
    const end = this.clock.now + ms;
    while (this.clock.step(end));
    this.clock.now = end;
  }
}

export class Link {
  readonly port: Attachment;
  readonly ifp;
  /** What the device answers to each frame. */
  answer = () => 'sent';
  /** The multicast MACs that the device was last told to receive. */
  groups = [];
  private readonly sent = [];

  constructor(
    private readonly host: IpHost,
    { name = 'test0', address = `${STACK}/24`, mtu = 1500, hwassist = 0, gateway },
  ) {
    this.port = new Attachment(host.layers, { address, gateway, mac: STACK_MAC }, () => {});
    const setGroups = (groups) => (this.groups = groups);
    this.ifp = this.port.complete({ name, mtu, hwassist, transmit: (m) => this.transmit(m), setGroups, close() {} });
  }

  /** `m_flags` and fields of the packet header can be set, as a driver would. */
  input(frame: Buffer, { m_flags = 0, ...header } = {}): void {
    const m = m_devget(frame, frame.length, 0, null);
    m.m_flags |= m_flags;
    Object.assign(m.m_pkthdr, header);
    this.port.input(m);
    this.host.settle();
  }

  inputAll(frames: Buffer[]): void {
    for (const frame of frames) this.input(frame);
  }

  /** Makes a neighbour known, and forgets what was sent so far. */
  meet(neighbour = PEER): this {
    const own = this.addresses().map((text) => text.split('/')[0]);
    const target = own.findLast(isIpv6);
    this.input(isIpv6(neighbour) ? solicitation({ from: neighbour, target }) : arp({ from: neighbour, to: own[0] }));
    this.take();
    return this;
  }

  /** The usable ones, with their lengths. */
  addresses(): string[] {
    return describeInterface(this.host.layers, this.ifp).addresses;
  }

  /** The frames sent since the last call, decoded. */
  take() {
    return this.sent.splice(0);
  }

  private transmit(m) {
    const result = this.answer();
    if (result === 'busy') return result;
    const frame = Buffer.alloc(m.m_pkthdr.len);
    m_copydata(m, 0, frame.length, frame);
    const { csum_flags, csum_data, tso_segsz } = m.m_pkthdr;
    const fields = frame.readUInt16BE(12) === 0x86dd ? decode6(frame) : decode(frame);
    if (result === 'sent') this.sent.push({ ...fields, m_flags: m.m_flags, csum_flags, csum_data, tso_segsz });
    m_freem(m);
    return result;
  }
}

/** A host with one link on which the peer is known, and a UDP socket on port 7. */
export function wired({ sysctl = {}, ...options } = {}) {
  const host = new IpHost(sysctl);
  return { host, link: host.attach(options).meet(), socket: host.socket(), layers: host.layers };
}

/** As `wired`, with both families, and with the reports of its groups over. */
export function wired6({ sysctl = {}, address = [`${STACK}/24`, `${STACK6}/64`], ...options } = {}) {
  const host = new IpHost({ 'net.inet6.ip6.dad_count': 0, ...sysctl });
  const link = host.attach({ address, ...options });
  host.wait(2000);
  link
    .meet()
    .meet(PEER6)
    .input(advert({ to: link.addresses().findLast(isIpv6).split('/')[0] }));
  return { host, link, socket: host.socket({ address: '::' }), layers: host.layers };
}
