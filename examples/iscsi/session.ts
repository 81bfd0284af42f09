import { Command, type Outcome, type Request } from './command.js';
import type { Connection } from './connection.js';
import { hex, named } from './format.js';
import { Loan } from './loan.js';
import type { Parameters } from './parameters.js';
import { type Fields, Flag, IMMEDIATE, NO_TAG, Opcode, Pdu, protocolError } from './pdu.js';

const PING_AFTER_SECONDS = 5;
/** Long, as a disk may have a large cache to flush. */
const LONGEST_TASK_SECONDS = 120;
const ASKED_TO_LEAVE = 'the target asked us to log out';

const AsyncEvent = { scsi: 0, logOut: 1, renegotiate: 4, vendor: 255 } as const;
const FATAL_EVENTS = {
  2: 'it is dropping the connection',
  3: 'it is dropping the session',
  5: 'it is aborting all commands',
};
const REJECT_REASONS = {
  0x04: 'protocol error',
  0x05: 'command not supported',
  0x06: 'too many immediate commands',
  0x07: 'task in progress',
  0x09: 'invalid PDU field',
  0x0a: 'out of resources',
  0x0c: 'waiting for logout',
};

/** A request that awaits its answer. */
interface Task {
  seconds: number;
  command?: Command;
  receive(pdu: Pdu): void;
  reject(error: Error): void;
}

/** The full feature phase of a connection that has logged in: any number of tasks at once, told apart by their tags. */
export class Session {
  readonly #tasks = new Map<number, Task>();
  /** Commands that wait for the target's window to open, by their tags. */
  readonly #waiting = new Map<number, Command>();
  #lastTag = 0;
  /** For how long running commands may go on, once the target has asked for a logout. */
  #secondsLeft = Infinity;
  #loggingOut: Promise<void> | null = null;

  constructor(
    readonly connection: Connection,
    readonly parameters: Parameters,
  ) {
    connection.onSecond = (silentSeconds) => this.#onSecond(silentSeconds);
    void this.#receiveAll();
  }

