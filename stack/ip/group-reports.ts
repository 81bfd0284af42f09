// Telling routers and switches which groups we are in: IGMPv3 (RFC 3376 §5, §7.2) and MLDv2 (RFC 3810 §6, §8.2), which
// differ only in their messages. Versions are numbered as IGMP's: MLDv1 is 2 here, and MLDv2 is 3.
import { Timer } from '../core/timers.js';
import type { Address } from '../net/address.js';
import {
  ALLOW_NEW_SOURCES,
  BLOCK_OLD_SOURCES,
  CHANGE_TO_EXCLUDE,
  CHANGE_TO_INCLUDE,
  type GroupRecord,
  MODE_IS_EXCLUDE,
  MODE_IS_INCLUDE,
} from './group-records.js';
import type { Filter, Groups } from './groups.js';
import type { Link } from './link.js';

// RFC 3376 §8.
const ROBUSTNESS = 2;
const UNSOLICITED_REPORT_MS = 1000;
const OLDER_QUERIER_MS = ROBUSTNESS * 125_000 + 10_000;
/** RFC 3376 §9.1. If queries name more sources than this, the answer is about the whole group. */
const MOST_QUERIED_SOURCES = 256;

export interface GroupProtocol {
  readonly allHosts: Address;
  isReported(group: Address): boolean;
  sendRecords(link: Link, records: GroupRecord[]): void;
  sendOlder(link: Link, version: 1 | 2, group: Address, isMember: boolean): void;
}

export interface Query {
  readonly version: 1 | 2 | 3;
  /** Null in a general query. */
  readonly group: Address | null;
  readonly sources: readonly Address[];
  readonly longestDelayMs: number;
  /** The querier's, or 0. */
  readonly robustness: number;
}

/** How many more reports must tell of a group's new mode, and of each source that has come or gone. */
interface Change {
  mode: number;
  readonly sources: Map<Address, number>;
}

/** A query about one group that waits for its answer. No sources stand for the whole group. */
interface Question {
  readonly timer: Timer<Address>;
  readonly sources: Set<Address>;
}

export class GroupReports {
  private robustness = ROBUSTNESS;
  private readonly olderQuerierUntil = { 1: -Infinity, 2: -Infinity };
  private readonly changes = new Map<Address, Change>();
  private readonly questions = new Map<Address, Question>();
  private readonly changeTimer: Timer<undefined>;
  private readonly generalTimer: Timer<undefined>;

  constructor(
    private readonly link: Link,
    private readonly groups: Groups,
  ) {
    const { timers } = link.version.core.scheduler;
    this.changeTimer = new Timer(timers, undefined, () => this.reportChanges([...this.changes.keys()]));
    this.generalTimer = new Timer(timers, undefined, () => this.answerGeneralQuery());
  }

  /** §5.1. */
  onChange(group: Address, before: Filter): void {
    if (this.link.isLoopback || !this.protocol.isReported(group)) return;
    const after = this.groups.filterOf(group);
    const change = this.changes.get(group) ?? { mode: 0, sources: new Map<Address, number>() };
    if (before !== 'all' && after !== 'all') {
      const differing = [...before, ...after].filter((source) => before.has(source) !== after.has(source));
      if (differing.length === 0) return;
      for (const source of differing) change.sources.set(source, this.robustness);
    } else {
      if (before === after) return;
      change.mode = this.robustness;
      change.sources.clear();
    }
    if (!this.groups.has(group)) this.dropQuestion(group);
    this.changes.set(group, change);
    this.reportChanges([group]);
  }

  /** §5.2. */
  onQuery({ version, group, sources, longestDelayMs, robustness }: Query): void {
    const { core } = this.link.version;
    if (version !== 3 && (group === null || this.link.version.family === 6)) this.noteOlderQuerier(version);
    this.robustness = robustness || this.robustness;
    const dueAt = core.scheduler.now + core.randomDelay(longestDelayMs);
    if (this.generalTimer.deadline <= dueAt) return;
    if (group === null && this.version === 3) this.generalTimer.startAt(dueAt);
    else if (group !== null) this.ask(group, this.version === 3 ? sources : [], dueAt);
    else
      for (const each of this.groups.all()) this.ask(each, [], core.scheduler.now + core.randomDelay(longestDelayMs));
  }

  /** To an older querier, one member's report speaks for all (RFC 2236 §3). */
  onOlderReport(group: Address): void {
    if (this.version !== 3) this.dropQuestion(group);
  }

