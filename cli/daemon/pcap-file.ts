// --pcap
import {
  closeSync,
  constants,
  fchownSync,
  fstat,
  fstatSync,
  ftruncateSync,
  lstatSync,
  openSync,
  rmSync,
  type Stats,
  statSync,
  write,
} from 'node:fs';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { isatty } from 'node:tty';
import { promisify } from 'node:util';
import { FILE_HEADER_BYTES } from '../../stack/net/pcap.js';
import type { Owner } from '../control/places.js';
import { codeOf, Failure, reasonOf, usageFailure } from '../failure.js';
import { measureRecords } from '../pcap-records.js';
import type { Daemon } from './context.js';
import { withinGrace } from './grace.js';
import { limitedWarning, type Warning } from './logger.js';

const { O_NOCTTY, O_NOFOLLOW, O_RDWR, O_WRONLY } = constants;
/** Links to what the daemon was started with, which nobody else can redirect. */
const OWN_DESCRIPTOR = /^\/(dev\/std(out|err)|(dev|proc\/self)\/fd\/\d+)$/;
const writeAt = promisify(write);
const statusOf = promisify(fstat);

const STANDARD_OUTPUT = '-';

/** Whether a capture to `path` goes where a descriptor or another path does, so that any text written there would spoil it. */
export function sharesOutput(path: string | undefined, other: number | string | undefined): boolean {
  if (path === undefined || other === undefined) return false;
  const fileOf = (output: number | string): Stats =>
    typeof output === 'number' ? fstatSync(output) : output === STANDARD_OUTPUT ? fstatSync(1) : statSync(output);
  try {
    const [capture, text] = [fileOf(path), fileOf(other)];
    return capture.dev === text.dev && capture.ino === text.ino && !capture.isCharacterDevice();
  } catch {
    // The file is still to be made, or opening it will say what is wrong.
    return false;
  }
}

export function checkCaptureIsAlone(pcap: string | undefined, logLevel: string | undefined): void {
  if (logLevel === 'silent' || !sharesOutput(pcap, 2)) return;
  throw usageFailure('--pcap goes where the log does, which would spoil it: part them, or use --log-level silent');
}

/** Captures from the moment it is made, but leaves the file as it was until `start`. */
export class PcapFile {
  readonly #kind: 'file' | 'fifo' | 'device';
  readonly #isNew: boolean;
  readonly #fd: number;
  readonly #frames: Readable;
  readonly #warn: Warning;
  readonly #closed = new AbortController();
  #copying: Promise<void> | null = null;
  /** Of the file, which ends with a whole record. */
  #length = 0;