  /** Runs a SCSI command. However it ends, the stack has let go of `dataOut` by then. */
  async execute(request: Request): Promise<Outcome> {
    if (this.#askedToLeave) throw new Error(ASKED_TO_LEAVE);
    const loan = request.dataOut === undefined ? null : new Loan(request.dataOut);
    try {
      const tag = this.#newTag();
      const command = new Command(this.connection, this.parameters, tag, request, loan);
      const outcome = this.#answer(
        tag,
        (pdu) => {
          if (this.#waiting.has(tag)) throw protocolError('it answered a command that was not sent yet');
          return command.receive(pdu);
        },
        command,
      );
      this.#waiting.set(tag, command);
      this.#startWaiting();
      return await outcome;
    } finally {
      await loan?.recall();
    }
  }

  /** RFC 7143 §11.18 */
  async ping(): Promise<void> {
    await this.#ask(Opcode.nopOut, { transferTag: NO_TAG }, Opcode.nopIn);
  }

  /** §11.14, with reason 0: close the session. */
  logout(): Promise<void> {
    return (this.#loggingOut ??= this.#logOut());
  }

  get #askedToLeave(): boolean {
    return this.#secondsLeft < Infinity;
  }

  async #logOut(): Promise<void> {
    try {
      const response = (await this.#ask(Opcode.logout, {}, Opcode.logoutResponse)).get('response');
      if (response !== 0) throw new Error(`logout refused with response ${hex(response)}`);
    } finally {
      this.connection.close(this.#askedToLeave ? ASKED_TO_LEAVE : 'the session is closed');
    }
  }

  #newTag(): number {
    if (this.connection.failure !== null) throw this.connection.failure;
    return (this.#lastTag = (this.#lastTag + 1) % NO_TAG);
  }

  #ask(opcode: number, fields: Fields, answerOpcode: number): Promise<Pdu> {
    const taskTag = this.#newTag();
    this.connection.send(Pdu.create(opcode | IMMEDIATE, { ...fields, flags: Flag.final, taskTag }));
    return this.#answer(taskTag, (pdu) => {
      if (pdu.opcode === answerOpcode) return pdu;
      throw protocolError(`it answered opcode ${hex(opcode)} with ${hex(pdu.opcode)}`);
    });
  }

  /** Hands each PDU with this tag to `take`, until that gives a result. */
  #answer<T>(tag: number, take: (pdu: Pdu) => T | null, command?: Command): Promise<T> {
    return new Promise((resolve, reject) => {
      const receive = (pdu: Pdu): void => {
        const result = take(pdu);
        if (result === null) return;
        this.#tasks.delete(tag);
        resolve(result);
      };
      this.#tasks.set(tag, { seconds: 0, command, receive, reject });
    });
  }

  #startWaiting(): void {
    for (const [tag, command] of this.#waiting) {
      if (!this.connection.windowIsOpen || this.#loggingOut !== null) return;
      this.#waiting.delete(tag);
      command.start();
    }
  }

  /** At error recovery level 0, whatever goes wrong here ends the session, and every task with it. */
  async #receiveAll(): Promise<void> {
    try {
      for (;;) {
        this.#dispatch(await this.connection.receive((pdu) => this.#place(pdu)));
        this.#startWaiting();
        this.#leaveIfDue();
      }
    } catch (error) {
      const failure = this.connection.fail(error as Error);
      for (const task of this.#tasks.values()) task.reject(failure);
    }
  }

  #place(pdu: Pdu): Buffer | undefined {
    const tag = pdu.get('taskTag');
    const isData = pdu.opcode === Opcode.dataIn && !this.#waiting.has(tag);
    return isData ? this.#tasks.get(tag)?.command?.placeDataIn(pdu) : undefined;
  }

  #dispatch(pdu: Pdu): void {
    const task = this.#tasks.get(pdu.get('taskTag'));
    if (pdu.opcode === Opcode.reject) {
      throw new Error(`the target rejected a request: ${named(REJECT_REASONS, pdu.get('reason'))}`);
    }
    if (pdu.opcode === Opcode.asyncMessage) this.#onAsyncEvent(pdu);
    else if (pdu.opcode === Opcode.nopIn && pdu.get('taskTag') === NO_TAG) this.#onPing(pdu);
    else if (task !== undefined) task.receive(pdu);
    else throw protocolError(`opcode ${hex(pdu.opcode)} came for a task that we do not have`);
  }

  /** §11.19: without a transfer tag, a NOP-In only brings the command window. */
  #onPing(ping: Pdu): void {
    const transferTag = ping.get('transferTag');
    if (transferTag === NO_TAG) return;
    const echo = { transferTag, lun: ping.get('lun'), lowerLunLevels: ping.get('lowerLunLevels') };
    this.connection.send(Pdu.create(Opcode.nopOut | IMMEDIATE, { ...echo, flags: Flag.final, taskTag: NO_TAG }));
  }

  /** §11.9.1. A logout also honours a request to renegotiate. */
  #onAsyncEvent(pdu: Pdu): void {
    const event = pdu.get('asyncEvent');
    if (event === AsyncEvent.scsi || event === AsyncEvent.vendor) return;
    if (event === AsyncEvent.logOut || event === AsyncEvent.renegotiate)
      this.#prepareToLeave(pdu.get('secondsToLeave'));
    else throw new Error(`the target gave notice: ${named(FATAL_EVENTS, event)}`);
  }

  #prepareToLeave(seconds: number): void {
    // A second is kept for the logout's way. A limit of 0 has passed already, so the commands get until the next tick.
    this.#secondsLeft = Math.min(this.#secondsLeft, seconds === 0 ? 1 : seconds - 1);
    for (const tag of this.#waiting.keys()) {
      this.#tasks.get(tag)?.reject(new Error(ASKED_TO_LEAVE));
      this.#tasks.delete(tag);
    }
    this.#waiting.clear();
  }

  /** The commands that this cuts short report it. */
  #leaveIfDue(): void {
    if (this.#askedToLeave && (this.#tasks.size === 0 || this.#secondsLeft <= 0)) this.logout().catch(() => undefined);
  }

  /** A ping tells a slow disk from a dead target. If it fails, so does every task, and those report it. */
  #onSecond(silentSeconds: number): void {
    this.#secondsLeft--;
    this.#leaveIfDue();
    // §11.14: no request follows a logout.
    if (silentSeconds === PING_AFTER_SECONDS && this.#loggingOut === null) this.ping().catch(() => undefined);
    for (const task of this.#tasks.values()) {
      if (++task.seconds < LONGEST_TASK_SECONDS) continue;
      this.connection.fail(new Error(`the target left a command unfinished for ${LONGEST_TASK_SECONDS} s`));
    }
  }
}
