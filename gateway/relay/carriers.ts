// The guest's side of flows of datagrams: UDP, and ICMP echo.
import { m_adj, m_freem, M_NOWAIT, M_PREPEND, type Mbuf } from '../../mbuf/internal.js';
import { type Icmp, ICMP_HEADER_BYTES } from '../../stack/ip/icmp.js';
import { type Arrival, Envelope } from '../../stack/ip/network-layer.js';
import { IPPROTO_UDP } from '../../stack/ip/protocols.js';
import { type Address, ANY_ADDRESS, isIpv6, isMulticast, withoutZone } from '../../stack/net/address.js';
import { ConnectionTable, type Flow as Tuple } from '../../stack/socket/connection-table.js';
import { UDP_HEADER_BYTES } from '../../stack/udp/udp.js';
import { type Carrier, DatagramFlow } from './datagram-flow.js';
import { sendError } from './icmp-error.js';
import type { Relay } from './relay.js';

abstract class TableCarrier implements Carrier {
  abstract readonly protocol: Carrier['protocol'];
  abstract readonly headerBytes: number;
  readonly table: ConnectionTable<DatagramFlow>;
  private readonly key = {
    localAddress: ANY_ADDRESS as Address,
    localPort: 0,
    remoteAddress: ANY_ADDRESS as Address,
    remotePort: 0,
  };

  constructor(readonly relay: Relay) {
    this.table = new ConnectionTable(relay.layers.core.environment.random());
  }

  abstract toGuest(flow: DatagramFlow, datagram: Mbuf): void;
  abstract refuse(flow: DatagramFlow): void;

  protected flowOf(source: Address, sourcePort: number, destination: Address, port: number): DatagramFlow {
    const { key } = this;
    key.localAddress = destination;
    key.localPort = port;
    key.remoteAddress = source;
    key.remotePort = sourcePort;
    return (
      this.table.find(key) ??
      new DatagramFlow(this, key, withoutZone(destination), this.protocol === 'udp' ? port : null)
    );
  }
}

export class UdpCarrier extends TableCarrier {
  readonly protocol = 'udp';
  readonly headerBytes = 0;
  private readonly envelope = new Envelope(IPPROTO_UDP);

  /** Each datagram that reaches it goes to its flow. */
  readonly endpoint = this.relay.layers.udp.open({ schedule: () => undefined }, false);

  constructor(relay: Relay) {
    super(relay);
    this.endpoint.divert = (payload, source, sourcePort, destination, port) => {
      this.flowOf(source, sourcePort, destination, port).enqueue(payload);
    };
  }

  toGuest(flow: DatagramFlow, payload: Mbuf): void {
    const { envelope } = this;
    const { router, layers } = this.relay;
    // RFC 768: a sender that wants no reply has port 0.
    if (flow.remotePort === 0) {
      m_freem(payload);
      return;
    }
    envelope.source = this.sourceOf(flow);
    envelope.destination = flow.remoteAddress;
    const error = layers.udp.output(payload, envelope, flow.localPort, flow.remotePort);
    if (error !== null) router.onLostDatagram(error);
  }

  /** Of all errors, only this one reaches a connected socket at once on every system. */
  refuse(flow: DatagramFlow): void {
    if (this.sourceOf(flow) !== flow.localAddress) return;
    sendError(
      this.relay.layers.ip,
      flow,
      IPPROTO_UDP,
      [(flow.remotePort << 16) | flow.localPort, UDP_HEADER_BYTES << 16],
      'portUnreachable',
    );
  }

  /** What came as a broadcast is answered from an address of ours. */
  private sourceOf({ localAddress, remoteAddress }: Tuple): Address {
    const { ip } = this.relay.layers;
    const wasForMany = isMulticast(localAddress) || ip.isBroadcast(localAddress);
    return wasForMany ? (ip.path(remoteAddress, ANY_ADDRESS)?.source ?? ANY_ADDRESS) : localAddress;
  }
}

/** An echo's identifier takes the place of the guest's port. A ping socket puts in its own, which is changed back. */
export class EchoCarrier extends TableCarrier {
  readonly protocol = 'icmp';
  readonly headerBytes = ICMP_HEADER_BYTES;

  readonly input = (data: Mbuf, { source, destination }: Arrival, token: number): void => {
    const m = M_PREPEND(data, ICMP_HEADER_BYTES, M_NOWAIT);
    if (m === null) return;
    m.m_region.view.setInt32(m.m_data, this.icmpFor(source).dialect.echoRequest << 24);
    m.m_region.view.setInt32(m.m_data + 4, token);
    const flow = this.flowOf(source, token >>> 16, destination, 0);
    flow.sequence = token & 0xffff;
    flow.enqueue(m);
  };

  toGuest(flow: DatagramFlow, message: Mbuf): void {
    const icmp = this.icmpFor(flow.remoteAddress);
    const token = (flow.remotePort << 16) | message.m_region.view.getUint16(message.m_data + 6);
    const envelope = new Envelope(icmp.dialect.protocol);
    envelope.source = flow.localAddress;
    envelope.destination = flow.remoteAddress;
    m_adj(message, ICMP_HEADER_BYTES);
    icmp.send(message, icmp.dialect.echoReply << 8, token, envelope);
  }

  refuse(flow: DatagramFlow): void {
    const { protocol, echoRequest } = this.icmpFor(flow.remoteAddress).dialect;
    sendError(
      this.relay.layers.ip,
      flow,
      protocol,
      [echoRequest << 24, (flow.remotePort << 16) | flow.sequence],
      'hostUnreachable',
    );
  }

  private icmpFor(address: Address): Icmp {
    const { ipv4, ipv6 } = this.relay.layers;
    return isIpv6(address) ? ipv6.icmp : ipv4.icmp;
  }
}
