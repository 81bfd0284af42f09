// Data that arrived ahead of a gap. Nothing that was SACKed is ever discarded: at a limit, the new segment is.
import { m_adj, m_freem, type Mbuf } from '../../../mbuf/internal.js';
import { memoryIsTight } from '../../core/memory.js';
import { integerTunable } from '../../core/sysctl.js';
import { SocketBuffer } from '../../socket/buffer.js';
import { Range, RangeList } from '../range-list.js';
import type { Tcb } from '../tcb.js';
import { MOST_SACK_BLOCKS } from '../wire/segment.js';
import { add, after, before, distance, earlier, later } from '../wire/sequence.js';
import { storageLimit } from './receive-window.js';
import { noteDuplicate } from './sack-blocks.js';

const STACK_LIMIT = integerTunable('net.inet.tcp.reass.maxbytes', {
  default: 64 * 1024 * 1024,
  min: 0,
  max: 2 ** 36,
  description: 'Most memory held by out-of-order segments of all connections',
});

/** A connection may have one gap for each so many bytes of its receive buffer, and a few more. */
const BYTES_PER_GAP = 1024;
const EXTRA_GAPS = 16;

class Block extends Range<Block> {
  readonly data = new SocketBuffer();
}

export class Reassembly {
  /** The blocks to SACK, the last changed first. */
  readonly recent: Block[] = [];
  /** No two overlap or touch. A FIN that came alone is an empty block. */
  private readonly blocks = new RangeList<Block>();
  private finAt: number | null = null;
  storage = 0;

  constructor(private readonly tcb: Tcb) {}

  get isEmpty(): boolean {
    return this.blocks.size === 0;
  }

  /** The sequence number after all that it holds. */
  get end(): number | null {
    const { last } = this.blocks;
    return last === null ? null : this.endOf(last);
  }

  endOf(block: Block): number {
    return block.end === this.finAt ? add(block.end, 1) : block.end;
  }

  /** Takes the data of a segment. False if it was dropped at a limit. */
  add(seq: number, data: Mbuf, withFin: boolean): boolean {
    const end = add(seq, data.m_pkthdr.len);
    const below = this.blocks.floor(seq);
    const touched = below !== null && !before(below.end, seq) ? below : null;
    const isNews = touched === null || after(end, touched.end);
    if (isNews && !this.hasRoom(touched === null)) {
      m_freem(data);
      return false;
    }

    const block = touched ?? this.createBlock(seq);
    noteDuplicate(this.tcb, seq, earlier(block.end, end));
    if (isNews) this.extend(block, seq, data);
    else m_freem(data);
    if (withFin) this.finAt = end;
    this.forget(block);
    this.recent.unshift(block);
    if (this.recent.length > MOST_SACK_BLOCKS) this.recent.pop();
    return true;
  }

  /** Moves what now follows rcvNxt to the receive buffer. True if the FIN follows that. */
  deliver(): boolean {
    const { tcb } = this;
    for (let block = this.blocks.first; block !== null && !after(block.start, tcb.rcvNxt); block = this.blocks.first) {
      this.charge(-block.data.storage);
      this.removeInto(tcb.receiveBuffer, tcb.rcvNxt, block);
      tcb.rcvNxt = later(tcb.rcvNxt, block.end);
    }
    // While there is a gap, every ACK has a block to show for it.
    if (this.recent.length === 0 && this.blocks.first !== null) this.recent.push(this.blocks.first);
    return tcb.rcvNxt === this.finAt;
  }

  /** The stream has ended at rcvNxt, so what is queued before that came twice, and what is beyond it is false. */
  reportOverlap(): void {
    const { first } = this.blocks;
    if (first !== null) noteDuplicate(this.tcb, first.start, earlier(first.end, this.tcb.rcvNxt));
  }

  clear(): void {
    for (let block = this.blocks.first; block !== null; block = block.next) block.data.clear();
    this.charge(-this.storage);
  }

  private hasRoom(forNewBlock: boolean): boolean {
    const { tcp, sizes } = this.tcb;
    if (forNewBlock && this.blocks.size >= EXTRA_GAPS + sizes.receive / BYTES_PER_GAP) return false;
    if (this.storage >= storageLimit(sizes.receive)) return false;
    return tcp.reassemblyStorage < tcp.sysctl.read(STACK_LIMIT) && !memoryIsTight();
  }

  private createBlock(seq: number): Block {
    const block = new Block();
    block.start = block.end = seq;
    this.blocks.insert(block);
    return block;
  }

  /** Adds what is new in `data` to a block, which then swallows those that it has reached. */
  private extend(block: Block, seq: number, data: Mbuf): void {
    const end = add(seq, data.m_pkthdr.len);
    this.charge(-block.data.storage);
    m_adj(data, distance(seq, block.end));
    block.data.appendCompactly(data);
    block.end = end;
    for (let { next } = block; next !== null && !after(next.start, block.end); { next } = block) {
      this.charge(-next.data.storage);
      this.removeInto(block.data, block.end, next);
      block.end = later(block.end, next.end);
    }
    this.charge(block.data.storage);
  }

  /** Removes a block, and appends its data from `seq` on to `target`. */
  private removeInto(target: SocketBuffer, seq: number, block: Block): void {
    const overlapEnd = earlier(seq, block.end);
    noteDuplicate(this.tcb, block.start, overlapEnd);
    block.data.drop(distance(block.start, overlapEnd));
    target.take(block.data);
    this.blocks.remove(block);
    this.forget(block);
  }

  private forget(block: Block): void {
    const index = this.recent.indexOf(block);
    if (index >= 0) this.recent.splice(index, 1);
  }

  private charge(storage: number): void {
    this.storage += storage;
    this.tcb.tcp.reassemblyStorage += storage;
  }
}

export function discardReassembly(tcb: Tcb): void {
  tcb.reassembly?.clear();
  tcb.reassembly = null;
}
