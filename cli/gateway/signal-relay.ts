// Passing signals on to a command, once each.
import { type ChildProcess, spawn } from 'node:child_process';
import { shareStopsWith } from './job-control.js';
import { readStatus } from './processes.js';

const STOPPING = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;
/** With those that would otherwise end us, and leave the command behind. */
const PASSED_ON = [
  ...STOPPING,
  ...(['SIGUSR1', 'SIGUSR2', 'SIGALRM', 'SIGWINCH', 'SIGABRT', 'SIGVTALRM', 'SIGXCPU', 'SIGIO', 'SIGPWR'] as const),
];

/**
 * A terminal's Ctrl-C goes to the whole process group, so the command has had it already, and to many programs a second
 * one means "stop at once". Node cannot see who sent a signal. An idle member of the group can tell, by dying of it.
 */
class Witness {
  private readonly cat = spawn('/bin/sh', ['-c', 'ulimit -c 0; trap "" TSTP; exec cat'], {
    stdio: ['pipe', 'pipe', 'ignore'],
    cwd: '/',
  });
  private readonly death = new Promise<string | null>((resolve) => {
    this.cat.on('error', () => resolve(null)).on('exit', (_, signal) => resolve(signal));
  });

  /** The signal that has ended it, if any. It is of no further use. */
  testify(): Promise<string | null> {
    this.cat.stdin.on('error', () => undefined).end();
    return this.death;
  }
}

export class SignalRelay {
  private witness: Witness | null = new Witness();
  private child: ChildProcess | null = null;
  private readonly early: NodeJS.Signals[] = [];
  private onStop = (): void => undefined;

  constructor() {
    for (const signal of PASSED_ON) process.on(signal, () => void this.onSignal(signal));
  }

  passTo(child: ChildProcess): void {
    this.child = child;
    shareStopsWith(child);
    for (const signal of this.early) child.kill(signal);
  }

  /** For once the command has ended. */
  nextStop(): Promise<void> {
    return new Promise((resolve) => (this.onStop = resolve));
  }

  close(): void {
    void this.witness?.testify();
    this.witness = null;
  }

  private async onSignal(signal: NodeJS.Signals): Promise<void> {
    const { child, witness } = this;
    if (witness === null) return;
    if ((STOPPING as readonly string[]).includes(signal)) this.onStop();
    if (child === null) this.early.push(signal);
    this.witness = new Witness();
    const wasForGroup = (await witness.testify()) === signal;
    if (!wasForGroup || readStatus(child?.pid ?? 0)?.group !== readStatus(process.pid)?.group) child?.kill(signal);
  }
}
