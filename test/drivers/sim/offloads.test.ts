import { describe, expect, test } from 'vitest';
import { Frame } from '../../../drivers/sim/frame.js';
import { SoftwareNic } from '../../../drivers/sim/nic.js';
import * as mbuf from '../../../mbuf/index.js';
import { Attachment } from '../../../stack/configuration/attachment.js';
import { connect } from '../../../stack/tcp/opening/handshake.js';
import { resetAndClose, send, shutdown } from '../../../stack/tcp/user.js';
import { integer, IpHost } from '../../support/ip/host.js';
import * as packets from '../../support/ip/packets.js';
import { ACK, address, decodeSegment, encodeSegment, pattern, SYN } from '../../support/tcp/wire.js';

const { arp, corrupt, datagram, decode, fragments, icmp, join, PEER, reassemble, STACK, STACK_MAC, TCP, UDP, udp } =
  packets;
const SEND_FLAGS = ['CSUM_IP', 'CSUM_TCP', 'CSUM_UDP', 'CSUM_IP_FRAGS', 'CSUM_TSO'];
const RECEIVE_FLAGS = ['CSUM_IP_CHECKED', 'CSUM_DATA_VALID', 'CSUM_PSEUDO_HDR'];

/** Every mix of some flags but the empty one, with its name. */
function mixesOf(names: string[]): [string, number][] {
  return Array.from({ length: 2 ** names.length - 1 }, (_, index) => {
    const chosen = names.filter((_name, bit) => (index + 1) & (1 << bit));
    return [chosen.join(' | '), chosen.reduce((flags, name) => flags | mbuf[name], 0)];
  });
}

function hostWithNic({ hwassist = 0, checks = 0 }) {
  const host = new IpHost();
  const wire: Buffer[] = [];
  const asked = new Set<number>();
  const nic = new SoftwareNic({ name: 'sim0', mtu: 1500, hwassist, checks }, ({ bytes }) => wire.push(bytes));
  const transmit = nic.transmit.bind(nic);
  nic.transmit = (m) => (asked.add(m.m_pkthdr.csum_flags), transmit(m));
  const port = new Attachment(host.layers, { address: `${STACK}/24`, mac: STACK_MAC }, () => {});
  port.complete(nic.open(port));
  const receive = (frame: Buffer) => nic.receive(new Frame(frame));
  receive(arp());
  wire.length = 0;
  return { host, wire, asked, receive };
}

function segment(fields, payload = Buffer.alloc(0)): Buffer {
  const ends = { source: address(PEER), destination: address(STACK), sourcePort: 5000, destinationPort: 80 };
  return encodeSegment({ ...ends, seq: 100, ack: 0, flags: SYN, window: 60_000, payload, ...fields });
}

describe('on output', () => {
  const STREAM = pattern(0, 8 * 1448 + 3);

  /** The same traffic on every NIC: UDP small, with a checksum of zero, and fragmented; ICMP; and a TCP stream. */
  function traffic(hwassist: number) {
    const { host, wire, asked, receive } = hostWithNic({ hwassist });
    const socket = host.socket();
    const cancelling = datagram(join(0), { from: STACK, to: PEER, fromPort: 7, port: 5000 }).subarray(6, 8);
    for (const data of ['', 'odd', cancelling, pattern(0, 1472), pattern(0, 4001)]) socket.send(data);
    receive(icmp(8, 0, pattern(0, 33)));

    const flow = { localAddress: 0, localPort: 80, remoteAddress: integer(PEER), remotePort: 5000 };
    const tcb = connect(host.layers.tcp, flow);
    const syn = decodeSegment(wire.at(-1), false);
    receive(segment({ flags: SYN | ACK, ack: syn.seq + 1, mss: 1460, tsVal: 1, tsEcr: syn.tsVal }));
    host.layers.core.scheduler.runBatch(() => (send(tcb, STREAM, 0), shutdown(tcb)));
    resetAndClose(tcb);
    return { wire, asked: [...asked].reduce((all, flags) => all | flags), counters: host.layers.ipv4.counters };
  }

  test('without offloads, every packet is valid and all data is there', () => {
    const sent = traffic(0).wire.map(decode);
    expect(sent.filter(({ valid, packet }) => !valid || packet.length > 1500)).toEqual([]);
    expect(sent[2].checksum).toBe(0xffff);
    expect(reassemble(sent.slice(4, 7))).toMatchObject({ valid: true, text: `${pattern(0, 4001)}` });
    const segments = sent.filter(({ protocol }) => protocol === TCP).slice(1);
    expect(join(...segments.map(({ payload }) => payload.subarray(32))).equals(STREAM)).toBe(true);
  });

  test.each(mixesOf(SEND_FLAGS))('%s puts the same bytes on the wire, and is used', (_, hwassist) => {
    const { wire, asked, counters } = traffic(hwassist);
    const inHex = (frames) => frames.map((frame) => frame.toString('hex'));
    expect(inHex(wire)).toEqual(inHex(traffic(0).wire));
    expect(asked).toBe(hwassist & ~mbuf.CSUM_IP_FRAGS);
    const wholeUdp = hwassist & mbuf.CSUM_UDP;
    const leftToSoftware = wholeUdp ? Number(!(hwassist & mbuf.CSUM_IP_FRAGS)) : 5;
    if (hwassist & mbuf.CSUM_TCP) expect(counters.sentChecksumsInSoftware).toBe(leftToSoftware);
  });
});

