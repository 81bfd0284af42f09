import { M_PKTHDR, m_freem, type Mbuf } from '../../mbuf/internal.js';
import type { Core } from '../core/core.js';
import { type Counters, createCounters } from '../core/counters.js';
import { type ErrorCode, invalidType } from '../core/errors.js';
import { memoryIsTight } from '../core/memory.js';
import { integerTunable } from '../core/sysctl.js';
import { Task } from '../core/tasks.js';
import type { Device, TransmitResult } from './driver.js';
import type { Mac } from './mac.js';
import { PacketQueue } from './packet-queue.js';

const SEND_QUEUE_LIMIT = integerTunable('net.link.ifqmaxlen', {
  default: 1024,
  min: 1,
  max: 65_536,
  description: 'Most frames that wait for a busy device',
});

const INPUT_QUEUE_LIMIT = integerTunable('net.isr.defaultqlimit', {
  default: 4096,
  min: 1,
  max: 65_536,
  description: 'Most received frames of an interface that wait to be processed',
});

export const IFF_UP = 0x1;
export const IFF_BROADCAST = 0x2;
export const IFF_LOOPBACK = 0x8;
/** The device has reported that it has no carrier. */
export const IFF_NO_CARRIER = 0x40;
/** The device is busy, and frames wait in if_snd. */
export const IFF_OACTIVE = 0x400;

export const INTERFACE_COUNTERS = {
  ifi_ipackets: 'frames received',
  ifi_ibytes: 'bytes received',
  ifi_ilarge: 'frames received that were larger than the MTU',
  ifi_imcasts: 'broadcast and multicast frames received',
  ifi_ierrors: 'frames that the driver could not receive',
  ifi_iqdrops: 'frames dropped because the input queue was full or the interface down',
  ifi_opackets: 'frames sent',
  ifi_obytes: 'bytes sent',
  ifi_olarge: 'frames sent that were larger than the MTU',
  ifi_oerrors: 'frames that the driver could not send',
  ifi_oqdrops: 'frames dropped because the send queue was full or the interface down',
} as const;

/** What a frame has beside the MTU: an Ethernet header. */
const FRAMING_BYTES = 14;

/** Most frames that are held back for the end of a turn. */
const TRAIN_FRAMES = 64;

function transmit(device: Device, m: Mbuf): TransmitResult {
  return device.transmit(m);
}

function transmitMany(device: Device, first: Mbuf): number {
  return device.transmitMany?.(first) ?? 0;
}

/** The interface that a received packet came by. */
export function receivedOn(m: Mbuf): Ifnet {
  return m.m_pkthdr.rcvif as Ifnet;
}

/** A network interface: ifnet(9). */
export class Ifnet {
  readonly if_xname: string;
  readonly if_data: { ifi_mtu: number; readonly ifi_hwassist: number } & Counters<typeof INTERFACE_COUNTERS>;
  readonly if_snd = new PacketQueue();
  onStop: (() => void) | null = null;
  private readonly received = new PacketQueue();
  private readonly inputTask: Task<Ifnet>;
  private readonly startTask: Task<Ifnet>;
  private transmitting = false;

  constructor(
    private readonly core: Core,
    readonly device: Device,
    readonly mac: Mac,
    public if_flags: number,
    private readonly link: { input(ifp: Ifnet, m: Mbuf): void },
  ) {
    this.if_xname = device.name;
    this.if_data = { ifi_mtu: device.mtu, ifi_hwassist: device.hwassist, ...createCounters(INTERFACE_COUNTERS) };
    this.inputTask = new Task<Ifnet>(core.scheduler.input, this, (ifp) => ifp.processInput());
    this.startTask = new Task<Ifnet>(core.scheduler.train.departures, this, (ifp) => ifp.start());
  }

  get traffic(): number {
    return this.if_data.ifi_ibytes + this.if_data.ifi_obytes;
  }

  /** Queues a frame from the device for the input phase. */
  receive(m: Mbuf): void {
    if (!(m.m_flags & M_PKTHDR)) throw invalidType('frame', 'an mbuf chain with a packet header', m);
    if (!(this.if_flags & IFF_UP) || this.received.length >= this.core.sysctl.read(INPUT_QUEUE_LIMIT)) {
      this.if_data.ifi_iqdrops++;
      m_freem(m);
      return;
    }
    this.received.push(m);
    this.inputTask.schedule();
  }

