// The C library's calls for the host's sockets, and struct sockaddr.
import { type Address, isIpv6, writeAddress } from '../../../stack/net/address.js';
import { readIpv6, zoneOf } from '../../../stack/net/ipv6-address.js';
import { type Libc, loadLibc } from '../libc.js';

export const AF_INET = 2;
export const AF_INET6 = 10;
export const SOCK_STREAM = 1;
export const SOCK_DGRAM = 2;
export const SOL_SOCKET = 1;
export const SO_ERROR = 4;
const SOCKADDR_BYTES = 28;

export interface SocketCalls extends Libc {
  readonly connect: (fd: number, address: number, length: number) => number;
  readonly shutdown: (fd: number, how: number) => number;
  readonly getsockopt: (fd: number, level: number, option: number, value: Uint8Array, length: Uint8Array) => number;
  /** These take the address of the array of struct mmsghdr. */
  readonly sendmmsg: (fd: number, messages: number, count: number, flags: number) => number;
  readonly recvmmsg: (fd: number, messages: number, count: number, flags: number, timeout: 0) => number;
  readonly getrlimit: (resource: number, limits: Uint8Array) => number;
  readonly if_nametoindex: (name: string) => number;
}

let loading: Promise<SocketCalls> | undefined;

export function loadSocketCalls(): Promise<SocketCalls> {
  return (loading ??= loadLibc().then((libc) => {
    const library = libc.koffi.load(null);
    return {
      ...libc,
      connect: library.func('int connect(int, uintptr_t, unsigned int)'),
      shutdown: library.func('int shutdown(int, int)'),
      getsockopt: library.func('int getsockopt(int, int, int, void *, void *)'),
      sendmmsg: library.func('int sendmmsg(int, uintptr_t, unsigned int, int)'),
      recvmmsg: library.func('int recvmmsg(int, uintptr_t, unsigned int, int, uintptr_t)'),
      getrlimit: library.func('int getrlimit(int, void *)'),
      if_nametoindex: library.func('unsigned int if_nametoindex(const char *)'),
    };
  }));
}

export function domainOf(address: Address): number {
  return isIpv6(address) ? AF_INET6 : AF_INET;
}

const sockaddr = new Uint8Array(SOCKADDR_BYTES);
const view = new DataView(sockaddr.buffer);
let sockaddrAt = 0;

export function connectTo(calls: SocketCalls, fd: number, address: Address, port: number): number {
  sockaddr.fill(0);
  view.setUint16(0, domainOf(address), true);
  view.setUint16(2, port);
  writeAddress(view, isIpv6(address) ? 8 : 4, address);
  if (isIpv6(address) && zoneOf(address) !== '') view.setUint32(24, calls.if_nametoindex(zoneOf(address)), true);
  return calls.connect(fd, (sockaddrAt ||= calls.addressOf(sockaddr)), SOCKADDR_BYTES);
}

export function localAddressOf(calls: SocketCalls, fd: number): Address | null {
  if (calls.getsockname(fd, sockaddr, Uint8Array.of(SOCKADDR_BYTES, 0, 0, 0)) < 0) return null;
  return view.getUint16(0, true) === AF_INET6 ? readIpv6(view, 8, '') : view.getInt32(4);
}

/** Null if the kernel does not know the option. */
export function readOption(calls: SocketCalls, fd: number, option: number, length: number): Buffer | null {
  const value = Buffer.alloc(length);
  return calls.getsockopt(fd, SOL_SOCKET, option, value, Uint8Array.of(length, 0, 0, 0)) < 0 ? null : value;
}
