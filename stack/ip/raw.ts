// Raw IP: whole payloads, for ICMP and for the protocols that the stack does not implement.
import { m_copydata, m_devget, type Mbuf } from '../../mbuf/internal.js';
import type { ErrorCode } from '../core/errors.js';
import { type Address, anyAddress } from '../net/address.js';
import { ICMP_HEADER_BYTES } from './icmp.js';
import { type Arrival, Envelope } from './network-layer.js';
import type { IpVersion } from './version.js';

const MOST_QUEUED_PACKETS = 1024;
const MOST_QUEUED_BYTES = 1024 * 1024;
/** Room for the headers of IP, Ethernet and a driver. */
const HEADROOM = 80;

export interface RawPacket {
  readonly payload: Buffer;
  readonly source: Address;
  readonly ttl: number;
}

/** The protocol's side of a raw socket. It hears from the start. */
export class RawEndpoint {
  /** 0 for the default. */
  ttl = 0;
  private readonly queue: RawPacket[] = [];
  private queuedBytes = 0;

  constructor(
    private readonly version: IpVersion,
    readonly protocol: number,
    private readonly wakeup: { schedule(): void },
  ) {
    version.rawEndpoints.add(this);
  }

  /** An ICMP message gets its checksum here, since ICMPv6's covers a source address that only we know. */
  send(payload: Uint8Array, wantedDestination: Address): ErrorCode | null {
    const { version } = this;
    const { ip, icmp } = version;
    const any = anyAddress(version.family);
    const envelope = new Envelope(this.protocol);
    envelope.destination = ip.withDefaultZone(wantedDestination);
    envelope.source = ip.path(envelope.destination, any)?.source ?? any;
    envelope.ttl = this.ttl;
    if (payload.length > version.largestPayload) return 'EMSGSIZE';
    if (this.protocol === icmp.dialect.protocol) {
      if (payload.length < ICMP_HEADER_BYTES) return 'EINVAL';
      const header = new DataView(payload.buffer, payload.byteOffset);
      return icmp.sendBytes(payload.subarray(ICMP_HEADER_BYTES), header.getUint16(0), header.getInt32(4), envelope);
    }
    const m = m_devget(payload, payload.length, HEADROOM, null);
    return m === null ? 'ENOBUFS' : ip.output(m, envelope);
  }

  /** Copies the payload, so that it pins no mbuf. */
  enqueue(m: Mbuf, { source, ttl, headerLength, payloadLength }: Arrival): void {
    if (this.queue.length >= MOST_QUEUED_PACKETS || this.queuedBytes + payloadLength > MOST_QUEUED_BYTES) {
      this.version.counters.dropRawQueueFull++;
      return;
    }
    const payload = Buffer.allocUnsafe(payloadLength);
    m_copydata(m, headerLength, payloadLength, payload);
    this.queue.push({ payload, source, ttl });
    this.queuedBytes += payloadLength;
    this.wakeup.schedule();
  }

  /** Wakes its socket again while there are more. */
  receive(): RawPacket | undefined {
    const packet = this.queue.shift();
    this.queuedBytes -= packet?.payload.length ?? 0;
    if (this.queue.length > 0) this.wakeup.schedule();
    return packet;
  }

  close(): void {
    this.version.rawEndpoints.delete(this);
    this.queue.length = 0;
  }
}
