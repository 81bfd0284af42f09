// Readiness of a descriptor on Node's own event loop. koffi does not document this call, so it is used only here.
import process from 'node:process';
import { isMainThread } from 'node:worker_threads';
import type { Libc } from './libc.js';
import { type PollCallback, ThreadPoll } from './thread-poll.js';

/** What koffi's types say of a PollCallback. */
type DeclaredCallback = () => void;

export interface Watcher {
  onReadable(): void;
  onWritable(): void;
  /** The descriptor has an error, and is watched no longer. */
  onError(): void;
  /** The process is ending: this is the last chance to write. */
  onExit?(): void;
}

/** koffi's handle stops without a word when it is garbage-collected, so each open one is held here. */
const openPolls = new Map<Poll, Watcher>();

// Node turns its event loop once more while it shuts down, and a callback then would abort the process.
process.on('exit', () => {
  for (const [poll, watcher] of openPolls) {
    watcher.onExit?.();
    poll.close();
  }
});

/** It does not keep the process alive: the stack decides that. */
export class Poll {
  private readonly handle: ReturnType<Libc['koffi']['node']['poll']> | ThreadPoll;
  private readonly callback: PollCallback;

  constructor(libc: Libc, fd: number, watcher: Watcher) {
    const notify: PollCallback = (status, events) => {
      if (!openPolls.has(this)) return;
      if (status < 0) watcher.onError();
      else if (events.writable) watcher.onWritable();
      else if (events.readable) watcher.onReadable();
    };
    // koffi calls outside any callback scope of Node's. There an exception is never reported, and the first native
    // callback (of TLS, say) runs all pending ticks in the middle of its caller. A tick comes in this same pass of the
    // event loop, and has a scope.
    this.callback = (status, events) => process.nextTick(notify, status, events);
    this.handle = isMainThread
      ? libc.koffi.node.poll(fd, { readable: true }, this.callback as DeclaredCallback)
      : new ThreadPoll(libc, fd, notify);
    this.handle.unref();
    openPolls.set(this, watcher);
  }

  /** Watches for input, and if asked for room to write too. */
  watch(writable: boolean): void {
    // A closed handle would crash the process.
    if (openPolls.has(this)) this.handle.start({ readable: true, writable }, this.callback as DeclaredCallback);
  }

  close(): void {
    if (openPolls.delete(this)) this.handle.close();
  }
}
