import type { ErasablePart } from '../../event/event.js';
import { waitAtMost } from '../../runtime/deadline.js';
import {
  type AuditRepository,
  type HashAddress,
  type LogReader,
  SCHEMA_VERSION,
  type SettingSearch,
  type SettingSelection,
  type Timeouts,
} from '../audit.repository.js';
import { type Commit, type CommitRow, type CommitSummary, PART_COLUMNS, type SettingRow } from '../rows.js';
import { within } from '../store-errors.js';
import { toCommit, toCommitSummary, toSetting } from '../stored-values.js';
import { buildIndexes, deleteBatch, requireOwnCollection } from './collections.js';
import { CommitLog } from './commit-log.js';
import type { MongoLink } from './connection.js';
import { DURABLE, isDuplicate, NEWEST, settingId } from './documents.js';
import { EventQueries } from './event-queries.js';
import { DERIVED_IDS, MongoDerivedStore } from './mongo-derived-store.js';
import { TicketLock } from './ticket-lock.js';
import { TimeLimits } from './time-limits.js';

/** How long closing waits for the last copies to be dropped, in milliseconds. The next reader drops one that is left. */
const DROP_WAIT = 1000;
/** By default, the documents after the first 101 take a second request. */
const ONE_BATCH = 100_000;

/** The filters for `NAME` and for `NAME/…`. */
const namedAfter = (field: string, name: string): Record<string, unknown>[] => [
  { [field]: name },
  { [field]: { $gte: `${name}/`, $lt: `${name}0` } },
];

const ofKind = (kind: string) => ({ _id: { $gte: `${kind}/`, $lt: `${kind}0` }, kind });
const containing = (text: string) => ({ value: { $regex: text.replace(/\W/g, '\\$&') } });

/** The repository for MongoDB. It uses no transaction, and every operation on the log names its tenants. */
export class MongoRepository extends EventQueries implements AuditRepository {
  readonly derived: MongoDerivedStore;
  readonly racesPlans = true;
  readonly gathersReads = true;
  private readonly commits: CommitLog;
  private readonly lock: TicketLock;

  constructor(
    link: MongoLink,
    private readonly timeouts: Timeouts,
  ) {
    super(link, new TimeLimits(link, timeouts));
    this.commits = new CommitLog(link, this.limits, this.byKey);
    this.lock = new TicketLock(link, timeouts.write / 2);
    this.derived = new MongoDerivedStore(link, this.limits);
  }

  append(commits: Commit[]): Promise<string[]> {
    const tenants = commits.map((commit) => commit.tenant);
    return this.limits.quick(() => this.commits.append(commits, this.lock.contested(tenants)));
  }

  async appendInTurn(tenants: string[], seal: (reader: LogReader) => Promise<Commit[]>): Promise<string[]> {
    let isAbandoned = false;
    const work = async (): Promise<string[]> => {
      // Once the caller has given up, it may be sealing the same events again.
      const commits = isAbandoned ? [] : await seal(this);
      return this.commits.append(isAbandoned ? [] : commits);
    };
    try {
      return await this.limits.within(this.timeouts.write * 2, () => this.lock.hold(tenants, work));
    } finally {
      isAbandoned = true;
    }
  }

  lastCommit(tenant: string, before?: number): Promise<CommitSummary | undefined> {
    return this.limits.quick(() => this.commits.last(tenant, before));
  }

  async listCommits(tenant: string, from: number, limit: number, quick = false): Promise<CommitRow[]> {
    const query = this.models.commits.find({ tenant, first_seq: { $gte: from } }, { pending: 0 });
    const find = () => query.sort({ first_seq: 1 }).limit(limit).maxTimeMS(this.timeouts.query).lean();
    const found = await (quick ? this.limits.quick(find) : this.limits.scan(tenant, find));
    return found.map((commit) => toCommit(tenant, commit));
  }

  readHashes(tenant: string, addresses: HashAddress[]): Promise<string[]> {
    return Promise.all(addresses.map((address) => this.byKey.hash.read({ ...address, tenant })));
  }

  removeEvents(tenant: string, from: number, to: number): Promise<void> {
    return this.change(tenant, () => this.models.events.deleteMany({ tenant, seq: { $gte: from, $lt: to } }));
  }

  blankPart(tenant: string, part: ErasablePart, seqs: number[]): Promise<void> {
    const $unset = Object.fromEntries(PART_COLUMNS[part].map((column) => [column, 1]));
    return this.change(tenant, () =>
      this.models.events.updateMany({ tenant, seq: { $in: seqs } }, { $unset }),
    );
  }

  /** Nothing is left to do: the copy in an unfinished commit is dropped before each removal. */
  async scrub(): Promise<void> {}

  /** Copies, then deletes, because the tenant is the shard key. */
  async setAside(tenant: string, from: number, to: number, aside: string): Promise<void> {
    await this.lastCommit(tenant);
    for (const [{ collection }, seq] of [
      [this.models.events, 'seq'],
      [this.models.commits, 'first_seq'],
    ] as const) {
      const moveOne = async (): Promise<boolean> => {
        const found = await collection.findOne({ tenant, [seq]: { $gte: from, $lt: to } }, NEWEST);
        if (!found) return false;
        const { _id, ...fields } = found;
        await this.insertOnce(() => collection.insertOne({ ...fields, tenant: aside }, DURABLE));
        await collection.deleteOne({ tenant, _id }, DURABLE);
        return true;
      };
      let hasMoved = true;
      while (hasMoved) hasMoved = await this.limits.quick(moveOne);
    }
  }

