// One JSON line for each flow. A guest cannot fill the disk at will, and a slow disk holds up no traffic.
import type { Logger } from '../../stack/core/log.js';
import type { FlowRecord } from '../records.js';
import { OutputFile } from './file.js';

const BURST_LINES = 50_000;
const LINES_PER_SECOND = 1000;

export class FlowLog {
  private readonly file: OutputFile;
  private allowance = BURST_LINES;
  private countedAt = performance.now();
  private leftOut = 0;

  constructor(
    path: string,
    private readonly logger: Logger | undefined,
  ) {
    this.file = new OutputFile(path, 'flow log', 'append', logger);
  }

  write(record: FlowRecord): void {
    const now = performance.now();
    this.allowance = Math.min(BURST_LINES, this.allowance + ((now - this.countedAt) * LINES_PER_SECOND) / 1000);
    this.countedAt = now;
    if (this.allowance >= 1 && this.file.write(`${JSON.stringify(record)}\n`)) this.allowance--;
    else if (this.leftOut++ === 0) this.logger?.warn({}, 'too many flows for the flow log: lines are left out');
  }

  close(): Promise<void> {
    if (this.leftOut > 0) this.logger?.warn({ lines: this.leftOut }, 'lines were left out of the flow log');
    return this.file.close();
  }
}
