import { checkInteger, checkNumber, checkOptionNames, type ErrorCode, systemError } from '../core/errors.js';
import { Timer } from '../core/timers.js';
import { formatAddress, parseAddress } from '../net/address-text.js';
import { type Address, anyAddress, fromMapped, isMulticast } from '../net/address.js';
import { type EchoClient, ICMP_HEADER_BYTES } from './icmp.js';
import type { Ip } from './ip.js';
import { type Arrival, Envelope } from './network-layer.js';
import { IP_MAX_PACKET } from './protocols.js';

export interface PingOptions {
  /** Bytes of data; 56 by default. */
  size?: number;
  /** 5000 by default. */
  timeoutMs?: number;
}

export interface PingReply {
  address: string;
  /** Of the ICMP message, as ping(8) counts them. */
  bytes: number;
  ttl: number;
  rttMs: number;
}

interface Request {
  readonly destination: Address;
  readonly sentAt: number;
  readonly timer: Timer<number>;
  readonly settle: (outcome: PingReply | ErrorCode) => void;
}

export class Pinger implements EchoClient {
  private readonly requests = new Map<number, Request>();
  private lastToken: number;

  constructor(private readonly ip: Ip) {
    this.lastToken = ip.core.environment.random() << 16;
    ip.echoClient = this;
  }

  ping(address: string, options: PingOptions = {}): Promise<PingReply> {
    checkOptionNames(options, ['size', 'timeoutMs']);
    const destination = this.ip.withDefaultZone(fromMapped(parseAddress(address, 'address')));
    const largest = (this.ip.versionOf(destination)?.largestPayload ?? IP_MAX_PACKET) - ICMP_HEADER_BYTES;
    const size = checkInteger(options.size ?? 56, 'size', 0, largest);
    const timeoutMs = checkNumber(options.timeoutMs ?? 5000, 'timeoutMs', 1);
    const { scheduler } = this.ip.core;
    const token = (this.lastToken = (this.lastToken + 1) | 0);

    return new Promise((resolve, reject) => {
      const timer = new Timer(scheduler.timers, token, () => this.finish(token, 'ETIMEDOUT'));
      const settle = (outcome: PingReply | ErrorCode): void => {
        if (typeof outcome === 'string') reject(systemError(outcome, 'ping', address));
        else resolve(outcome);
      };
      this.requests.set(token, { destination, sentAt: scheduler.now, timer, settle });
      scheduler.hold();
      timer.start(timeoutMs);
      const error = this.send(token, destination, size);
      if (error !== null) this.finish(token, error);
    });
  }

  onReply(token: number, { source, payloadLength, ttl }: Arrival): boolean {
    const request = this.requests.get(token);
    if (request === undefined || (request.destination !== source && !isMulticast(request.destination))) return false;
    const rttMs = this.ip.core.scheduler.now - request.sentAt;
    this.finish(token, { address: formatAddress(source), bytes: payloadLength, ttl, rttMs });
    return true;
  }

  onFailure(token: number, code: ErrorCode): void {
    this.finish(token, code);
  }

  close(): void {
    for (const token of this.requests.keys()) this.finish(token, 'ECANCELED');
  }

  private send(token: number, destination: Address, size: number): ErrorCode | null {
    const version = this.ip.versionOf(destination);
    if (version === null) return 'EAFNOSUPPORT';
    const { icmp, family } = version;
    const envelope = new Envelope(icmp.dialect.protocol);
    envelope.source = this.ip.path(destination, anyAddress(family))?.source ?? anyAddress(family);
    envelope.destination = destination;
    const data = Uint8Array.from({ length: size }, (_, index) => index);
    const error = icmp.sendBytes(data, icmp.dialect.echoRequest << 8, token, envelope);
    if (error === null) icmp.counters.echoRequestsSent++;
    return error;
  }

  private finish(token: number, outcome: PingReply | ErrorCode): void {
    const request = this.requests.get(token);
    if (request === undefined) return;
    const { scheduler } = this.ip.core;
    this.requests.delete(token);
    request.timer.dispose();
    scheduler.release();
    scheduler.upcall(() => request.settle(outcome));
  }
}
