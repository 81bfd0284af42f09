// The kernel's news of its interfaces, addresses and routes.
import { constants } from 'node:os';
import type { Libc } from './libc.js';
import { type Message, openNetlink, receiveMessages, sendRequest } from './netlink.js';
import { Poll, type Watcher } from './poll.js';

export const RTMGRP_LINK = 0x1;
export const RTMGRP_IPV4_IFADDR = 0x10;
export const RTMGRP_IPV4_ROUTE = 0x40;
export const RTMGRP_IPV6_IFADDR = 0x100;
export const RTMGRP_IPV6_ROUTE = 0x400;

/** So that a storm of changes leaves time for traffic. */
const BATCH_DATAGRAMS = 256;

export interface Listener {
  onMessage(message: Message): void;
  /** News came faster than it was read, and some is lost. */
  onOverflow(): void;
}

export class NetworkEvents implements Watcher {
  private readonly fd: number;
  private readonly poll: Poll;
  private hasOverflowed = false;
  private closed = false;

  constructor(
    private readonly libc: Libc,
    groups: number,
    private readonly listener: Listener,
  ) {
    this.fd = openNetlink(libc, groups);
    this.poll = new Poll(libc, this.fd, this);
  }

  /** The answer comes as news does, so the two keep their order. */
  request(type: number, body: Buffer): void {
    sendRequest(this.libc, this.fd, type, 0, body);
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.poll.close();
    this.libc.close(this.fd);
  }

  onReadable(): void {
    for (let count = 0; count < BATCH_DATAGRAMS && !this.closed; count++) {
      const messages = receiveMessages(this.libc, this.fd);
      if (messages !== null) {
        for (const message of messages) this.listener.onMessage(message);
      } else if (this.libc.errno() === constants.errno.ENOBUFS) {
        this.hasOverflowed = true;
      } else {
        break;
      }
    }
    if (this.hasOverflowed && !this.closed) this.recover();
  }

  onWritable(): void {
    // It is never waited for.
  }

  /** An overflow, which the next read clears. */
  onError(): void {
    this.poll.watch(false);
    this.onReadable();
  }

  /** What is still queued is out of date, and only an empty socket is sure to have room for an answer. */
  private recover(): void {
    this.hasOverflowed = false;
    while (receiveMessages(this.libc, this.fd) !== null || this.libc.errno() === constants.errno.ENOBUFS);
    this.listener.onOverflow();
  }
}
