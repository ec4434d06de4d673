/* eslint-disable @typescript-eslint/require-await -- Memory answers at once, and the interface asks for promises. */
import type { ErasablePart } from '../event/event.js';
import { HASH_LENGTH, storedCount } from '../integrity/merkle.js';
import {
  AuditRepository,
  type Condition,
  type FoundRow,
  type Group,
  type Grouping,
  type HashAddress,
  type LogReader,
  SCHEMA_VERSION,
  type Selection,
} from '../repository/audit.repository.js';
import {
  bytesOf,
  type Commit,
  type CommitRow,
  type EventRow,
  PART_COLUMNS,
  type SettingRow,
} from '../repository/rows.js';
import { compare, matches, ORDERS } from '../repository/row-matching.js';
import { Mutex } from '../runtime/mutex.js';
import { groupRows } from './memory-queries.js';

const copy = <T extends object>(row: T): T => ({ ...row });
const settingKey = (kind: string, name: string): string => JSON.stringify([kind, name]);

/** A store for tests, which lasts as long as the object does. Rows are copied on the way in and out. */
export class MemoryAuditRepository extends AuditRepository {
  private events: EventRow[] = [];
  private commits: CommitRow[] = [];
  private readonly settings = new Map<string, SettingRow>();
  private version = 0;
  private readonly turns = new Mutex();

  /** Every tenant's events, in the order in which they were stored. */
  allEvents(): EventRow[] {
    return this.events.map(copy);
  }

  /** Forgets everything but the log's id and keys. */
  clear(): void {
    this.events = [];
    this.commits = [];
    for (const [key, { kind }] of this.settings) if (kind !== 'log') this.settings.delete(key);
  }

  append(commits: Commit[]): Promise<string[]> {
    return this.appendInTurn([], async () => commits);
  }

  appendInTurn(_tenants: string[], seal: (reader: LogReader) => Promise<Commit[]>): Promise<string[]> {
    return this.turns.run(async () => {
      const refused: string[] = [];
      for (const commit of await seal(this)) {
        if (this.extendsLog(commit)) this.store(commit);
        else refused.push(commit.tenant);
      }
      return refused;
    });
  }

  async findEvents(tenant: string, selection: Selection): Promise<FoundRow[]> {
    const { where, order, limit, offset = 0, mostBytes = Infinity } = selection;
    const rows = this.select(tenant, where).sort(ORDERS[order ?? 'log']);
    return rows.slice(offset, offset + limit).map((row) => {
      const bytes = bytesOf(row);
      return bytes > mostBytes
        ? { ...row, actor_part: null, content_part: null, withheld: bytes }
        : copy(row);
    });
  }

  async countEvents(tenant: string, where: Condition[]): Promise<number> {
    return this.select(tenant, where).length;
  }

  async groupEvents(tenant: string, where: Condition[], groupings: Grouping[]): Promise<Group[][]> {
    const rows = this.select(tenant, where);
    return groupings.map((grouping) => groupRows(rows, grouping));
  }

  async lastCommit(tenant: string, before = Infinity): Promise<Omit<CommitRow, 'hashes'> | undefined> {
    const last = this.commitsOf(tenant).findLast(({ first_seq }) => first_seq < before);
    return last && { tenant, first_seq: last.first_seq, size: last.size, checkpoint: last.checkpoint };
  }

  async listCommits(tenant: string, from: number, limit: number): Promise<CommitRow[]> {
    const later = this.commitsOf(tenant).filter(({ first_seq }) => first_seq >= from);
    return later.slice(0, limit).map(copy);
  }

  async readHashes(tenant: string, addresses: HashAddress[]): Promise<string[]> {
    const commits = this.commitsOf(tenant);
    return addresses.map(({ leaf, index }) => {
      const commit = commits.findLast(({ first_seq }) => first_seq <= leaf);
      if (!commit) return '';
      const start = (index - storedCount(commit.first_seq)) * HASH_LENGTH;
      return commit.hashes.slice(start, start + HASH_LENGTH);
    });
  }

