// Domain names (RFC 1035 §3.1, §4.1.4), which DHCP carries as well as DNS.
import dnsPacket from 'dns-packet';

const LONGEST_NAME = 253;

/** A part of the library, which leaves the size of what it has read in `bytes`. Its published types lack these. */
export interface Codec<T> {
  decode: ((bytes: Buffer, at: number) => T) & { bytes: number };
}

const { name: codec } = dnsPacket as unknown as { name: Codec<string> };

/** Null if it is malformed. The root is a dot. */
export function readName(bytes: Buffer, at: number): { name: string; end: number } | null {
  try {
    return { name: codec.decode(bytes, at), end: at + codec.decode.bytes };
  } catch {
    return null;
  }
}

/** Without a dot at its end. Beside letters, digits and hyphens, what service, wildcard and reverse names have. */
export function isHostName(name: string): boolean {
  return name.length <= LONGEST_NAME && name.split('.').every((label) => /^[\w*/-]{1,63}$/.test(label));
}
