// The guest's DHCP server (RFC 2131 §4.3).
import type { Socket } from 'node:dgram';
import { once } from 'node:events';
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
} from '../../stack/dhcp/message.js';
import { formatAddress } from '../../stack/net/address-text.js';
import { ANY_ADDRESS, type Ipv4Address, LIMITED_BROADCAST, maskOf } from '../../stack/net/address.js';
import type { Stack } from '../../stack/stack.js';
import { IPV4 } from '../plan.js';

const [NETWORK, SERVER, NAME_SERVER] = [IPV4.address, IPV4.gateway, IPV4.dns] as [number, number, number];
const POOL = Array.from({ length: 240 }, (_, index) => NETWORK + 15 + index);
const LEASE_SECONDS = 86_400;

export class DhcpServer {
  /** The address that was last taken. */
  latest: Ipv4Address | null = null;
  /** By MAC address, least recently heard of first. That one gives way when the pool is empty. */
  private readonly leases = new Map<string, Ipv4Address>();

  constructor(private readonly mtu: number) {}

  /** Not on every address, since the stack answers for those of other servers too. */
  async serve(stack: Stack): Promise<void> {
    const onMessage = (bytes: Buffer): void => {
      const request = readDhcp(bytes);
      const answer = request?.giaddr === ANY_ADDRESS ? this.answer(request) : null;
      if (request === null || answer === null) return;
      // §4.1. A client without an address cannot answer ARP.
      const isUnicast = request.ciaddr !== ANY_ADDRESS && answer.type !== MessageType.nak;
      own.send(answer.bytes, DHCP_CLIENT_PORT, formatAddress(isUnicast ? request.ciaddr : LIMITED_BROADCAST));
    };
    const open = (address: Ipv4Address): Socket =>
      stack.dgram
        .createSocket('udp4', onMessage)
        .on('error', () => undefined)
        .bind(DHCP_SERVER_PORT, formatAddress(address));
    const own = open(SERVER);
    await Promise.all([own, open(LIMITED_BROADCAST)].map((socket) => once(socket, 'listening')));
    own.setBroadcast(true);
  }

  clear(): void {
    this.leases.clear();
    this.latest = null;
  }

  private answer(request: DhcpMessage): { type: number; bytes: Buffer } | null {
    const { type, options, ciaddr } = request;
    const client = request.chaddr.toString();
    const wanted = options.address(Option.requestedAddress) ?? ciaddr;
    if ((options.address(Option.serverId) ?? SERVER) !== SERVER) return null;
    if (type === MessageType.discover) return this.reply(request, MessageType.offer, this.choose(client));
    if (type === MessageType.inform) return this.reply(request, MessageType.ack, ANY_ADDRESS);
    if (type === MessageType.request) {
      const isFree = POOL.includes(wanted) && [client, undefined].includes(this.holderOf(wanted));
      if (!isFree) return this.reply(request, MessageType.nak, ANY_ADDRESS);
      return this.reply(request, MessageType.ack, (this.latest = this.assign(client, wanted)));
    }
    if (this.leases.get(client) !== wanted) return null;
    if (type === MessageType.release || type === MessageType.decline) this.leases.delete(client);
    // §4.3.3: some other host has it.
    if (type === MessageType.decline) this.assign(`declined ${wanted}`, wanted);
    return null;
  }

  private choose(client: string): Ipv4Address {
    const taken = new Set(this.leases.values());
    const [stalest = NETWORK] = taken;
    const address = this.leases.get(client) ?? POOL.find((each) => !taken.has(each)) ?? stalest;
    this.leases.delete(this.holderOf(address) ?? '');
    return this.assign(client, address);
  }

  private holderOf(address: Ipv4Address): string | undefined {
    return [...this.leases].find(([, leased]) => leased === address)?.[0];
  }

  private assign(client: string, address: Ipv4Address): Ipv4Address {
    this.leases.delete(client);
    this.leases.set(client, address);
    return address;
  }

  private reply(request: DhcpMessage, type: number, yiaddr: Ipv4Address): { type: number; bytes: Buffer } {
    const { xid, chaddr, broadcast } = request;
    const options: OptionToSend[] = [[Option.serverId, words(SERVER)]];
    if (yiaddr !== ANY_ADDRESS) options.push([Option.leaseTime, words(LEASE_SECONDS)]);
    if (type !== MessageType.nak) {
      options.push([Option.subnetMask, words(maskOf(IPV4.length))], [Option.router, words(SERVER)]);
      options.push([Option.nameServers, words(NAME_SERVER)], [Option.mtu, uint16(this.mtu)]);
    }
    // RFC 6842.
    const clientId = request.options.bytes(Option.clientId);
    if (clientId !== null) options.push([Option.clientId, clientId]);
    const ciaddr = type === MessageType.ack ? request.ciaddr : ANY_ADDRESS;
    return { type, bytes: buildDhcp({ type, xid, chaddr, broadcast, ciaddr, yiaddr }, options) };
  }
}