  stop(): void {
    this.changes.clear();
    this.changeTimer.dispose();
    this.generalTimer.dispose();
    for (const group of this.questions.keys()) this.dropQuestion(group);
  }

  private get protocol(): GroupProtocol {
    return this.link.version.groupProtocol;
  }

  private get version(): 1 | 2 | 3 {
    const { now } = this.link.version.core.scheduler;
    return now < this.olderQuerierUntil[1] ? 1 : now < this.olderQuerierUntil[2] ? 2 : 3;
  }

  private noteOlderQuerier(version: 1 | 2): void {
    if (version < this.version) this.stop();
    this.olderQuerierUntil[version] = this.link.version.core.scheduler.now + OLDER_QUERIER_MS;
  }

  private reportChanges(groups: Address[]): void {
    const { version, protocol, link } = this;
    const records = groups.flatMap((group) => this.takeChangeRecords(group));
    if (version === 3) protocol.sendRecords(link, records);
    else for (const group of groups) protocol.sendOlder(link, version, group, this.groups.has(group));
    if (this.changes.size > 0 && !this.changeTimer.running) {
      this.changeTimer.start(link.version.core.randomDelay(UNSOLICITED_REPORT_MS));
    }
  }

  private takeChangeRecords(group: Address): GroupRecord[] {
    const change = this.changes.get(group);
    if (change === undefined) return [];
    const filter = this.groups.filterOf(group);
    const records = [];
    if (change.mode > 0 || filter === 'all') {
      change.mode--;
      records.push(recordOf(group, filter, CHANGE_TO_INCLUDE, CHANGE_TO_EXCLUDE));
    } else {
      const changed = [...change.sources.keys()];
      const allow = { type: ALLOW_NEW_SOURCES, group, sources: changed.filter((source) => filter.has(source)) };
      const block = { type: BLOCK_OLD_SOURCES, group, sources: changed.filter((source) => !filter.has(source)) };
      records.push(...[allow, block].filter(({ sources }) => sources.length > 0));
      for (const [source, left] of change.sources) {
        if (left > 1) change.sources.set(source, left - 1);
        else change.sources.delete(source);
      }
    }
    if (change.mode <= 0 && change.sources.size === 0) this.changes.delete(group);
    return records;
  }

  private ask(group: Address, sources: readonly Address[], dueAt: number): void {
    if (!this.groups.has(group) || !this.protocol.isReported(group)) return;
    const pending = this.questions.get(group);
    const { timers } = this.link.version.core.scheduler;
    const question = pending ?? { timer: new Timer(timers, group, this.answer), sources: new Set<Address>() };
    const isForWholeGroup = sources.length === 0 || pending?.sources.size === 0;
    for (const source of sources) question.sources.add(source);
    if (isForWholeGroup || question.sources.size > MOST_QUERIED_SOURCES) question.sources.clear();
    question.timer.startAt(Math.min(question.timer.deadline, dueAt));
    this.questions.set(group, question);
  }

  private readonly answer = (group: Address): void => {
    const { version, protocol, link } = this;
    const filter = this.groups.filterOf(group);
    const asked = [...(this.questions.get(group)?.sources ?? [])];
    const sources = asked.filter((source) => filter === 'all' || filter.has(source));
    this.dropQuestion(group);
    if (version !== 3) protocol.sendOlder(link, version, group, true);
    else if (asked.length === 0) protocol.sendRecords(link, [this.currentState(group)]);
    else if (sources.length > 0) protocol.sendRecords(link, [{ type: MODE_IS_INCLUDE, group, sources }]);
  };

  private answerGeneralQuery(): void {
    const reported = this.groups.all().filter((group) => this.protocol.isReported(group));
    this.protocol.sendRecords(
      this.link,
      reported.map((group) => this.currentState(group)),
    );
  }

  private currentState(group: Address): GroupRecord {
    return recordOf(group, this.groups.filterOf(group), MODE_IS_INCLUDE, MODE_IS_EXCLUDE);
  }

  private dropQuestion(group: Address): void {
    this.questions.get(group)?.timer.dispose();
    this.questions.delete(group);
  }
}

/** "Every source" is written as "exclude none". */
function recordOf(group: Address, filter: Filter, include: number, exclude: number): GroupRecord {
  return filter === 'all' ? { type: exclude, group, sources: [] } : { type: include, group, sources: [...filter] };
}
