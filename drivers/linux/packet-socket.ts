// AF_PACKET sockets: packet(7), linux/if_packet.h.
import { codedError } from '../../stack/core/errors.js';
import type { Mac } from '../../stack/net/mac.js';
import { lastError, type Libc, O_CLOEXEC, O_NONBLOCK } from './libc.js';

const AF_PACKET = 17;
const SOCK_RAW = 3;
const ETH_P_ALL = 3;
const ETH_ALEN = 6;

const SOL_SOCKET = 1;
const SO_RCVBUF = 8;
const SO_ATTACH_FILTER = 26;
const SO_RCVBUFFORCE = 33;

const SOL_PACKET = 263;
const PACKET_ADD_MEMBERSHIP = 1;
const PACKET_DROP_MEMBERSHIP = 2;
const PACKET_AUXDATA = 8;
const PACKET_VNET_HDR = 15;
const PACKET_IGNORE_OUTGOING = 23;
const PACKET_MR_MULTICAST = 0;
const PACKET_MR_UNICAST = 3;

/** The default holds only three large segments. */
const RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024;

/** Classic BPF: linux/bpf_common.h. */
const LOAD_WORD = 0x20;
const LOAD_HALF = 0x28;
const JUMP_IF_EQUAL = 0x15;
const JUMP_IF_ANY_SET = 0x45;
const RETURN = 0x06;
const INSTRUCTION_BYTES = 8;

/** A socket that receives nothing until it is bound. */
export function openPacketSocket(libc: Libc, name: string): number {
  const fd = libc.tie(libc.socket(AF_PACKET, SOCK_RAW | O_NONBLOCK | O_CLOEXEC, 0));
  if (fd >= 0) return fd;
  const code = lastError(libc);
  if (code !== 'EPERM') throw codedError(code, `cannot open a packet socket (${code})`);
  throw codedError(code, `using ${name} needs CAP_NET_RAW: run as root; in Docker, add --cap-add NET_RAW`);
}

/** Makes the socket receive what arrives on an interface for `mac`, and its broadcasts and multicasts. */
export function bindPacketSocket(libc: Libc, fd: number, index: number, mac: Mac): void {
  const trySet = (level: number, option: number, value: Buffer): boolean =>
    libc.setsockopt(fd, level, option, value, value.length) >= 0;
  const check = (succeeded: boolean, what: string): void => {
    if (!succeeded) throw codedError(lastError(libc), `the packet socket refuses ${what} (${lastError(libc)})`);
  };
  const address = Buffer.alloc(ETH_ALEN);
  mac.write(new DataView(address.buffer), 0);

  check(trySet(SOL_PACKET, PACKET_VNET_HDR, integer(1)), 'virtio-net headers');
  check(trySet(SOL_PACKET, PACKET_AUXDATA, integer(1)), 'to report VLAN tags');
  check(trySet(SOL_PACKET, PACKET_IGNORE_OUTGOING, integer(1)), 'to ignore outgoing frames, which needs Linux 4.20');
  check(trySet(SOL_SOCKET, SO_ATTACH_FILTER, destinationFilter(libc, address)), 'a filter');
  // The kernel makes the interface promiscuous only if its hardware cannot take one more address.
  check(
    trySet(SOL_PACKET, PACKET_ADD_MEMBERSHIP, membership(index, PACKET_MR_UNICAST, address)),
    `the address ${mac.toString()}`,
  );
  // Without CAP_NET_ADMIN, net.core.rmem_max limits the size.
  const size = integer(RECEIVE_BUFFER_BYTES);
  check(trySet(SOL_SOCKET, SO_RCVBUFFORCE, size) || trySet(SOL_SOCKET, SO_RCVBUF, size), 'a receive buffer');
  const link = linkAddress(index);
  check(libc.bind(fd, link, link.length) >= 0, 'the interface');
}

/** Adds a multicast address to the interface's filter, or takes it out. False if the kernel refuses. */
export function setMembership(libc: Libc, fd: number, index: number, mac: string, isMember: boolean): boolean {
  const request = membership(index, PACKET_MR_MULTICAST, Buffer.from(mac.replaceAll(':', ''), 'hex'));
  const option = isMember ? PACKET_ADD_MEMBERSHIP : PACKET_DROP_MEMBERSHIP;
  return libc.setsockopt(fd, SOL_PACKET, option, request, request.length) >= 0;
}

/** The kernel unbinds the socket for good when its interface is deleted, or leaves the network namespace. */
export function isBoundTo(libc: Libc, fd: number, index: number): boolean {
  const link = linkAddress(0);
  return libc.getsockname(fd, link, integer(link.length)) >= 0 && link.readInt32LE(4) === index;
}

function integer(value: number): Buffer {
  return Buffer.from(Int32Array.of(value).buffer);
}

/** struct sockaddr_ll. Only for ETH_P_ALL does the kernel keep the tag of a VLAN that it does not know. */
function linkAddress(index: number): Buffer {
  const address = Buffer.alloc(20);
  address.writeUInt16LE(AF_PACKET, 0);
  address.writeUInt16BE(ETH_P_ALL, 2);
  address.writeInt32LE(index, 4);
  return address;
}

/** struct packet_mreq. */
function membership(index: number, type: number, address: Buffer): Buffer {
  const request = Buffer.alloc(16);
  request.writeInt32LE(index, 0);
  request.writeUInt16LE(type, 4);
  request.writeUInt16LE(ETH_ALEN, 6);
  address.copy(request, 8);
  return request;
}

/** struct sock_fprog: as a NIC's address filter, so that the host's own traffic does not fill our buffer. */
function destinationFilter(libc: Libc, address: Buffer): Buffer {
  // An operation, its operand, and how many instructions to skip if true and if false.
  const program = [
    [LOAD_HALF, 0, 0, 0],
    [JUMP_IF_ANY_SET, 0x0100, 3, 0],
    [JUMP_IF_EQUAL, address.readUInt16BE(0), 0, 3],
    [LOAD_WORD, 2, 0, 0],
    [JUMP_IF_EQUAL, address.readUInt32BE(2), 0, 1],
    [RETURN, 0xffff_ffff, 0, 0],
    [RETURN, 0, 0, 0],
  ] as const;
  // The instructions follow the structure that points to them, so that one reference keeps both alive.
  const headerBytes = 16;
  const filter = Buffer.alloc(headerBytes + program.length * INSTRUCTION_BYTES);
  filter.writeUInt16LE(program.length, 0);
  filter.writeBigUInt64LE(BigInt(libc.addressOf(filter) + headerBytes), 8);
  program.forEach(([operation, operand, ifTrue, ifFalse], index) => {
    const at = headerBytes + index * INSTRUCTION_BYTES;
    filter.set([operation, 0, ifTrue, ifFalse], at);
    filter.writeUInt32LE(operand, at + 4);
  });
  return filter.subarray(0, headerBytes);
}