  async replaceCommits(commits: CommitRow[]): Promise<void> {
    for (const commit of commits) {
      const { tenant, first_seq, size } = commit;
      await this.change(tenant, async () => {
        await this.models.commits.updateOne({ tenant, first_seq }, { $set: commit }, { upsert: true });
        await this.models.commits.deleteMany({ tenant, first_seq: { $gt: first_seq, $lt: size } });
      });
    }
  }

  async readSetting(kind: string, name: string): Promise<SettingRow | undefined> {
    const found = await this.byKey.setting.read({ kind, name });
    return found ? toSetting(found) : undefined;
  }

  async listSettings(kind: string, selection?: SettingSelection): Promise<SettingRow[]> {
    const own = selection && [
      ...namedAfter('_id', settingId(kind, selection.tenant)),
      ...(selection.mayContain ?? []).map(containing),
    ];
    const filter = { ...ofKind(kind), ...(own && { $or: own }) };
    return (await this.limits.quick(() => this.models.settings.find(filter).sort({ _id: 1 }).lean())).map(
      toSetting,
    );
  }

  async searchSettings(searches: SettingSearch[]): Promise<SettingRow[]> {
    const $or = searches.map(({ kind, mayContain }) => ({
      ...ofKind(kind),
      ...(mayContain && containing(mayContain)),
    }));
    const find = () => this.models.settings.find({ $or }).sort({ _id: 1 }).batchSize(ONE_BATCH).lean();
    return (await this.limits.quick(find)).map(toSetting);
  }

  /** The server skips through the index, and reads one commit for each tenant. */
  async peekCommits(tenants: string[]): Promise<CommitSummary[]> {
    const fields = ['tenant', 'first_seq', 'size', 'checkpoint'];
    const pipeline = [
      { $match: { tenant: { $in: tenants } } },
      { $sort: { tenant: -1, first_seq: -1 } },
      {
        $group: {
          _id: '$tenant',
          ...Object.fromEntries(fields.map((field) => [field, { $first: `$${field}` }])),
        },
      },
    ];
    const found = await this.limits.quick(() =>
      this.models.commits.collection.aggregate(pipeline, { ...NEWEST, batchSize: ONE_BATCH }).toArray(),
    );
    return found.map((commit) => toCommitSummary(String(commit._id), commit));
  }

  async listOtherSettings(kinds: string[], tenant?: string): Promise<SettingRow[]> {
    // A document that is out of place may have any id, so the server looks at them all.
    const own = tenant !== undefined && { $or: namedAfter('name', tenant) };
    const query = this.models.settings.find({ _id: { $not: DERIVED_IDS }, ...own });
    const all = await this.limits.slow(() => query.sort({ _id: 1 }).lean());
    return all.flatMap((found) => {
      const row = toSetting(found);
      if (found._id !== settingId(row.kind, row.name)) return [{ ...row, signature: '' }];
      return kinds.includes(row.kind) ? [] : [row];
    });
  }

  writeSetting(row: SettingRow, replaces: string | null): Promise<boolean> {
    const _id = settingId(row.kind, row.name);
    return this.limits.quick(async () => {
      if (replaces === null) return this.insertOnce(() => this.models.settings.create({ _id, ...row }));
      return (
        (await this.models.settings.updateOne({ _id, signature: replaces }, { $set: row })).matchedCount > 0
      );
    });
  }

  async removeSetting(kind: string, name: string): Promise<void> {
    await this.limits.quick(() => this.models.settings.deleteOne({ _id: settingId(kind, name) }));
  }

  async schemaVersion(): Promise<number> {
    return (
      (await this.limits.quick(() => this.models.migrations.findOne().sort({ _id: -1 }).lean()))?._id ?? 0
    );
  }

  /** Making an index that exists does nothing, so processes that start together need no lock. */
  migrate(): Promise<void> {
    return this.limits.within(Infinity, async () => {
      await requireOwnCollection(this.models);
      await buildIndexes(this.models, () => this.schemaVersion());
      await this.insertOnce(() => this.models.migrations.create({ _id: SCHEMA_VERSION }));
    });
  }

  /** Empties the collections. Dropping them would also drop their sharding. */
  async drop(): Promise<void> {
    await this.limits.within(Infinity, () => requireOwnCollection(this.models));
    const { events, commits, settings, tickets, migrations } = this.models;
    for (const { collection } of [events, commits, settings, tickets, migrations]) {
      let hasMore = true;
      while (hasMore) hasMore = await this.limits.slow(() => deleteBatch(collection));
    }
  }

  async close(): Promise<void> {
    await waitAtMost(DROP_WAIT, this.commits.idle());
    await Promise.allSettled([within(this.timeouts.write, this.link.close())]);
  }

  private async insertOnce(insert: () => Promise<unknown>): Promise<boolean> {
    try {
      await insert();
      return true;
    } catch (error) {
      if (isDuplicate(error)) return false;
      throw error;
    }
  }

  /** An unfinished commit is finished first, or its copy of the events would bring them back. */
  private async change(tenant: string, work: () => PromiseLike<unknown>): Promise<void> {
    await this.lastCommit(tenant);
    await this.limits.slow(work);
  }
}
