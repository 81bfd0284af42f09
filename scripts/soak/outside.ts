// The world beyond a simulated gateway. Every address leads to the same few servers, and every dial is written down.
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { PassThrough } from 'node:stream';
import dnsPacket from 'dns-packet';
import { DuplexStream } from '../../drivers/host/duplex-stream.js';
import type { DatagramUser, Host, HostDatagrams, HostStream, Locality, Wakeup } from '../../drivers/host/host.js';
import { NodeDatagrams } from '../../drivers/host/node-host.js';
import type { Network } from '../../drivers/sim/index.js';
import type { Resolver } from '../../gateway/services/upstream.js';
import { codedError } from '../../stack/core/errors.js';
import { formatAddress } from '../../stack/net/address-text.js';
import type { Address } from '../../stack/net/address.js';
import type { Stack } from '../../stack/stack.js';

/** `curt` gives its answer to the first bytes, and resets. Any other port refuses. */
export const PORTS = { echo: 80, otherEcho: 443, curt: 413, silent: 9, closed: 81 };
export const CURT_ANSWER = 'too large';
export const OWN_ADDRESSES = ['198.51.100.1', '192.168.1.5', '2001:db8::1'];
/** A name with `>` before it is a CNAME. */
export const ZONE: Record<string, string[]> = {
  'web.example': ['198.51.100.2', '2001:db8::2'],
  'a.web.example': ['198.51.100.3'],
  'www.other.example': ['>edge.cdn.example'],
  'edge.cdn.example': ['203.0.113.7', '2001:db8:1::7'],
  'intranet.example': ['192.168.1.9', 'fd12::9'],
  'rebound.example': ['127.0.0.1', '198.51.100.1', '169.254.7.7', '::ffff:198.51.100.1'],
};

export interface Dial {
  readonly protocol: 'tcp' | 'udp' | 'icmp';
  readonly address: string;
  readonly port: number;
}

export class Outside implements Host {
  readonly mostSockets = Infinity;
  readonly dials: Dial[] = [];
  readonly questions: string[] = [];
  openSockets = 0;
  private readonly stack: Stack;

  constructor(network: Network) {
    this.stack = network.host('192.0.2.1/32');
    const serve = (port: number, onClient: (socket: Socket) => unknown): void => {
      this.stack.net
        .createServer({ allowHalfOpen: true }, (socket) => onClient(socket.on('error', () => undefined)))
        .listen(port);
    };
    for (const port of [PORTS.echo, PORTS.otherEcho]) serve(port, (socket) => socket.pipe(socket));
    serve(PORTS.curt, (socket) =>
      once(socket, 'data').then(
        () => socket.write(CURT_ANSWER, () => socket.resetAndDestroy()),
        () => undefined,
      ),
    );
  }

  connect(address: Address, port: number, wakeup: Wakeup): HostStream {
    this.dials.push({ protocol: 'tcp', address: formatAddress(address), port });
    const duplex = port === PORTS.silent || port === 0 ? new PassThrough() : this.stack.net.connect(port, '127.0.0.1');
    this.openSockets++;
    duplex.once('close', () => this.openSockets--);
    const stream = new DuplexStream(duplex, wakeup);
    stream.connecting = true;
    return stream;
  }

  openDatagrams(protocol: 'udp' | 'icmp', address: Address, port: number, user: DatagramUser): HostDatagrams {
    this.dials.push({ protocol, address: formatAddress(address), port });
    this.openSockets++;
    const echoes = protocol === 'icmp' || port === PORTS.echo || port === PORTS.otherEcho;
    const answer = (bytes: Buffer, done: (error: Error | null) => void): void => {
      if (echoes) socket.onMessage(bytes);
      done(echoes || port === PORTS.silent ? null : codedError('ECONNREFUSED', 'refused'));
    };
    const socket: NodeDatagrams = new NodeDatagrams(user, answer, () => this.openSockets--);
    return socket;
  }

  readonly localityOf = (address: Address): Locality =>
    OWN_ADDRESSES.includes(formatAddress(address)) ? 'own' : 'remote';

  readonly poll = (): boolean => false;

  readonly resolve: Resolver = ({ id, name, type }) => {
    this.questions.push(name);
    const wanted = type === 28 ? 'AAAA' : 'A';
    const recordsOf = (owner: string): dnsPacket.Answer[] =>
      (Object.hasOwn(ZONE, owner) ? (ZONE[owner] ?? []) : []).flatMap((data): dnsPacket.Answer[] => {
        if (data.startsWith('>'))
          return [{ name: owner, type: 'CNAME', ttl: 5, data: data.slice(1) }, ...recordsOf(data.slice(1))];
        return data.includes(':') === (wanted === 'AAAA') ? [{ name: owner, type: wanted, ttl: 5, data }] : [];
      });
    const questions = [{ name: name.slice(0, 200), type: wanted } as const];
    return Promise.resolve(dnsPacket.encode({ id, type: 'response', questions, answers: recordsOf(name) }));
  };

  close(): void {
    // Its stack goes with the network.
  }
}
