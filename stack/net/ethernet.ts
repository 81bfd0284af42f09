import {
  m_adj,
  M_BCAST,
  m_freem,
  M_MCAST,
  M_NOWAIT,
  M_PREPEND,
  M_PROMISC,
  m_pullup,
  M_TSTMP,
  M_VLANTAG,
  type Mbuf,
} from '../../mbuf/internal.js';
import type { Core } from '../core/core.js';
import { createCounters } from '../core/counters.js';
import type { ErrorCode } from '../core/errors.js';
import { IFF_LOOPBACK, type Ifnet } from './ifnet.js';
import { Mac } from './mac.js';

export const ETHERNET_HEADER_BYTES = 14;
export const ETHERTYPE_OFFSET = 12;
export const ETHERTYPE_IP = 0x0800;
export const ETHERTYPE_ARP = 0x0806;
export const ETHERTYPE_IPV6 = 0x86dd;
export const ETHERTYPE_VLAN = 0x8100;
export const VLAN_TAG_BYTES = 4;
const VLAN_ID_MASK = 0x0fff;

export const ETHERNET_COUNTERS = {
  dropTooShort: 'frames shorter than their header',
  dropOtherHost: "frames for another host's address",
  dropOtherVlan: 'frames of a VLAN',
  dropUnknownType: 'frames of an unknown EtherType',
  dropNoMemory: 'frames lost for lack of mbufs',
  captured: 'frames captured',
  captureLost: 'frames that a slow capture missed',
} as const;

/** Looks at a frame without keeping it, with the time in milliseconds since 1970. */
export type CaptureHook = (ifp: Ifnet, frame: Mbuf, time: number) => void;

type Handler = (ifp: Ifnet, m: Mbuf) => void;

export class Ethernet {
  readonly counters = createCounters(ETHERNET_COUNTERS);
  readonly captureHooks = new Set<CaptureHook>();
  private readonly handlers = new Map<number, Handler>();

  constructor(private readonly core: Core) {}

  register(etherType: number, handler: Handler): void {
    this.handlers.set(etherType, handler);
  }

  input(ifp: Ifnet, frame: Mbuf): void {
    if (this.captureHooks.size > 0) this.captureInput(ifp, frame);
    const m = this.pullUp(frame, ETHERNET_HEADER_BYTES);
    if (m === null) return;
    classifyDestination(ifp, m);
    const isTagged = m.m_region.view.getUint16(m.m_data + ETHERTYPE_OFFSET) === ETHERTYPE_VLAN;
    // If the device took a tag off, that one says which VLAN this is.
    if (isTagged && !(m.m_flags & M_VLANTAG)) this.taggedInput(ifp, m);
    else this.demultiplex(ifp, m, ETHERNET_HEADER_BYTES);
  }

  output(ifp: Ifnet, packet: Mbuf, destination: Mac, etherType: number): ErrorCode | null {
    const m = M_PREPEND(packet, ETHERNET_HEADER_BYTES, M_NOWAIT);
    if (m === null) {
      this.counters.dropNoMemory++;
      return 'ENOBUFS';
    }
    const { view } = m.m_region;
    destination.write(view, m.m_data);
    ifp.mac.write(view, m.m_data + 6);
    view.setUint16(m.m_data + ETHERTYPE_OFFSET, etherType);
    // A frame on the loopback interface is captured once, when it comes back in.
    if (this.captureHooks.size > 0 && !(ifp.if_flags & IFF_LOOPBACK)) this.capture(ifp, m, this.wallClock());
    return ifp.if_transmit(m);
  }

  private taggedInput(ifp: Ifnet, frame: Mbuf): void {
    const m = this.pullUp(frame, ETHERNET_HEADER_BYTES + VLAN_TAG_BYTES);
    if (m === null) return;
    m.m_flags |= M_VLANTAG;
    m.m_pkthdr.ether_vtag = m.m_region.view.getUint16(m.m_data + ETHERNET_HEADER_BYTES);
    this.demultiplex(ifp, m, ETHERNET_HEADER_BYTES + VLAN_TAG_BYTES);
  }

  private demultiplex(ifp: Ifnet, m: Mbuf, headerBytes: number): void {
    const handler = this.handlers.get(m.m_region.view.getUint16(m.m_data + headerBytes - 2));
    if (m.m_flags & M_PROMISC) {
      this.counters.dropOtherHost++;
    } else if (m.m_flags & M_VLANTAG && m.m_pkthdr.ether_vtag & VLAN_ID_MASK) {
      // IEEE 802.1Q: VLAN 0 is no VLAN, only a priority.
      this.counters.dropOtherVlan++;
    } else if (handler === undefined) {
      this.counters.dropUnknownType++;
    } else {
      m_adj(m, headerBytes);
      handler(ifp, m);
      return;
    }
    m_freem(m);
  }

  private pullUp(frame: Mbuf, bytes: number): Mbuf | null {
    const tooShort = frame.m_pkthdr.len < bytes;
    const m = m_pullup(frame, bytes);
    if (m === null) this.counters[tooShort ? 'dropTooShort' : 'dropNoMemory']++;
    return m;
  }

  private captureInput(ifp: Ifnet, m: Mbuf): void {
    if (!(m.m_flags & M_TSTMP)) m.m_pkthdr.rcv_tstmp = this.wallClock();
    m.m_flags |= M_TSTMP;
    this.capture(ifp, m, m.m_pkthdr.rcv_tstmp);
  }

  private capture(ifp: Ifnet, m: Mbuf, time: number): void {
    for (const hook of this.captureHooks) hook(ifp, m, time);
  }

  private wallClock(): number {
    return this.core.environment.epoch + this.core.environment.now();
  }
}

function classifyDestination(ifp: Ifnet, m: Mbuf): void {
  const { view } = m.m_region;
  if (ifp.mac.isAt(view, m.m_data)) return;
  if (view.getUint8(m.m_data) & 1) {
    m.m_flags |= Mac.BROADCAST.isAt(view, m.m_data) ? M_BCAST : M_MCAST;
    ifp.if_data.ifi_imcasts++;
  } else {
    m.m_flags |= M_PROMISC;
  }
}