  async listTenants(): Promise<string[]> {
    return [...new Set([...this.events, ...this.commits].map(({ tenant }) => tenant))].sort(compare);
  }

  async removeEvents(tenant: string, from: number, to: number): Promise<void> {
    this.events = this.events.filter((row) => row.tenant !== tenant || row.seq < from || row.seq >= to);
  }

  async blankPart(tenant: string, part: ErasablePart, seqs: number[]): Promise<void> {
    for (const row of this.select(tenant, [{ column: 'seq', in: seqs }]))
      for (const column of PART_COLUMNS[part]) row[column] = null;
  }

  async scrub(): Promise<void> {
    // Memory keeps no leftover copies.
  }

  async setAside(tenant: string, from: number, to: number, aside: string): Promise<void> {
    const isWithin = (seq: number): boolean => seq >= from && seq < to;
    for (const row of this.select(tenant, [])) if (isWithin(row.seq)) row.tenant = aside;
    for (const row of this.commitsOf(tenant)) if (isWithin(row.first_seq)) row.tenant = aside;
  }

  async replaceCommits(commits: CommitRow[]): Promise<void> {
    for (const { tenant, first_seq, size, checkpoint, hashes } of commits) {
      this.commits = this.commits.filter(
        (row) => row.tenant !== tenant || row.first_seq < first_seq || row.first_seq >= size,
      );
      this.commits.push({ tenant, first_seq, size, checkpoint, hashes });
    }
  }

  async readSetting(kind: string, name: string): Promise<SettingRow | undefined> {
    const row = this.settings.get(settingKey(kind, name));
    return row && copy(row);
  }

  async listSettings(kind: string): Promise<SettingRow[]> {
    const rows = [...this.settings.values()].filter((row) => row.kind === kind);
    return rows.sort((a, b) => compare(a.name, b.name)).map(copy);
  }

  async writeSetting(row: SettingRow, replaces: string | null): Promise<boolean> {
    const key = settingKey(row.kind, row.name);
    if ((this.settings.get(key)?.signature ?? null) !== replaces) return false;
    this.settings.set(key, copy(row));
    return true;
  }

  async removeSetting(kind: string, name: string): Promise<void> {
    this.settings.delete(settingKey(kind, name));
  }

  async schemaVersion(): Promise<number> {
    return this.version;
  }

  async migrate(): Promise<void> {
    this.version = SCHEMA_VERSION;
  }

  async drop(): Promise<void> {
    this.clear();
    this.settings.clear();
    this.version = 0;
  }

  async close(): Promise<void> {
    // The events stay, so that a test can look at what shutdown recorded.
  }

  private select(tenant: string, where: Condition[]): EventRow[] {
    return this.events.filter((row) => row.tenant === tenant && matches(row, where));
  }

  private commitsOf(tenant: string): CommitRow[] {
    return this.commits.filter((row) => row.tenant === tenant).sort((a, b) => a.first_seq - b.first_seq);
  }

  private extendsLog({ tenant, first_seq, previous, needsPreviousEvent, events }: Commit): boolean {
    if (needsPreviousEvent && this.select(tenant, [{ column: 'seq', in: [first_seq - 1] }]).length === 0)
      return false;
    if ((this.commitsOf(tenant).at(-1)?.checkpoint ?? '') !== previous) return false;
    const ids = new Set(events.map(({ id }) => id));
    const seqs = new Set(events.map(({ seq }) => seq));
    return (
      ids.size === events.length &&
      !this.select(tenant, []).some(({ id, seq }) => ids.has(id) || seqs.has(seq))
    );
  }

  private store({ tenant, first_seq, size, checkpoint, hashes, events }: Commit): void {
    this.commits.push({ tenant, first_seq, size, checkpoint, hashes });
    this.events.push(...events.map(copy));
  }
}
