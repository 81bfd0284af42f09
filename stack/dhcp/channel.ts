// The client's port on one link, and what each of its messages holds (RFC 2131 §4.3.2, §4.4.1 table 5).
import type { Mbuf } from '../../mbuf/internal.js';
import type { Counters } from '../core/counters.js';
import { Task } from '../core/tasks.js';
import type { Link } from '../ip/link.js';
import { IPPROTO_UDP } from '../ip/protocols.js';
import type { IpHeader } from '../ip/version.js';
import { ANY_ADDRESS, type Ipv4Address, LIMITED_BROADCAST } from '../net/address.js';
import type { UdpEndpoint } from '../udp/endpoint.js';
import { type Udp, UDP_HEADER_BYTES } from '../udp/udp.js';
import type { DHCP_COUNTERS } from './counters.js';
import type { Lease } from './lease.js';
import {
  buildDhcp,
  DHCP_CLIENT_PORT,
  DHCP_SERVER_PORT,
  type DhcpMessage,
  MessageType,
  Option,
  type OptionToSend,
  readDhcp,
  uint16,
  words,
} from './message.js';

/** RFC 3442 wants its option named before the router. */
const PARAMETERS = Uint8Array.of(
  Option.subnetMask,
  Option.classlessRoutes,
  Option.router,
  Option.nameServers,
  Option.domainName,
  Option.domainSearch,
  Option.mtu,
  Option.leaseTime,
  Option.renewalTime,
  Option.rebindingTime,
);
/** RFC 2132 §9.10. */
const SMALLEST_MESSAGE_LIMIT = 576;

export class Channel {
  private readonly endpoint: UdpEndpoint;
  private xid = 0;
  private begunAt = 0;
  private secs = 0;

  constructor(
    private readonly udp: Udp,
    private readonly link: Link,
    private readonly counters: Counters<typeof DHCP_COUNTERS>,
    private readonly onReply: (reply: DhcpMessage) => void,
  ) {
    const endpoint = udp.open(new Task(udp.core.scheduler.output, undefined, () => this.receive()), true);
    this.endpoint = Object.assign(endpoint, { boundInterface: link.ifp, allowBroadcast: true });
    // Not by `bind`: the port is ours on this link, whatever socket has it too.
    endpoint.localPort = DHCP_CLIENT_PORT;
    udp.endpoints.add(endpoint);
  }

  close(): void {
    this.udp.close(this.endpoint);
  }

  /** Begins a transaction. Replies to earlier ones no longer count. */
  begin(): void {
    this.xid = this.udp.core.environment.random() >>> 0;
    this.begunAt = this.udp.core.scheduler.now;
    this.secs = 0;
  }

  discover(): void {
    this.ask(MessageType.discover, []);
  }

  select({ address, server }: Lease): void {
    this.ask(MessageType.request, [option(Option.requestedAddress, address), option(Option.serverId, server)]);
  }

  verify({ address }: Lease): void {
    this.ask(MessageType.request, [option(Option.requestedAddress, address)]);
  }

  extend({ address }: Lease, destination: Ipv4Address): void {
    this.ask(MessageType.request, [], address, destination);
  }

  decline({ address, server }: Lease): void {
    const options = [option(Option.requestedAddress, address), option(Option.serverId, server)];
    this.send({ type: MessageType.decline }, options, LIMITED_BROADCAST);
  }

  /** The interface is about to go, so there is no time to ask for the server's MAC. Without it, we broadcast. */
  release({ address, server }: Lease): void {
    const path = this.link.version.ip.path(server, address);
    const destination = path?.link.neighbours.find(path.nextHop)?.mac ? server : LIMITED_BROADCAST;
    this.begin();
    this.send({ type: MessageType.release, ciaddr: address }, [option(Option.serverId, server)], destination);
  }

  /** Until we have an address we ask for broadcasts, which every server and relay can send (§4.1). */
  private ask(type: number, options: OptionToSend[], ciaddr = ANY_ADDRESS, destination = LIMITED_BROADCAST): void {
    // §3.1, step 3: a request has the same `secs` as the discovery that it follows.
    if (type === MessageType.discover) this.secs = Math.floor((this.udp.core.scheduler.now - this.begunAt) / 1000);
    const always: OptionToSend[] = [
      [Option.parameterList, PARAMETERS],
      [Option.maxMessageSize, uint16(Math.max(this.link.mtu, SMALLEST_MESSAGE_LIMIT))],
    ];
    const header = { type, ciaddr, secs: this.secs, broadcast: ciaddr === ANY_ADDRESS };
    this.send(header, [...options, ...always], destination);
  }

  /** A message that cannot be sent is as one that is lost. */
  private send(header: { type: number; ciaddr?: Ipv4Address }, options: OptionToSend[], to: Ipv4Address): void {
    const bytes = buildDhcp({ ...header, xid: this.xid, chaddr: this.link.ifp.mac }, options);
    this.endpoint.fixedSource = header.ciaddr ?? ANY_ADDRESS;
    if (this.udp.send(this.endpoint, bytes, to, DHCP_SERVER_PORT) === null) this.counters.sent++;
  }

  private receive(): void {
    for (let datagram; (datagram = this.endpoint.receive()) !== null;) {
      this.counters.received++;
      const reply = readDhcp(datagram.data);
      if (reply === null) this.counters.dropMalformed++;
      else if (reply.xid === this.xid && reply.chaddr.equals(this.link.ifp.mac)) this.onReply(reply);
      else this.counters.dropUnexpected++;
    }
  }
}

/** Of a packet whose headers are pulled up. */
export function isForClient(m: Mbuf, { protocol, isFragment, headerLength, payloadLength }: IpHeader): boolean {
  if (protocol !== IPPROTO_UDP || isFragment || payloadLength < UDP_HEADER_BYTES) return false;
  return m.m_region.view.getUint16(m.m_data + headerLength + 2) === DHCP_CLIENT_PORT;
}

function option(code: number, address: Ipv4Address): OptionToSend {
  return [code, words(address)];
}
