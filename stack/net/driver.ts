import type { Mbuf } from '../../mbuf/internal.js';
import type { Environment } from '../core/environment.js';

/** What `stack.attach` takes. See docs/drivers.md. */
export interface Driver {
  open(port: DriverPort): Device | Promise<Device>;
  /** @internal The clock of a simulated link, for a stack that is made to go on it. */
  readonly environment?: Environment;
}

/**
 * `sent` and `failed`: the driver has taken the frame, and frees it. `busy`: the frame is untouched and still the
 * stack's, which queues it until `port.resume()`.
 */
export type TransmitResult = 'sent' | 'failed' | 'busy';

/** An open Ethernet device. */
export interface Device {
  readonly name: string;
  readonly mtu: number;
  /** The CSUM_ flags that `transmit` honours; becomes ifi_hwassist. */
  readonly hwassist: number;
  transmit(frame: Mbuf): TransmitResult;
  /**
   * Sends several frames at once, from `first` on along m_nextpkt, and returns how many. They stay the stack's, which
   * frees them. After 0, `first` goes to `transmit`.
   */
  transmitMany?(first: Mbuf): number;
  /** The multicast MAC addresses to receive from now on, for a device that filters them. */
  setGroups?(macs: string[]): void;
  close(): void | Promise<void>;
}

/** The stack, as a driver sees it. */
export interface DriverPort {
  /** The interface's own Ethernet address. */
  readonly mac: string;
  /** Gives the stack a received frame: a chain with a packet header. It is processed soon, never within the call. */
  input(frame: Mbuf): void;
  /** Calls `receive`, and then at once processes whatever it gave to `input`. For a device's own event callback. */
  batch(receive: () => void): void;
  /** As `batch`, but while frames follow each other closely, `receive` is called again. It says if it had any. */
  poll(receive: () => boolean): void;
  /** Counts a frame that was lost before it reached `input`. */
  inputError(): void;
  /** The device is no longer busy. */
  resume(): void;
  /** The carrier, the MTU, or what is at the link's other end has changed. */
  linkChanged?(link: { up?: boolean; mtu?: number }): void;
  /** The device is gone for good. The stack detaches it and emits the error. */
  fail(error: Error): void;
}