describe('on input', () => {
  const [IP_TTL, IP_CHECKSUM, IP_SOURCE, PAYLOAD] = [22, 24, 29, 34];
  const padded = (frame) => join(frame, Buffer.alloc(60 - frame.length, 0x55));
  const udpPieces = fragments(UDP, datagram(pattern(0, 301)), 104);
  const tcpBytes = segment({}, pattern(0, 301)).subarray(PAYLOAD);
  const tcpPieces = fragments(TCP, tcpBytes, 112);
  const withCorrupt = (frames, index, at) => frames.with(index, corrupt(frames[index], at));
  const [CLOSED_PORT, BAD_HEADER] = ['tcp.dropNoSocket', 'ip.dropBadChecksum'];

  /** A valid segment is one that gets as far as finding its port closed. */
  const CASES = {
    'a datagram': [[udp('odd')], 'delivered'],
    'a padded datagram': [[padded(udp('x'))], 'delivered'],
    'a datagram with IP options': [[udp('x', { options: [1, 1, 1, 0] })], 'delivered'],
    'a datagram without a checksum': [[udp('x', { checksum: 0 })], 'delivered'],
    'a datagram shorter than its packet': [[packets.ip(UDP, join(datagram('ab'), 0x5555))], 'delivered'],
    'a fragmented datagram': [udpPieces.toReversed(), 'delivered'],
    'a segment': [[segment({}, pattern(0, 101))], CLOSED_PORT],
    'a padded segment': [[segment({})], CLOSED_PORT],
    'a fragmented segment': [tcpPieces, CLOSED_PORT],
    'a corrupt IP header': [[corrupt(udp('x'), IP_TTL)], BAD_HEADER],
    'a corrupt IP checksum': [[corrupt(segment({}), IP_CHECKSUM)], BAD_HEADER],
    'a corrupt IP source': [[corrupt(udp('x'), IP_SOURCE)], BAD_HEADER],
    'a fragment with a corrupt header': [withCorrupt(udpPieces, 1, IP_TTL), BAD_HEADER],
    'a corrupt datagram': [[corrupt(udp('odd'), -1)], 'udp.dropBadChecksum'],
    'a datagram with a wrong pseudo-header': [
      [packets.ip(UDP, datagram('x', { from: '10.0.0.3' }))],
      'udp.dropBadChecksum',
    ],
    'a datagram with a corrupt first fragment': [withCorrupt(udpPieces, 0, -1), 'udp.dropBadChecksum'],
    'a datagram with a corrupt last fragment': [withCorrupt(udpPieces, 2, -1), 'udp.dropBadChecksum'],
    'a corrupt segment': [[corrupt(segment({}, pattern(0, 101)), -1)], 'tcp.dropBadChecksum'],
    'a segment with a wrong pseudo-header': [[packets.ip(TCP, tcpBytes, { from: '10.0.0.3' })], 'tcp.dropBadChecksum'],
    'a segment with a corrupt middle fragment': [withCorrupt(tcpPieces, 1, PAYLOAD), 'tcp.dropBadChecksum'],
    'a corrupt echo request': [[corrupt(icmp(8, 0, pattern(0, 9)), -1)], 'icmp.dropBadChecksum'],
  };

  test.each([['nothing', 0], ...mixesOf(RECEIVE_FLAGS)])('reporting %s gives the right verdicts', (_, checks) => {
    let offloaded = 0;
    for (const [name, [frames, verdict]] of Object.entries(CASES)) {
      const { host, receive } = hostWithNic({ checks });
      const socket = host.socket();
      const { tcp, udp: udpLayer } = host.layers;
      frames.forEach(receive);
      const verdicts = [...socket.texts().map(() => 'delivered'), ...Object.keys(host.drops())];
      expect(verdicts, name).toEqual([verdict]);
      offloaded += tcp.counters.checksumsOffloaded + udpLayer.counters.checksumsOffloaded;
    }
    expect(offloaded, 'checksums that the NIC settled').toBe(checks & mbuf.CSUM_DATA_VALID ? 7 : 0);
  });
});
