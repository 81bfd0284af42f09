import {
  CSUM_IP,
  CSUM_IP6_TCP,
  CSUM_IP6_TSO,
  CSUM_IP6_UDP,
  CSUM_TCP,
  CSUM_TSO,
  CSUM_UDP,
  m_copydata,
  m_devget,
  M_FIRSTFRAG,
  M_FRAG,
  m_freem,
  M_LASTFRAG,
  type Mbuf,
} from '../../mbuf/internal.js';
import type { Device, Driver, DriverPort, TransmitResult } from '../../stack/net/driver.js';
import { Frame } from './frame.js';
import { cutSegments, fillHeaderChecksum, fillTransportChecksum, reportChecksums } from './offloads.js';

export interface NicSettings {
  readonly name: string;
  readonly mtu: number;
  /** Any mix of CSUM_IP, CSUM_TCP, CSUM_UDP, CSUM_IP_FRAGS, CSUM_TSO and the three CSUM_IP6_ flags. */
  readonly hwassist: number;
  /** Any mix of CSUM_IP_CHECKED, CSUM_DATA_VALID and CSUM_PSEUDO_HDR. */
  readonly checks: number;
}

/** Ethernet pads a frame to this length, not counting its check sequence. */
const SHORTEST_FRAME = 60;

/** A network card in software, with whatever offloads it is told to have. */
export class SoftwareNic implements Driver, Device {
  readonly name: string;
  readonly mtu: number;
  readonly hwassist: number;
  private readonly checks: number;
  private port: DriverPort | null = null;
  /** The fragments of a packet whose checksum waits for the last of them. */
  private run: { first: Frame; rest: Frame[]; count: number } | null = null;

  constructor(
    { name, mtu, hwassist, checks }: NicSettings,
    private readonly wire: (frame: Frame) => void,
  ) {
    this.name = name;
    this.mtu = mtu;
    this.hwassist = hwassist;
    this.checks = checks;
  }

  open(port: DriverPort): Device {
    this.port = port;
    return this;
  }

  close(): void {
    this.port = null;
  }

  transmit(m: Mbuf): TransmitResult {
    const frame = new Frame(Buffer.allocUnsafe(m.m_pkthdr.len));
    m_copydata(m, 0, frame.bytes.length, frame.bytes);
    for (const { bytes } of this.finish(frame, m)) {
      this.wire(new Frame(bytes.length < SHORTEST_FRAME ? Buffer.concat([bytes], SHORTEST_FRAME) : bytes));
    }
    m_freem(m);
    return 'sent';
  }

  receive(frame: Frame): void {
    const { port } = this;
    port?.batch(() => {
      const m = m_devget(frame.bytes, frame.bytes.length, 0, null);
      if (m === null) {
        port.inputError();
      } else {
        reportChecksums(frame, this.checks, m.m_pkthdr);
        port.input(m);
      }
    });
  }

  /** Does what the packet header asks, and returns the frames that are now ready. */
  private finish(frame: Frame, { m_flags, m_pkthdr }: Mbuf): Frame[] {
    const { csum_flags, csum_data, tso_segsz } = m_pkthdr;
    const wantsChecksum = (csum_flags & (CSUM_TCP | CSUM_UDP | CSUM_IP6_TCP | CSUM_IP6_UDP)) !== 0;
    if (csum_flags & (CSUM_TSO | CSUM_IP6_TSO)) return cutSegments(frame, tso_segsz);
    if (csum_flags & CSUM_IP) fillHeaderChecksum(frame);

    if (m_flags & M_FIRSTFRAG) this.run = wantsChecksum ? { first: frame, rest: [], count: csum_data } : null;
    else if (m_flags & M_FRAG) this.run?.rest.push(frame);
    else if (wantsChecksum) fillTransportChecksum(frame, [], csum_data);
    if (!(m_flags & M_FRAG) || this.run === null) return [frame];
    if (!(m_flags & M_LASTFRAG)) return [];

    const { first, rest, count } = this.run;
    this.run = null;
    // A run that lost a fragment on its way here has no right checksum.
    if (rest.length + 1 !== count) return [];
    fillTransportChecksum(first, rest);
    return [first, ...rest];
  }
}
