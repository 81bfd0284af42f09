// A DHCP server that a test scripts, and its client, on a simulated network.
import { vi } from 'vitest';
import { SoftwareNic } from '../../../drivers/sim/nic.js';
import { buildDhcp, MessageType, Option, readDhcp, words } from '../../../stack/dhcp/message.js';
import { formatAddress, parseAddress } from '../../../stack/net/address-text.js';
import { createNetwork } from '../../drivers/sim/support.js';

export const [SERVER, LEASED, EVERYONE] = ['10.0.0.1', '10.0.0.50', '255.255.255.255'];

const integer = (text: string) => parseAddress(text, 'address');
export const addresses = (...texts: string[]) => words(...texts.map(integer));

class Server {
  /** The client's messages, each as one flat object. */
  readonly heard = [];
  address = LEASED;
  /** By the names of `Option`. One that is undefined is left out. */
  options = {
    serverId: addresses(SERVER),
    leaseTime: words(1000),
    subnetMask: addresses('255.255.255.0'),
    router: addresses(SERVER),
  };
  /** The type of the reply, if any. */
  answer = ({ type }) => ({ discover: 'offer', request: 'ack' })[type];
  private readonly socket;
  private last;

  constructor(network, host) {
    const [, toUs] = [EVERYONE, SERVER].map((to) => {
      const socket = host.dgram.createSocket('udp4').bind(67, to);
      return socket.on('message', (bytes, { address }) => this.onMessage(readDhcp(bytes), network.now, address, to));
    });
    this.socket = toUs.on('listening', () => toUs.setBroadcast(true));
  }

  take() {
    return this.heard.splice(0);
  }

  reply(type: string, header = {}) {
    const options = Object.entries(this.options).flatMap(([name, value]) => (value ? [[Option[name], value]] : []));
    const { xid, chaddr } = this.last;
    this.send(buildDhcp({ xid, chaddr, type: MessageType[type], yiaddr: integer(this.address), ...header }, options));
  }

  send(bytes: Buffer) {
    this.socket.send(bytes, 68, EVERYONE);
  }

  private onMessage(message, at: number, from: string, to: string) {
    const { options, xid, secs, broadcast } = (this.last = message);
    const address = (code: number) => options.address(code) && formatAddress(options.address(code));
    const heard = {
      ...{ at, from, to, xid, secs, broadcast },
      type: Object.keys(MessageType).find((name) => MessageType[name] === message.type),
      ciaddr: formatAddress(message.ciaddr),
      requested: address(Option.requestedAddress),
      server: address(Option.serverId),
      parameters: [...(options.bytes(Option.parameterList) ?? [])],
    };
    this.heard.push(heard);
    const type = this.answer(heard);
    if (type) this.reply(type);
  }
}

export function dhcpNetwork(options = {}, { address = 'dhcp', ...clientOptions } = {}) {
  const network = createNetwork({ timeLimitMs: 2 ** 45 });
  const host = network.host(`${SERVER}/24`);
  const server = new Server(network, host);
  Object.assign(server.options, options);
  const open = vi.spyOn(SoftwareNic.prototype, 'open');
  const client = network.host(address, clientOptions);
  const [[port]] = open.mock.calls;
  open.mockRestore();
  const events = [];
  client.on('address', ({ address, change }) =>
    events.push(`${Math.round(network.now / 1000)} s: ${change} ${address}`),
  );
  return {
    ...{ network, host, server, client, events },
    until: (seconds: number) => network.run(() => network.sleep(seconds * 1000 - network.now)),
    replug: () => port.linkChanged({ up: true }),
    state: () => client.interfaces()[1],
    routes: () =>
      client
        .routes()
        .filter((route) => route.interface === 'sim0')
        .map(({ destination, gateway }) => (gateway ? `${destination} via ${gateway}` : destination)),
    /** What the server has heard since the last call, as `875 request to all`, with the time in seconds. */
    story: () =>
      server.take().map(({ at, type, to }) => `${Math.round(at / 1000)} ${type}${to === SERVER ? '' : ' to all'}`),
  };
}
