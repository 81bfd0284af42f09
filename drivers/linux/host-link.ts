// The state of one of the kernel's interfaces, now and as it changes.
import { isDeepStrictEqual } from 'node:util';
import { Mac } from '../../stack/net/mac.js';
import type { Libc } from './libc.js';
import { ask, type Message, readAttributes, refusalIn } from './netlink.js';
import { type Listener, NetworkEvents, RTMGRP_LINK } from './network-events.js';

const RTM_NEWLINK = 16;
const RTM_DELLINK = 17;
const RTM_GETLINK = 18;

/** struct ifinfomsg */
const [IFI_INDEX, IFI_FLAGS, IFINFO_BYTES] = [4, 8, 16];
const AF_BRIDGE = 7;
const IFF_UP = 0x1;
const IFF_RUNNING = 0x40;
const IFF_LOWER_UP = 0x10000;
const [IFLA_ADDRESS, IFLA_IFNAME, IFLA_MTU, IFLA_MASTER, IFLA_PROTINFO, IFLA_LINKINFO] = [1, 3, 4, 10, 12, 18];
const [IFLA_INFO_KIND, IFLA_INFO_SLAVE_KIND] = [1, 4];
const IFLA_BRPORT_STATE = 1;

export interface HostLink {
  readonly index: number;
  readonly name: string;
  /** Such as `bridge`; empty for hardware. */
  readonly kind: string;
  /** Up, with a carrier. */
  readonly up: boolean;
  /** Its queue has been started, which can be a second after `up`. */
  readonly running: boolean;
  readonly mtu: number;
  readonly mac: string | null;
  /** The index of the bridge or bond that it is a port of, or 0. */
  readonly master: number;
  readonly masterKind: string;
}

/** Null if there is no such interface. */
export function readLink(libc: Libc, index: number): HostLink | null {
  try {
    return ask(libc, RTM_GETLINK, 0, linkRequest(index)).map(parseLink)[0] ?? null;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENODEV') return null;
    throw error;
  }
}

function linkRequest(index: number): Buffer {
  const request = Buffer.alloc(IFINFO_BYTES);
  request.writeInt32LE(index, IFI_INDEX);
  return request;
}

function parseLink(body: Buffer): HostLink {
  const flags = body.readUInt32LE(IFI_FLAGS);
  const attributes = readAttributes(body.subarray(IFINFO_BYTES));
  const info = readAttributes(attributes.get(IFLA_LINKINFO) ?? Buffer.alloc(0));
  const mac = attributes.get(IFLA_ADDRESS);
  return {
    index: body.readInt32LE(IFI_INDEX),
    name: textOf(attributes.get(IFLA_IFNAME)),
    kind: textOf(info.get(IFLA_INFO_KIND)),
    up: (flags & (IFF_UP | IFF_LOWER_UP)) === (IFF_UP | IFF_LOWER_UP),
    running: (flags & IFF_RUNNING) !== 0,
    mtu: attributes.get(IFLA_MTU)?.readUInt32LE() ?? 0,
    mac: mac?.length === 6 ? Mac.read(new DataView(mac.buffer, mac.byteOffset), 0).toString() : null,
    master: attributes.get(IFLA_MASTER)?.readUInt32LE() ?? 0,
    masterKind: textOf(info.get(IFLA_INFO_SLAVE_KIND)),
  };
}

function textOf(zeroTerminated: Buffer | undefined): string {
  return zeroTerminated?.subarray(0, -1).toString() ?? '';
}

/**
 * Calls `onChange` whenever other hosts may have come within reach or gone out of it: the interface has changed, or its
 * bridge has, or its state as a port. The link is null once it has been deleted or has left the network namespace.
 */
export class LinkWatch implements Listener {
  private readonly events: NetworkEvents;
  private readonly index: number;
  private link: HostLink | null;
  private master: HostLink | null = null;
  private portState: number | undefined;

  constructor(
    libc: Libc,
    known: HostLink,
    private readonly onChange: (link: HostLink | null) => void,
  ) {
    this.index = known.index;
    this.link = known;
    this.events = new NetworkEvents(libc, RTMGRP_LINK, this);
    // It may have changed since it was read.
    this.events.request(RTM_GETLINK, linkRequest(known.index));
  }

  close(): void {
    this.events.close();
  }

  onMessage(message: Message): void {
    const { type, body } = message;
    if (refusalIn(message) === 'ENODEV') this.update(null);
    if (type !== RTM_NEWLINK && type !== RTM_DELLINK) return;
    const index = body.readInt32LE(IFI_INDEX);
    if (body[0] === AF_BRIDGE) {
      if (index === this.index) this.updatePort(body);
    } else if (index === this.index) {
      this.update(type === RTM_NEWLINK ? parseLink(body) : null);
    } else if (index === this.link?.master) {
      this.updateMaster(parseLink(body));
    }
  }

  onOverflow(): void {
    // Whatever the answer, it counts as a change: the link may have been down in between.
    if (this.link !== null) this.link = { ...this.link, name: '' };
    this.events.request(RTM_GETLINK, linkRequest(this.index));
  }

  private update(link: HostLink | null): void {
    if (!isDeepStrictEqual(link, this.link)) this.onChange((this.link = link));
  }

  private updateMaster(master: HostLink): void {
    if (!isDeepStrictEqual(master, this.master)) this.onChange(this.link);
    this.master = master;
  }

  /** With the spanning tree protocol, a port forwards only half a minute after it has joined. */
  private updatePort(body: Buffer): void {
    const port = readAttributes(body.subarray(IFINFO_BYTES)).get(IFLA_PROTINFO);
    const state = port && readAttributes(port).get(IFLA_BRPORT_STATE)?.readUInt8();
    if (state !== this.portState) this.onChange(this.link);
    this.portState = state;
  }
}
