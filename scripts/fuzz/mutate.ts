import { m_get, m_gethdr, M_WAITOK, type Mbuf, MCLGET, MT_DATA } from '../../mbuf/internal.js';
import { IPV6_HEADER_BYTES } from '../../stack/ip/protocols.js';
import { ETHERTYPE_IPV6, ETHERTYPE_OFFSET } from '../../stack/net/ethernet.js';
import type { Dice } from './dice.js';
import { be16, IP_START, repairChecksums } from './frames.js';

/** Far enough for the headers of an ICMP error and of the packet that it quotes. */
const HEADER_BYTES = 130;

/** Most mutants get their checksums repaired, or they would test nothing but the checksums. */
export function mutate(dice: Dice, frame: Buffer): Buffer {
  let mutant = frame;
  for (let left = 1 + dice.size(2); left > 0 && mutant.length > IP_START + 4; left--) mutant = mutateOnce(dice, mutant);
  if (dice.chance(0.9)) repairChecksums(mutant);
  return dice.chance(0.02) ? withVlanTag(mutant, dice.pick([0, 0xe000, 5])) : mutant;
}

function mutateOnce(dice: Dice, frame: Buffer): Buffer {
  const at = dice.below(Math.min(frame.length - 1, HEADER_BYTES));
  switch (dice.below(8)) {
    case 0:
      return resize(dice, frame, dice.below(Math.min(frame.length, HEADER_BYTES)));
    case 1:
      return resize(dice, frame, frame.length + dice.size(7));
    case 2:
      frame.writeUint16BE(dice.pick([0, 1, 0x7fff, 0x8000, 0xffff, dice.below(0x10000)]), at);
      return frame;
    case 3:
      return frame.fill(dice.pick([0, 1, 2, 3, 4, 5, 8, 10, 0x7f, 0x80, 0xff]), at, at + 1);
    case 4:
      return frame.fill(frame.readUint8(at) + dice.pick([1, -1]), at, at + 1);
    default:
      return frame.fill(frame.readUint8(at) ^ (1 << dice.below(8)), at, at + 1);
  }
}

/** Half the time, the IP length is made to agree. */
function resize(dice: Dice, frame: Buffer, length: number): Buffer {
  const resized = Buffer.concat([frame], length);
  if (length < IP_START + 6 || dice.chance(0.5)) return resized;
  const isIpv6 = frame.readUint16BE(ETHERTYPE_OFFSET) === ETHERTYPE_IPV6;
  resized.writeUint16BE((length - IP_START - (isIpv6 ? IPV6_HEADER_BYTES : 0)) & 0xffff, IP_START + (isIpv6 ? 4 : 2));
  return resized;
}

function withVlanTag(frame: Buffer, tag: number): Buffer {
  const tagBytes = Buffer.from([0x81, 0, ...be16(tag)]);
  return Buffer.concat([frame.subarray(0, ETHERTYPE_OFFSET), tagBytes, frame.subarray(ETHERTYPE_OFFSET)]);
}

/** A chain that is cut at odd places, with empty mbufs and clusters among its pieces. */
export function oddChain(dice: Dice, frame: Buffer): Mbuf {
  const head = m_gethdr(M_WAITOK, MT_DATA);
  for (let m = head, done = 0; ; m = m.m_next = m_get(M_WAITOK, MT_DATA)) {
    const inCluster = done > 2 * HEADER_BYTES || dice.chance(0.1);
    if (inCluster) MCLGET(m, M_WAITOK);
    m.m_data += dice.below(4);
    m.m_len = Math.min(frame.length - done, inCluster ? dice.below(2000) : dice.size(7));
    m.m_region.bytes.set(frame.subarray(done, done + m.m_len), m.m_data);
    done += m.m_len;
    if (done === frame.length) break;
  }
  head.m_pkthdr.len = frame.length;
  return head;
}
