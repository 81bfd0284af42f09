// The guest's name server, over UDP and TCP. Each lookup is a flow: it is judged, limited and logged like the others.
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { errorCodeOf } from '../../drivers/host/host.js';
import { NOERROR, NXDOMAIN, SERVFAIL } from '../../stack/dns/message.js';
import { DNS_PORT } from '../../stack/dns/servers.js';
import { formatAddress } from '../../stack/net/address-text.js';
import { type Address, isIpv6 } from '../../stack/net/address.js';
import type { Stack } from '../../stack/stack.js';
import type { Subnet } from '../plan.js';
import { Flow } from '../relay/flow.js';
import type { Relay } from '../relay/relay.js';
import { buildAnswer, codeOf, fitForUdp, type Query, readQuery, splitMessage, withLength } from './dns-message.js';

/** Gives a lookup its verdict and reason, and its answer unless it is denied. */
export type Answerer = (lookup: Lookup) => Promise<Buffer | null>;

const MOST_CONNECTIONS = 64;
const IDLE_CONNECTION_MS = 15_000;

export class Lookup extends Flow {
  readonly cancellation = new AbortController();
  protected readonly hasWorked = false;

  constructor(
    relay: Relay,
    server: Address,
    readonly query: Query,
    readonly overTcp: boolean,
    private readonly answerer: Answerer,
    private readonly reply: (answer: Buffer) => void,
  ) {
    super(relay, 'dns', server, DNS_PORT);
    this.name = query.name;
  }

  protected begin(): void {
    this.timer.start(this.relay.router.patienceMs(this));
    this.answerer(this).then(
      (answer) => (answer === null ? this.abort('refused') : this.finish(answer)),
      (error: unknown) => this.abort(errorCodeOf(error)),
    );
  }

  protected step(): void {
    this.abort('ETIMEDOUT');
  }

  /** To resolvers REFUSED is a passing fault, which programs wait out. That a name does not exist is final. */
  protected cutOff(): void {
    this.cancellation.abort();
    this.send(buildAnswer(this.query, this.verdict === 'denied' ? NXDOMAIN : SERVFAIL));
  }

  private finish(answer: Buffer): void {
    if (this.ending !== null) return;
    if (codeOf(answer) === SERVFAIL) Object.assign(this, { verdict: 'failed', reason: 'SERVFAIL' });
    this.send(answer);
    this.end('done');
  }

  private send(answer: Buffer): void {
    const message = this.overTcp ? answer : fitForUdp(this.query, answer);
    this.bytesReceived = message.length;
    this.reply(message);
  }
}

export async function serveDns(stack: Stack, relay: Relay, subnets: Subnet[], answerer: Answerer): Promise<void> {
  await Promise.all(subnets.map(({ dns }) => serveAt(stack, relay, dns, answerer)));
}

async function serveAt(stack: Stack, relay: Relay, address: Address, answerer: Answerer): Promise<void> {
  /** False if there will be no reply. */
  const lookUp = (message: Buffer, overTcp: boolean, reply: (answer: Buffer) => void): boolean => {
    const query = readQuery(message);
    if (query === null) return false;
    if (query.fault === NOERROR) new Lookup(relay, address, query, overTcp, answerer, reply).bytesSent = message.length;
    else queueMicrotask(() => reply(buildAnswer(query, query.fault)));
    return true;
  };

  const socket = stack.dgram.createSocket(isIpv6(address) ? 'udp6' : 'udp4');
  let isOpen = true;
  socket.on('close', () => (isOpen = false)).on('error', () => undefined);
  socket.on('message', (message, client) => {
    if (client.port !== 0)
      lookUp(message, false, (answer) => isOpen && !relay.closed && socket.send(answer, client.port, client.address));
  });
  const server = stack.net.createServer({ allowHalfOpen: true, noDelay: true }, (connection) =>
    converse(connection, lookUp),
  );
  server.maxConnections = MOST_CONNECTIONS;
  const host = formatAddress(address);
  await Promise.all([once(socket.bind(DNS_PORT, host), 'listening'), stack.serve(server, DNS_PORT, host)]);
}

/** One query at a time, and the next only once the answer is on its way, so that a connection holds little. */
function converse(
  connection: Socket,
  lookUp: (message: Buffer, overTcp: true, reply: (answer: Buffer) => void) => boolean,
): void {
  let received: Buffer = Buffer.alloc(0);
  let isBusy = false;
  const proceed = (): void => {
    if (isBusy || connection.destroyed) return;
    const [message, rest = received] = splitMessage(received) ?? [];
    received = rest;
    if (message === undefined) {
      if (connection.readableEnded) connection.end();
      else connection.resume();
      return;
    }
    isBusy = true;
    connection.pause();
    if (!lookUp(message, true, (answer) => connection.write(withLength(answer), onSent))) connection.destroy();
  };
  const onSent = (): void => {
    isBusy = false;
    proceed();
  };
  connection.on('data', (chunk) => {
    received = Buffer.concat([received, chunk]);
    proceed();
  });
  connection.on('end', proceed).on('error', () => undefined);
  connection.setTimeout(IDLE_CONNECTION_MS, () => connection.destroy());
}
