// Asking the kernel about its network, and changing it: netlink(7) and rtnetlink(7).
import { getSystemErrorName } from 'node:util';
import { codedError } from '../../stack/core/errors.js';
import { lastError, type Libc, O_CLOEXEC, O_NONBLOCK } from './libc.js';

const AF_NETLINK = 16;
const SOCK_RAW = 3;
const NETLINK_ROUTE = 0;

const HEADER_BYTES = 16;
const NLMSG_ERROR = 2;
const NLMSG_DONE = 3;
const NLM_F_REQUEST = 0x1;
const NLM_F_ACK = 0x4;
export const NLM_F_DUMP = 0x300;
export const NLM_F_EXCL = 0x200;
export const NLM_F_CREATE = 0x400;
const NLA_TYPE_MASK = 0x3fff;

/** The kernel puts no more than this into one datagram of a dump. */
const DATAGRAM_BYTES = 32 * 1024;

export interface Message {
  readonly type: number;
  /** A structure that depends on the type, and then attributes. */
  readonly body: Buffer;
}

const aligned = (length: number): number => (length + 3) & ~3;

export function attribute(type: number, value: Uint8Array): Buffer {
  const bytes = Buffer.alloc(4 + aligned(value.length));
  bytes.writeUInt16LE(4 + value.length, 0);
  bytes.writeUInt16LE(type, 2);
  bytes.set(value, 4);
  return bytes;
}

export function readAttributes(bytes: Buffer): Map<number, Buffer> {
  const attributes = new Map<number, Buffer>();
  for (let at = 0; at + 4 <= bytes.length; at += aligned(Math.max(4, bytes.readUInt16LE(at)))) {
    attributes.set(bytes.readUInt16LE(at + 2) & NLA_TYPE_MASK, bytes.subarray(at + 4, at + bytes.readUInt16LE(at)));
  }
  return attributes;
}

/** A socket that also hears of the changes in `groups`, a mask of RTMGRP_ bits. */
export function openNetlink(libc: Libc, groups = 0): number {
  const fd = libc.tie(libc.socket(AF_NETLINK, SOCK_RAW | O_NONBLOCK | O_CLOEXEC, NETLINK_ROUTE));
  const address = Buffer.from(Uint32Array.of(AF_NETLINK, 0, groups).buffer);
  if (fd >= 0 && libc.bind(fd, address, address.length) >= 0) return fd;
  const code = lastError(libc);
  if (fd >= 0) libc.close(fd);
  throw codedError(code, `cannot open a netlink socket (${code})`);
}

export function sendRequest(libc: Libc, fd: number, type: number, flags: number, ...parts: Buffer[]): boolean {
  const request = Buffer.concat([Buffer.alloc(HEADER_BYTES), ...parts]);
  request.writeUInt32LE(request.length, 0);
  request.writeUInt16LE(type, 4);
  request.writeUInt16LE(NLM_F_REQUEST | flags, 6);
  return libc.send(fd, request, request.length, 0) >= 0;
}

/** Those of the next datagram. Null if there is none, with the reason in errno. */
export function receiveMessages(libc: Libc, fd: number): Message[] | null {
  const bytes = Buffer.allocUnsafe(DATAGRAM_BYTES);
  const length = libc.recv(fd, bytes, bytes.length, 0);
  if (length < 0) return null;
  const messages = [];
  for (let at = 0; at + HEADER_BYTES <= length; at += aligned(Math.max(HEADER_BYTES, bytes.readUInt32LE(at)))) {
    const end = Math.min(at + bytes.readUInt32LE(at), length);
    messages.push({ type: bytes.readUInt16LE(at + 4), body: bytes.subarray(at + HEADER_BYTES, end) });
  }
  return messages;
}

/** The error, such as EPERM, with which a request was refused. */
export function refusalIn({ type, body }: Message): string | null {
  const status = type === NLMSG_ERROR || type === NLMSG_DONE ? body.readInt32LE(0) : 0;
  return status < 0 ? getSystemErrorName(status) : null;
}

/** Makes one request, which the kernel answers before the call returns. A refusal is thrown, with its `code`. */
export function ask(libc: Libc, type: number, flags: number, ...parts: Buffer[]): Buffer[] {
  const failure = (code: string): Error => codedError(code, `the kernel refuses a netlink request (${code})`);
  const fd = openNetlink(libc);
  try {
    if (!sendRequest(libc, fd, type, flags | NLM_F_ACK, ...parts)) throw failure(lastError(libc));
    for (const answers = []; ;) {
      const messages = receiveMessages(libc, fd);
      if (messages === null) throw failure(lastError(libc));
      for (const message of messages) {
        const refusal = refusalIn(message);
        if (refusal !== null) throw failure(refusal);
        if (message.type === NLMSG_ERROR || message.type === NLMSG_DONE) return answers;
        answers.push(message.body);
      }
    }
  } finally {
    libc.close(fd);
  }
}