  /** Gives a frame to the device, or queues it for the turn's train or while the device is busy. */
  if_transmit(m: Mbuf): ErrorCode | null {
    const limit = this.core.sysctl.read(SEND_QUEUE_LIMIT);
    if (!(this.if_flags & IFF_UP) || this.if_snd.length >= limit) {
      this.if_data.ifi_oqdrops++;
      m_freem(m);
      return this.if_flags & IFF_UP ? 'ENOBUFS' : 'ENETDOWN';
    }
    this.if_snd.push(m);
    const mayWait = this.core.scheduler.train.boarding && this.if_snd.length < Math.min(TRAIN_FRAMES, limit);
    if (mayWait && !memoryIsTight()) this.startTask.schedule();
    else this.start();
    return null;
  }

  resume(): void {
    this.if_flags &= ~IFF_OACTIVE;
    this.start();
  }

  /** Takes the interface down for good, and frees what its device will not take any more. */
  stop(): void {
    this.start();
    this.if_flags &= ~IFF_UP;
    this.if_data.ifi_oqdrops += this.if_snd.length;
    this.if_data.ifi_iqdrops += this.received.length;
    this.if_snd.clear();
    this.received.clear();
    this.onStop?.();
  }

  /** Tells the device which multicast frames to receive. */
  setGroups(macs: string[]): void {
    if (this.if_flags & IFF_UP) this.inDriver(() => this.device.setGroups?.(macs), undefined);
  }

  private processInput(): void {
    const { if_data } = this;
    // Only those that are here now: the loopback interface's answers to them wait for the next turn.
    for (let left = this.received.length; left > 0; left--) {
      const m = this.received.shift();
      if (m === null) return;
      if_data.ifi_ipackets++;
      if_data.ifi_ibytes += m.m_pkthdr.len;
      if (m.m_pkthdr.len > if_data.ifi_mtu + FRAMING_BYTES) if_data.ifi_ilarge++;
      // A packet that is looped back names the interface that it stands for.
      if (!(this.if_flags & IFF_LOOPBACK)) m.m_pkthdr.rcvif = this;
      this.link.input(this, m);
    }
  }

  private start(): void {
    if (this.transmitting) return;
    this.transmitting = true;
    for (let m = this.if_snd.first; m !== null && !(this.if_flags & IFF_OACTIVE); m = this.if_snd.first) {
      const count = m.m_nextpkt === null ? null : this.inDriver(transmitMany, m);
      if (count) this.freeSent(count);
      else this.send(m);
    }
    this.transmitting = false;
  }

  private freeSent(count: number): void {
    for (let left = count, m; left > 0 && (m = this.if_snd.shift()) !== null; left--) {
      this.countSent(m.m_pkthdr.len);
      m_freem(m);
    }
  }

  /** `m` is the first in the queue. */
  private send(m: Mbuf): void {
    this.if_snd.shift();
    const { len } = m.m_pkthdr;
    const result = this.inDriver(transmit, m);
    if (result === 'busy') {
      this.if_flags |= IFF_OACTIVE;
      this.if_snd.unshift(m);
    } else if (result === 'failed' || result === null) {
      this.if_data.ifi_oerrors++;
    } else {
      this.countSent(len);
    }
  }

  private countSent(length: number): void {
    const { if_data } = this;
    if_data.ifi_opackets++;
    if_data.ifi_obytes += length;
    if (length > if_data.ifi_mtu + FRAMING_BYTES) if_data.ifi_olarge++;
  }

  /** A driver may be the user's code: what it throws surfaces later, outside the protocol that was sending. */
  private inDriver<Argument, Result>(
    call: (device: Device, argument: Argument) => Result,
    argument: Argument,
  ): Result | null {
    const { scheduler } = this.core;
    scheduler.inDriver = true;
    try {
      return call(this.device, argument);
    } catch (error) {
      scheduler.upcall(() => {
        throw error;
      });
      return null;
    } finally {
      scheduler.inDriver = false;
    }
  }
}
