import { invalidValue } from '../core/errors.js';
import { mix } from '../core/hash.js';
import { type Address, isIpv6 } from './address.js';
import { wordOf } from './ipv6-address.js';

/** An Ethernet address, as two integers so that it is never a view into a packet. */
export class Mac {
  static readonly ZERO = new Mac(0, 0);
  static readonly BROADCAST = new Mac(0xffff, -1);

  private constructor(
    private readonly high: number,
    private readonly low: number,
  ) {}

  static read(view: DataView, offset: number): Mac {
    return new Mac(view.getUint16(offset), view.getInt32(offset + 2));
  }

  /** Takes a unicast address in either case, with colons or dashes. */
  static parse(text: unknown, name: string): Mac {
    const octets = typeof text === 'string' ? text.trim().split(/[:-]/) : [];
    if (octets.length === 6 && octets.every((octet) => /^[\da-f]{1,2}$/i.test(octet))) {
      const mac = Mac.read(new DataView(Uint8Array.from(octets, (octet) => parseInt(octet, 16)).buffer), 0);
      if (mac.isUnicast) return mac;
    }
    throw invalidValue(name, 'a unicast MAC address like 02:00:00:00:00:01', text);
  }

  /** A locally administered unicast address. */
  static random(random: () => number): Mac {
    return new Mac((random() & 0xfcff) | 0x0200, random());
  }

  /** Where the packets of a multicast group go (RFC 1112 §6.4, RFC 2464 §7). */
  static ofGroup(group: Address): Mac {
    return isIpv6(group) ? new Mac(0x3333, wordOf(group, 3)) : new Mac(0x0100, 0x5e00_0000 | (group & 0x7f_ffff));
  }

  get hash(): number {
    return mix(this.high, this.low);
  }

  get isUnicast(): boolean {
    return !(this.high & 0x0100) && (this.high | this.low) !== 0;
  }

  equals(other: Mac): boolean {
    return this.high === other.high && this.low === other.low;
  }

  isAt(view: DataView, offset: number): boolean {
    return view.getUint16(offset) === this.high && view.getInt32(offset + 2) === this.low;
  }

  write(view: DataView, offset: number): void {
    view.setUint16(offset, this.high);
    view.setInt32(offset + 2, this.low);
  }

  toString(): string {
    const digits = this.high.toString(16).padStart(4, '0') + (this.low >>> 0).toString(16).padStart(8, '0');
    return digits.replace(/..(?!$)/g, '$&:');
  }
}
