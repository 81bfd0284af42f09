// Ports of the host that lead to the guest.
import { createSocket, type RemoteInfo, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, isIPv6, type Server, type Socket } from 'node:net';
import { errorCodeOf } from '../drivers/host/host.js';
import { NodeDatagrams } from '../drivers/host/node-host.js';
import { codedError } from '../stack/core/errors.js';
import { readAddress } from '../stack/net/address-text.js';
import { type Address, familyOf, fromMapped, isIpv6, isLinkLocal, isLoopback } from '../stack/net/address.js';
import { pickEphemeralPort } from '../stack/socket/ports.js';
import { connect } from '../stack/tcp/opening/handshake.js';
import type { Guest } from './guest.js';
import type { Publication } from './options.js';
import { IPV4, isOnGuestNetwork, subnetLike } from './plan.js';
import { DatagramFlow } from './relay/datagram-flow.js';
import type { Flow } from './relay/flow.js';
import { TcpFlow } from './relay/tcp-flow.js';

const ADVICE: Partial<Record<string, string>> = {
  EADDRINUSE: 'it is in use already (EADDRINUSE); choose another port',
  EACCES: 'only root may listen there (EACCES); choose a port from 1024 up',
  EADDRNOTAVAIL: 'the host has no such address (EADDRNOTAVAIL)',
};

/** `currentGuest` gives the one that a new client is led to. The ports do not keep the process alive. */
export async function publish(
  publication: Publication,
  currentGuest: () => Guest | undefined,
): Promise<Server | UdpSocket> {
  const { protocol, host, port } = publication;
  const listener = (protocol === 'tcp' ? listenForConnections : listenForDatagrams)(publication, currentGuest);
  try {
    await once(listener, 'listening');
  } catch (error) {
    listener.close();
    const code = errorCodeOf(error);
    throw codedError(code, `cannot publish ${protocol} port ${port} of ${host}: ${ADVICE[code] ?? code}`);
  }
  listener.on('error', () => undefined);
  return listener.unref();
}

/** The guest sees the client's address, unless that would mean something else there. */
function endsFor(guest: Guest, client: Address): { localAddress: Address; remoteAddress: Address } {
  const subnet = guest.layers.ip.speaks(familyOf(client)) ? subnetLike(client) : IPV4;
  const isAmbiguous =
    isLoopback(client) || isOnGuestNetwork(client) || (isIpv6(client) && (isLinkLocal(client) || subnet === IPV4));
  return { localAddress: isAmbiguous ? subnet.gateway : client, remoteAddress: guest.addressIn(subnet) };
}

function clientAt(text = ''): Address | null {
  const address = readAddress(text);
  return address === null ? null : fromMapped(address);
}

function allow(flow: Flow): void {
  flow.usesHost = true;
  flow.verdict = 'allowed';
  flow.reason = 'published port';
}

function listenForConnections({ host, port, guestPort }: Publication, currentGuest: () => Guest | undefined): Server {
  const onClient = (socket: Socket): void => {
    const [guest, client] = [currentGuest(), clientAt(socket.remoteAddress)];
    socket.on('error', () => undefined);
    if (guest !== undefined && client !== null) {
      const tcb = connect(guest.layers.tcp, { ...endsFor(guest, client), localPort: 0, remotePort: guestPort });
      if (typeof tcb !== 'string') {
        allow(TcpFlow.forClient(guest.relay, socket, client, port, tcb));
        return;
      }
    }
    socket.resetAndDestroy();
  };
  return createServer({ allowHalfOpen: true, noDelay: true, keepAlive: true }, onClient).listen({
    host,
    port,
    backlog: 4096,
  });
}

function listenForDatagrams({ host, port, guestPort }: Publication, currentGuest: () => Guest | undefined): UdpSocket {
  const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
  const clients = new Map<string, NodeDatagrams>();

  const open = (key: string, from: RemoteInfo): NodeDatagrams | undefined => {
    const [guest, client] = [currentGuest(), clientAt(from.address)];
    if (guest === undefined || client === null || from.port === 0) return undefined;
    const ends = { ...endsFor(guest, client), remotePort: guestPort };
    const isFree = (localPort: number): boolean =>
      guest.udp.table.find({ ...ends, localPort }) === null && guest.layers.udp.endpoints.at(localPort).length === 0;
    // At the gateway's address, the client's own port could be one that --host-port opens.
    const localPort =
      ends.localAddress === client && isFree(from.port) ? from.port : pickEphemeralPort(guest.layers.core, isFree);
    const flow = new DatagramFlow(guest.udp, { ...ends, localPort }, client, port);
    const peer = new NodeDatagrams(
      flow,
      (bytes, done) => socket.send(bytes, from.port, from.address, done),
      () => clients.delete(key),
    );
    clients.set(key, (flow.socket = peer));
    allow(flow);
    return peer;
  };

  socket.on('message', (bytes, from) => {
    const key = `${from.address} ${from.port}`;
    (clients.get(key) ?? open(key, from))?.onMessage(bytes);
  });
  return socket.bind(port, host);
}