  constructor(
    private readonly daemon: Daemon,
    private readonly path: string,
    owner: Owner,
  ) {
    try {
      // A socket, which is what a Node program gives its children for a pipe, cannot be opened again by its name.
      const isInherited = path === STANDARD_OUTPUT || (sharesOutput(path, 1) && fstatSync(1).isSocket());
      this.#isNew = !isInherited && lstatSync(path, { throwIfNoEntry: false }) === undefined;
      if (isInherited) this.#fd = 1;
      else this.#fd = this.#isNew ? createPrivate(path, owner) : openExisting(path);
      this.#kind = kindOf(fstatSync(this.#fd), isInherited);
    } catch (error) {
      throw new Failure(`cannot write the --pcap file ${path}: ${reasonOf(error)}`);
    }
    if (isatty(this.#fd))
      throw usageFailure('pcap is not for a terminal: name a file, or pipe it into "tcpdump -n -r -"');
    this.#warn = limitedWarning(daemon.logger, 'cannot write the --pcap file: frames are left out');
    this.#frames = daemon.stack.capture();
  }

  start(): void {
    if (this.#kind === 'file') ftruncateSync(this.#fd);
    this.#copying = this.#kind === 'fifo' ? this.#copyToFifo() : this.#copyToFile();
  }

  /** For after the stack has closed, which ends the capture. */
  async close(): Promise<void> {
    if (this.#copying === null) {
      this.#closeFile();
      if (this.#isNew) rmSync(this.path, { force: true });
    } else {
      await withinGrace(this.#copying);
    }
    // A file that is only slow goes on for as long as the process does.
    if (this.#copying === null || this.#kind === 'fifo') this.#frames.destroy();
    this.#closed.abort();
  }

  #closeFile(): void {
    if (this.#fd !== 1) closeSync(this.#fd);
  }

  /** A socket waits for a stalled reader without holding a thread, which nothing could then stop. */
  async #copyToFifo(): Promise<void> {
    const fifo = this.#fd === 1 ? process.stdout : new Socket({ fd: this.#fd, readable: false });
    await pipeline(this.#frames, fifo, { signal: this.#closed.signal }).catch((error: unknown) => {
      if (codeOf(error) === 'EPIPE')
        this.daemon.logger.warn({}, 'the reader of --pcap has gone: the capture has ended');
    });
  }

  async #copyToFile(): Promise<void> {
    let header: Buffer | undefined;
    for await (const bytes of this.#frames as AsyncIterable<Buffer>) {
      const records = header === undefined ? bytes.subarray(FILE_HEADER_BYTES) : bytes;
      header ??= Buffer.from(bytes.subarray(0, FILE_HEADER_BYTES));
      if (await this.#wasEmptied()) this.#length = 0;
      const written = (this.#length > 0 || (await this.#append(header))) && (await this.#append(records));
      if (!written) this.daemon.counters.pcapUnwritten += measureRecords(records).count;
    }
    this.#closeFile();
  }

  /** Log rotation copies a file, and then empties it. */
  async #wasEmptied(): Promise<boolean> {
    return this.#kind === 'file' && (await statusOf(this.#fd).catch(() => null))?.size === 0;
  }

  /** All or nothing, so the file stays readable, and goes on when the disk has room again. */
  async #append(bytes: Buffer): Promise<boolean> {
    try {
      for (let done = 0; done < bytes.length;) {
        const position = this.#kind === 'file' ? this.#length + done : null;
        done += (await writeAt(this.#fd, bytes, done, bytes.length - done, position)).bytesWritten;
      }
      this.#length += bytes.length;
      return true;
    } catch (error) {
      this.#warn({ file: this.path, error: reasonOf(error) });
      this.#dropPartialWrite();
      return false;
    }
  }

  #dropPartialWrite(): void {
    try {
      if (this.#kind === 'file') ftruncateSync(this.#fd, this.#length);
    } catch {
      // A failing disk has been reported.
    }
  }
}

/** A file that the shell has opened is written as a device is: on from where it stands, and never cut. */
function kindOf(status: Stats, isInherited: boolean): 'file' | 'fifo' | 'device' {
  if (status.isFIFO() || status.isSocket()) return 'fifo';
  return status.isFile() && !isInherited ? 'file' : 'device';
}

function createPrivate(path: string, { uid, gid }: Owner): number {
  const fd = openSync(path, 'wx', 0o600);
  try {
    if (uid !== process.geteuid?.()) fchownSync(fd, uid, gid);
    return fd;
  } catch (error) {
    closeSync(fd);
    rmSync(path);
    throw error;
  }
}

/** Whoever can write in the folder could otherwise have root overwrite any file, through a link. */
function openExisting(path: string): number {
  const isLink = lstatSync(path).isSymbolicLink();
  // fifo(7): opened for both, it neither waits for a reader nor breaks when one goes.
  const access = statSync(path).isFIFO() ? O_RDWR : O_WRONLY | O_NOCTTY;
  const fd = openSync(path, isLink ? access : access | O_NOFOLLOW);
  if (!isLink || OWN_DESCRIPTOR.test(path) || !fstatSync(fd).isFile()) return fd;
  closeSync(fd);
  throw new Error('it is a symbolic link; name the file itself');
}
