import {
  CSUM_DATA_VALID,
  CSUM_IP,
  CSUM_IP6_TCP,
  CSUM_IP6_UDP,
  CSUM_IP_CHECKED,
  CSUM_IP_VALID,
  CSUM_PSEUDO_HDR,
  CSUM_TCP,
  CSUM_UDP,
  type Mbuf,
} from '../../mbuf/internal.js';
import type { Device } from './driver.js';

/** Memory corrupts nothing, so checksums are neither computed nor checked. */
export function loopbackDevice(receive: (frame: Mbuf) => void): Device {
  return {
    name: 'lo0',
    mtu: 0xffff,
    hwassist: CSUM_IP | CSUM_TCP | CSUM_UDP | CSUM_IP6_TCP | CSUM_IP6_UDP,
    transmit(frame) {
      frame.m_pkthdr.csum_flags = CSUM_IP_CHECKED | CSUM_IP_VALID | CSUM_DATA_VALID | CSUM_PSEUDO_HDR;
      frame.m_pkthdr.csum_data = 0xffff;
      receive(frame);
      return 'sent';
    },
    close: () => undefined,
  };
}
