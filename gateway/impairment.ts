// Delay, loss and a rate for any driver: the simulator's link, on the stack's clock.
import { m_copydata, m_devget, m_freem, type Mbuf } from '../mbuf/internal.js';
import { Frame, IP_START } from '../drivers/sim/frame.js';
import type { LinkOptions } from '../drivers/sim/link-options.js';
import { Link } from '../drivers/sim/link.js';
import { cutSegments } from '../drivers/sim/offloads.js';
import { Random } from '../drivers/sim/random.js';
import type { Core } from '../stack/core/core.js';
import { Timer } from '../stack/core/timers.js';
import { IPPROTO_ICMPV6, IPPROTO_TCP } from '../stack/ip/protocols.js';
import type { Device, Driver, DriverPort } from '../stack/net/driver.js';
import { headerLengthAt, TCP_HEADER_BYTES } from '../stack/tcp/wire/segment.js';

/** In each direction. */
const MOST_BYTES_UNDER_WAY = 64 * 1024 * 1024;
const FRAME_OVERHEAD = 512;
/** More than any TCP header. */
const LEAST_SEGMENT_BYTES = 64;
const [ROUTER_SOLICITATION, REDIRECT] = [133, 137];

/** It keeps what the device has said of its checksum, which the guest may have left undone. */
class ReceivedFrame extends Frame {
  constructor(
    bytes: Buffer,
    readonly checksum: { csum_flags: number; csum_data: number },
  ) {
    super(bytes);
  }
}

/** One direction. */
class Lane {
  bytesUnderWay = 0;
  private readonly link: Link;

  constructor(
    { scheduler, environment }: Core,
    options: LinkOptions,
    private readonly deliver: (frame: Frame) => void,
  ) {
    const clock = {
      get now() {
        return scheduler.now;
      },
      at: (time: number, event: () => void) => new Timer(scheduler.timers, undefined, event).startAt(time),
    };
    const settings = { options, mtu: Infinity, roundTripMs: 2 * (options.delayMs ?? 0) };
    this.link = new Link(clock, new Random(environment.random()), settings, (frame) => {
      this.bytesUnderWay -= frame.bytes.length + FRAME_OVERHEAD;
      deliver(frame);
    });
  }

  send(frame: Frame): void {
    const { statistics } = this.link;
    const dropped = statistics.lost + statistics.overflowed;
    if (isAboutNeighbours(frame)) {
      this.deliver(frame);
    } else if (this.bytesUnderWay < MOST_BYTES_UNDER_WAY) {
      this.link.send(frame);
      if (statistics.lost + statistics.overflowed === dropped)
        this.bytesUnderWay += frame.bytes.length + FRAME_OVERHEAD;
    }
  }
}

export class ImpairedDriver implements Driver {
  private fromGuest: Lane | null = null;

  constructor(
    private readonly core: Core,
    private readonly driver: Driver,
    private readonly options: LinkOptions,
  ) {}

  get holdsFramesOfGuest(): boolean {
    return (this.fromGuest?.bytesUnderWay ?? 0) > 0;
  }

  async open(port: DriverPort): Promise<Device> {
    const fromGuest = (this.fromGuest = new Lane(this.core, this.options, (frame) => {
      const m = toMbuf(frame);
      if (m === null) port.inputError();
      else port.input(m);
    }));
    const input = (m: Mbuf): void => {
      const { csum_flags, csum_data, tso_segsz } = m.m_pkthdr;
      const frame = new ReceivedFrame(takeBytes(m), { csum_flags, csum_data });
      for (const each of segmentsOf(frame, tso_segsz)) fromGuest.send(each);
    };
    const device = await this.driver.open(Object.assign(Object.create(port) as DriverPort, { input }));
    let isOpen = true;
    const toGuest = new Lane(this.core, this.options, (frame) => {
      const m = isOpen ? toMbuf(frame) : null;
      if (m !== null && device.transmit(m) === 'busy') m_freem(m);
    });
    return {
      name: device.name,
      mtu: device.mtu,
      hwassist: 0,
      transmit(m) {
        toGuest.send(new Frame(takeBytes(m)));
        return 'sent';
      },
      setGroups: (macs) => device.setGroups?.(macs),
      close() {
        isOpen = false;
        return device.close();
      },
    };
  }
}

/** A burst is cut, so that each segment meets its own fate. The guest may call anything a burst, of any size. */
function segmentsOf(frame: Frame, size: number): Frame[] {
  const header = size > 0 ? frame.ipHeader() : null;
  if (header?.protocol !== IPPROTO_TCP || header.payloadLength <= Math.max(size, LEAST_SEGMENT_BYTES)) return [frame];
  const isSound = headerLengthAt(frame.view, IP_START + header.headerLength) >= TCP_HEADER_BYTES;
  return isSound ? cutSegments(frame, Math.max(size, LEAST_SEGMENT_BYTES)) : [frame];
}

/** ARP and neighbour discovery are spared, so that the first packet of a program fares as the others do. */
function isAboutNeighbours(frame: Frame): boolean {
  const header = frame.ipHeader();
  if (header === null) return true;
  const type = frame.bytes[IP_START + header.headerLength] ?? 0;
  return header.protocol === IPPROTO_ICMPV6 && type >= ROUTER_SOLICITATION && type <= REDIRECT;
}

function takeBytes(m: Mbuf): Buffer {
  const bytes = Buffer.allocUnsafe(m.m_pkthdr.len);
  m_copydata(m, 0, bytes.length, bytes);
  m_freem(m);
  return bytes;
}

function toMbuf(frame: Frame): Mbuf | null {
  const m = m_devget(frame.bytes, frame.bytes.length, 0, null);
  if (m !== null && frame instanceof ReceivedFrame) Object.assign(m.m_pkthdr, frame.checksum);
  return m;
}
