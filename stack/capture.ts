import { Readable } from 'node:stream';
import { m_copydata, M_VLANTAG, type Mbuf } from '../mbuf/internal.js';
import { findInterface } from './configuration/routes.js';
import { checkInteger, checkOptionNames } from './core/errors.js';
import { Task } from './core/tasks.js';
import type { Layers } from './layers.js';
import { type CaptureHook, ETHERTYPE_OFFSET, ETHERTYPE_VLAN, VLAN_TAG_BYTES } from './net/ethernet.js';
import type { Ifnet } from './net/ifnet.js';
import { pcapFileHeader, pcapRecord, RECORD_HEADER_BYTES } from './net/pcap.js';

export interface CaptureOptions {
  /** All interfaces by default. */
  interface?: string;
  /** How much may wait for the reader before frames are left out; 8 MiB by default. */
  bufferBytes?: number;
}

/** A pcap file as it happens. A slow reader loses frames, and never holds up traffic. */
export class Capture extends Readable {
  /** Frames that this capture has left out. */
  lost = 0;
  readonly #layers: Layers;
  readonly #only: Ifnet | null;
  readonly #limit: number;
  readonly #flush: Task<Capture>;
  #records: Buffer[] = [];
  #recordBytes = 0;

  constructor(layers: Layers, options: CaptureOptions) {
    super();
    checkOptionNames(options, ['interface', 'bufferBytes']);
    this.#layers = layers;
    this.#only = options.interface === undefined ? null : findInterface(layers, options.interface, true);
    this.#limit = checkInteger(options.bufferBytes ?? 8 * 1024 * 1024, 'bufferBytes', 1);
    this.#flush = new Task<Capture>(layers.core.scheduler.upcalls, this, (capture) => capture.#pushRecords());
    layers.ethernet.captureHooks.add(this.#hook);
    this.push(pcapFileHeader());
  }

  /** Ends the stream after the frames seen so far. */
  finish(): void {
    if (!this.#layers.ethernet.captureHooks.delete(this.#hook)) return;
    this.#pushRecords();
    this.push(null);
  }

  override _read(): void {
    // Frames come when they come.
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#layers.ethernet.captureHooks.delete(this.#hook);
    callback(error);
  }

  readonly #hook: CaptureHook = (ifp, frame, time) => {
    if (this.#only !== null && ifp !== this.#only) return;
    const { counters } = this.#layers.ethernet;
    const { len } = frame.m_pkthdr;
    if (this.readableLength + this.#recordBytes + len > this.#limit) {
      counters.captureLost++;
      this.lost++;
      return;
    }
    const record = recordOf(frame, time);
    counters.captured++;
    this.#records.push(record);
    this.#recordBytes += record.length;
    this.#flush.schedule();
  };

  #pushRecords(): void {
    const bytes = Buffer.concat(this.#records, this.#recordBytes);
    this.#records = [];
    this.#recordBytes = 0;
    if (bytes.length > 0 && !this.destroyed) this.push(bytes);
  }
}

/** A VLAN tag that the device took off goes back where it was on the wire. */
function recordOf(frame: Mbuf, time: number): Buffer {
  const { len, ether_vtag } = frame.m_pkthdr;
  const tagBytes = frame.m_flags & M_VLANTAG && len >= ETHERTYPE_OFFSET ? VLAN_TAG_BYTES : 0;
  const record = pcapRecord(time, len + tagBytes);
  m_copydata(frame, 0, len, record, RECORD_HEADER_BYTES + tagBytes);
  if (tagBytes === 0) return record;
  const tagAt = RECORD_HEADER_BYTES + ETHERTYPE_OFFSET;
  record.copyWithin(RECORD_HEADER_BYTES, RECORD_HEADER_BYTES + tagBytes, tagAt + tagBytes);
  record.writeUInt16BE(ETHERTYPE_VLAN, tagAt);
  record.writeUInt16BE(ether_vtag, tagAt + 2);
  return record;
}
