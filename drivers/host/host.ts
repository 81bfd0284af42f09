// The host's own sockets, as a relay needs them. No call waits or calls back: the socket's user is woken, and looks.
import type { Mbuf } from '../../mbuf/internal.js';
import type { Address } from '../../stack/net/address.js';
import type { PacketQueue } from '../../stack/net/packet-queue.js';

export interface Wakeup {
  schedule(): void;
}

export interface HostStream {
  /** False once it is open, or has failed to open. */
  readonly connecting: boolean;
  /** Why it can carry no more, such as ECONNRESET. What had arrived by then can still be read. */
  readonly error: string | null;
  /** Set once all has been read: the peer had finished, or it was cut off. */
  readonly end: 'fin' | 'cut' | null;
  /** This process holds written bytes that would be lost if it closed the stream now. */
  readonly flushing: boolean;
  /** There may be something to read. If it stays true after a read that gave nothing, mbufs are lacking. */
  readonly readable: boolean;
  /** A chain of at most `most` bytes. */
  read(most: number): Mbuf | null;
  /** Copies from the front of a chain, and says how many bytes. */
  write(chain: Mbuf): number;
  /** How many written bytes are not known to have arrived. No wake-up tells of a change. */
  undelivered(): number;
  shutdown(): void;
  close(): void;
  reset(): void;
}

export interface DatagramUser extends Wakeup {
  /** A datagram could not be sent, or the network has refused an earlier one. */
  onError(code: string): void;
}

/** A connected socket. An ICMP one carries whole echo messages. */
export interface HostDatagrams {
  /** Null while it is not known. */
  localAddress(): Address | null;
  /** Sends or drops all that is in the queue. */
  send(queue: PacketQueue): void;
  /** Moves a batch of what has arrived to the queue. Each has room for headers before it. */
  receive(queue: PacketQueue): void;
  close(): void;
}

/** What an address is to the host, at this moment. */
export type Locality = 'own' | 'broadcast' | 'remote' | 'unknown';

export interface Host {
  /** How many sockets the process has room for. */
  readonly mostSockets: number;
  connect(address: Address, port: number, wakeup: Wakeup): HostStream;
  /** A string is why there is no socket. */
  openDatagrams(protocol: 'udp' | 'icmp', address: Address, port: number, user: DatagramUser): HostDatagrams | string;
  readonly localityOf: (address: Address) => Locality;
  /** Wakes the users of the sockets that are ready now, ahead of the event loop, and says if there were any. */
  readonly poll: () => boolean;
  close(): void;
}

/** Room for the headers of UDP, IPv6 and Ethernet. */
export const DATAGRAM_HEADROOM = 64;

export function errorCodeOf(error: unknown): string {
  const code = (error as { code?: unknown } | null)?.code;
  return typeof code === 'string' ? code : 'EIO';
}
