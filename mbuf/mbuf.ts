import { M_PKTHDR, type M_NOWAIT, type M_WAITOK, MHLEN, MLEN } from './constants.js';
import type { Region } from './region.js';

export type How = typeof M_NOWAIT | typeof M_WAITOK;

/** What an allocation gives: only M_NOWAIT can fail. */
export type Allocated<H extends How, T = Mbuf> = H extends typeof M_WAITOK ? T : T | null;

/** Stands for a C pointer through which a function returns a second result. */
export interface Out<T> {
  value: T;
}

/** Metadata that travels with a packet header: mbuf_tags(9). */
export interface PacketTag {
  readonly m_tag_cookie: number;
  readonly m_tag_id: number;
  readonly m_tag_len: number;
  readonly m_tag_data: Buffer;
  m_tag_link: PacketTag | null;
  /** Called when the tag is freed. */
  m_tag_free: ((tag: PacketTag) => void) | null;
}

export class PacketHeader {
  rcvif: { readonly if_xname: string } | null = null;
  len = 0;
  csum_flags = 0;
  csum_data = 0;
  /** With CSUM_TSO or CSUM_IP6_TSO, or on a burst that was received: the payload of each segment on the wire. */
  tso_segsz = 0;
  /** With M_VLANTAG: the 802.1Q tag that the frame carried. */
  ether_vtag = 0;
  /** With M_TSTMP: the time of arrival, in milliseconds since 1970. */
  rcv_tstmp = 0;
  tags: PacketTag | null = null;
}

/** A cluster, or a caller's buffer, shared by every mbuf that refers to it. */
export class ExternalStorage {
  ext_count = 0;
  ext_free: ((m: Mbuf) => void) | null = null;
  ext_arg1: unknown = null;
  ext_arg2: unknown = null;
  /** @internal Where a cluster goes back to. */
  pool: { put(storage: ExternalStorage): void } | null = null;
  /** @internal Set by a holder that cannot let ext_free run in the middle of its work. */
  postpone: ((free: () => void) => void) | null = null;
  /** @internal */
  poisoned = false;

  constructor(
    /** @internal */ readonly home: Region,
    /** @internal */ readonly homeOffset: number,
    readonly ext_size: number,
    readonly ext_type: number,
  ) {}

  get ext_buf(): Buffer {
    return this.home.bytes.subarray(this.homeOffset, this.homeOffset + this.ext_size);
  }
}

export class Mbuf {
  m_next: Mbuf | null = null;
  m_nextpkt: Mbuf | null = null;
  /** The memory that holds the data. */
  m_region: Region;
  /** The offset of the data in m_region. */
  m_data = 0;
  m_len = 0;
  m_type = 0;
  m_flags = 0;
  /** Valid with M_PKTHDR. */
  readonly m_pkthdr = new PacketHeader();
  /** Set with M_EXT. */
  m_ext: ExternalStorage | null = null;
  /** @internal */
  poisoned = false;

  constructor(
    /** @internal */ readonly home: Region,
    /** @internal */ readonly homeOffset: number,
  ) {
    this.m_region = home;
  }
}

/** The offset in m_region at which the mbuf's storage begins. */
export function storageStart(m: Mbuf): number {
  if (m.m_ext !== null) return m.m_ext.homeOffset;
  return m.m_flags & M_PKTHDR ? m.homeOffset + MLEN - MHLEN : m.homeOffset;
}

export function storageEnd(m: Mbuf): number {
  return m.m_ext === null ? m.homeOffset + MLEN : m.m_ext.homeOffset + m.m_ext.ext_size;
}

/** Points an mbuf at the start of external storage, and takes a reference to it. */
export function attachStorage(m: Mbuf, storage: ExternalStorage, flags: number): void {
  storage.ext_count++;
  m.m_ext = storage;
  m.m_region = storage.home;
  m.m_data = storage.homeOffset;
  m.m_flags |= flags;
}
