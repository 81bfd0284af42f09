// The two ways to a name server (RFC 1035 §4.2). Neither calls its listener from within a call.
import type { ErrorCode } from '../core/errors.js';
import { Task } from '../core/tasks.js';
import { anyAddress, familyOf } from '../net/address.js';
import { connect } from '../tcp/opening/handshake.js';
import type { Tcp } from '../tcp/tcp.js';
import { close, receive, send, setReading } from '../tcp/user.js';
import type { Udp } from '../udp/udp.js';
import type { Server } from './servers.js';

const LENGTH_BYTES = 2;

export interface Transport {
  send(query: Buffer): void;
  close(): void;
}

export interface Listener {
  onMessage(bytes: Buffer): void;
  onUnreachable(): void;
}

/** A socket with a random port, which hears only that server (RFC 5452 §9). */
export function overUdp(udp: Udp, { address, port }: Server, listener: Listener): Transport {
  let isOpen = true;
  const wakeup = new Task(udp.core.scheduler.upcalls, undefined, () => {
    for (let datagram; (datagram = endpoint.receive()) !== null;) listener.onMessage(datagram.data);
    if (isOpen && isLasting(endpoint.error)) listener.onUnreachable();
  });
  const endpoint = udp.open(wakeup, false);
  const refusal = udp.bind(endpoint, anyAddress(familyOf(address)), 0) ?? udp.connect(endpoint, address, port);
  return {
    send(query) {
      const error = refusal ?? udp.send(endpoint, query, address, port);
      if (!isLasting(error)) return;
      endpoint.error = error;
      wakeup.schedule();
    },
    close() {
      isOpen = false;
      udp.close(endpoint);
    },
  };
}

/** A full queue, or a neighbour that does not answer, is a loss like any other. */
function isLasting(error: ErrorCode | null): boolean {
  return error !== null && error !== 'ENOBUFS' && error !== 'EHOSTUNREACH';
}

/** A connection for one query and one reply, each after its length. */
export function overTcp(tcp: Tcp, { address, port }: Server, listener: Listener): Transport {
  const localAddress = anyAddress(familyOf(address));
  const opened = connect(tcp, { localAddress, localPort: 0, remoteAddress: address, remotePort: port });
  const tcb = typeof opened === 'string' ? null : opened;
  let isOpen = true;
  let [unsent, received] = [Buffer.alloc(0), Buffer.alloc(0)];
  const end = (): number => (received.length < LENGTH_BYTES ? Infinity : LENGTH_BYTES + received.readUInt16BE());

  const wakeup = new Task(tcp.core.scheduler.upcalls, undefined, () => {
    if (!isOpen) return;
    if (tcb?.state === 'ESTABLISHED') unsent = unsent.subarray(send(tcb, unsent, 0));
    for (let bytes; tcb !== null && received.length < end() && (bytes = receive(tcb)) !== null;) {
      received = Buffer.concat([received, bytes]);
    }
    if (received.length >= end()) listener.onMessage(received.subarray(LENGTH_BYTES, end()));
    else if (tcb === null || tcb.finReceived || tcb.state === 'CLOSED') listener.onUnreachable();
  });
  if (tcb !== null) {
    tcb.wakeup = wakeup;
    setReading(tcb, true);
  }
  return {
    send(query) {
      unsent = Buffer.concat([Buffer.of(query.length >> 8, query.length), query]);
      wakeup.schedule();
    },
    close() {
      if (isOpen && tcb !== null) close(tcb, false);
      isOpen = false;
    },
  };
}
