import { setTimeout as sleep } from 'node:timers/promises';
import type { mongo } from 'mongoose';
import { allEnded } from '../../runtime/all-ended.js';
import { waitAtMost } from '../../runtime/deadline.js';
import type { Commit, CommitSummary, EventRow } from '../rows.js';
import { toCommitSummary } from '../stored-values.js';
import { CommitChecks, type LogEnd } from './commit-checks.js';
import type { MongoLink } from './connection.js';
import { DURABLE, errorNumber, isDuplicate, toDocument } from './documents.js';
import type { KeyLookups } from './key-lookups.js';
import { pack, unpack } from './pending-events.js';
import type { Models } from './schemas.js';
import type { TimeLimits } from './time-limits.js';

const UNAUTHORIZED = 13;
/** In milliseconds. A drop that takes longer may be waiting only for the secondaries. */
const LOOK_AGAIN = 1000;

/** The dropping of a commit's copy of its events. `isDone` resolves once a majority holds that, or it has failed. */
interface Drop {
  commit: CommitSummary;
  isDone: Promise<boolean>;
}

const finishes = async (drop: Drop | undefined, checkpoint: unknown): Promise<boolean> =>
  drop !== undefined && drop.commit.checkpoint === checkpoint && drop.isDone;

/**
 * Atomic commits without transactions. Inserting the commit document, which is unique by tenant and first
 * position, is the commit. Its events are then copied out, in order, and dropped from it. Whoever finds a
 * commit half copied finishes it, and nobody builds on one before that, so only the last can be unfinished.
 *
 * Copying starts only once a majority holds the commit, and the copy is dropped only once a majority holds the
 * events. So neither an event nor a finished commit can be lost to an election after a reader has seen it.
 *
 * An append takes three steps for all its tenants: the checks, the commits, the events. The copies are dropped
 * behind the acknowledgement, while the next append makes its checks. An election may undo such a drop after
 * the next commit has seen it. So that commit stays unfinished until the drop is sure, and finishing it repeats the drop.
 */
export class CommitLog {
  private readonly checks: CommitChecks;
  /** By tenant, the drop that is under way. */
  private readonly dropping = new Map<string, Drop>();

  constructor(
    private readonly link: MongoLink,
    private readonly limits: TimeLimits,
    private readonly byKey: KeyLookups,
  ) {
    this.checks = new CommitChecks(link);
  }

  private get models(): Models {
    return this.link.models;
  }

  /** Resolves to the tenants whose commits were not stored. Those in `contested` are not. */
  async append(commits: Commit[], contested: Promise<string[]> = Promise.resolve([])): Promise<string[]> {
    const drops = new Map(commits.map(({ tenant }) => [tenant, this.dropping.get(tenant)]));
    const [fit, yielded] = await Promise.all([this.findFit(commits, drops), contested]);
    const stored = await this.insert(fit.filter(({ tenant }) => !yielded.includes(tenant)));
    for (const commit of stored) this.checks.noteLast(commit);
    await this.copyAll(stored);
    await this.requireDropped(stored.flatMap(({ tenant }) => drops.get(tenant) ?? []));
    this.dropLater(stored);
    return commits.filter((commit) => !stored.includes(commit)).map(({ tenant }) => tenant);
  }

  /** Resolves once no drop is under way. */
  async idle(): Promise<void> {
    await Promise.all(Array.from(this.dropping.values(), ({ isDone }) => isDone));
  }

  /** The last commit, finished. An earlier one has no copy of ours: it could only bring purged events back. */
  async last(tenant: string, before?: number): Promise<CommitSummary | undefined> {
    if (before !== undefined) return this.lastOfOne(tenant, before);
    const drop = this.dropping.get(tenant);
    const found = await this.byKey.lastCommit.read(tenant);
    if (!found) return undefined;
    const isFinished = found.pending === 'missing' || (await finishes(drop, found.checkpoint));
    const commit = isFinished ? toCommitSummary(tenant, found) : await this.lastOfOne(tenant);
    if (commit) this.checks.noteLast(commit);
    return commit;
  }

  /** The commits that extend their logs. That cannot go stale: if another writer commits meanwhile, the insert is refused. */
  private async findFit(commits: Commit[], drops: Map<string, Drop | undefined>): Promise<Commit[]> {
    if (commits.length === 0) return [];
    const [ends, clashing] = await Promise.all([
      this.checks.readEnds(commits),
      this.checks.findClashing(commits),
    ]);
    const isFit = async (commit: Commit): Promise<boolean> => {
      const { tenant, previous } = commit;
      if (await this.followsFinished(commit, ends.get(tenant), drops.get(tenant)))
        return !clashing.has(tenant);
      // Finishing the last commit may add events, so they are checked anew.
      if (((await this.last(tenant))?.checkpoint ?? '') !== previous) return false;
      return (await this.checks.findClashing([commit])).size === 0;
    };
    const verdicts = await allEnded(commits.map(isFit));
    return commits.filter((_, at) => verdicts[at]);
  }

  /** Whether a commit follows one whose copy the primary has dropped. A majority is waited for later. */
  private async followsFinished(commit: Commit, end: LogEnd | undefined, drop?: Drop): Promise<boolean> {
    if (end?.checkpoint !== commit.previous) return false;
    const isFinished = end.isFinished || (await waitAtMost(LOOK_AGAIN, finishes(drop, commit.previous)));
    return (
      isFinished ??
      this.followsFinished(commit, (await this.checks.readEnds([commit])).get(commit.tenant), drop)
    );
  }

  /** Resolves to the commits that won their positions. */
  private async insert(commits: Commit[]): Promise<Commit[]> {
    const { collection } = this.models.commits;
    const documents = commits.map(({ tenant, first_seq, size, hashes, checkpoint, events }) => {
      return { tenant, first_seq, size, hashes, checkpoint, pending: pack(events) };
    });
    const [first] = documents;
    if (!first) return [];
    try {
      if (documents.length === 1) await collection.insertOne(first, DURABLE);
      else await collection.insertMany(documents, { ...DURABLE, ordered: false });
      return commits;
    } catch (error) {
      if (!isDuplicate(error)) throw error;
      if (documents.length === 1) return [];
      // The others count only if each is known to be inserted, and a majority holds them.
      const { result } = error as mongo.MongoBulkWriteError;
      const failure =
        result.getWriteConcernError() ?? result.getWriteErrors().find((each) => !isDuplicate(each));
      if (failure) throw Object.assign(new Error(failure.errmsg), { code: failure.code });
      const lost = new Set(result.getWriteErrors().map(({ index }) => index));
      if (result.insertedCount + lost.size !== commits.length) throw error;
      return commits.filter((_, at) => !lost.has(at));
    }
  }

  private async copyAll(commits: Commit[]): Promise<void> {
    if (commits.length === 0) return;
    // An ordered insert takes one step for each run of documents on the same shard.
    const sorted = [...commits].sort((a, b) => (a.tenant < b.tenant ? -1 : 1));
    try {
      await this.insertEvents(sorted.flatMap(({ events }) => events));
    } catch (error) {
      if (!isDuplicate(error)) throw error;
      await allEnded(
        commits.map(async (each) => this.copy(each, await this.notYetCopied(each, each.events))),
      );
    }
  }

  private dropLater(commits: CommitSummary[]): void {
    if (commits.length === 0) return;
    // After a failure the commits stay unfinished, as if this process had died.
    const isDone = this.limits
      .quick(() => this.dropCopies(commits))
      .then(
        () => true,
        () => false,
      );
    for (const commit of commits) this.dropping.set(commit.tenant, { commit, isDone });
    void isDone.then(() => {
      for (const { tenant } of commits)
        if (this.dropping.get(tenant)?.isDone === isDone) this.dropping.delete(tenant);
    });
  }

  private async requireDropped(drops: Drop[]): Promise<void> {
    const failed: CommitSummary[] = [];
    for (const { commit, isDone } of drops) if (!(await isDone)) failed.push(commit);
    if (failed.length > 0) await this.dropCopies(failed);
  }

  private async dropCopies(commits: CommitSummary[]): Promise<void> {
    const { collection } = this.models.commits;
    const update = { $unset: { pending: 1 } };
    // One update of many documents could miss some while a chunk moves.
    const updates = commits.map(({ tenant, first_seq }) => ({
      updateOne: { filter: { tenant, first_seq }, update },
    }));
    const [first] = updates;
    if (first && updates.length === 1) await collection.updateOne(first.updateOne.filter, update, DURABLE);
    else await collection.bulkWrite(updates, { ...DURABLE, ordered: false });
  }

  private async lastOfOne(tenant: string, before?: number): Promise<CommitSummary | undefined> {
    const found = await this.models.commits
      .findOne({ tenant, first_seq: { $lt: before ?? Number.MAX_SAFE_INTEGER } }, { hashes: 0, _id: 0 })
      .sort({ first_seq: -1 })
      .lean();
    if (!found) return undefined;
    const { pending } = found;
    const commit = toCommitSummary(tenant, found);
    const { first_seq, size } = commit;
    if (pending === undefined || !(first_seq < size)) return commit;
    if (!(await this.isDurable(commit))) return this.lastOfOne(tenant, first_seq);
    if (before === undefined) await this.finish(commit, pending);
    return commit;
  }

  /** A copied event is proof too, for a new primary whose majority view is still behind. */
  private async isDurable({ tenant, first_seq, checkpoint }: CommitSummary): Promise<boolean> {
    const { commits, events } = this.models;
    if (await commits.exists({ tenant, first_seq, checkpoint }).readConcern('majority')) return true;
    return (await events.exists({ tenant, seq: first_seq })) !== null;
  }

  private async finish(commit: CommitSummary, pending: string): Promise<void> {
    const { tenant, first_seq, size } = commit;
    const own = unpack(pending).filter(
      (row) =>
        row?.tenant === tenant &&
        typeof row.event_time === 'string' &&
        row.seq >= first_seq &&
        row.seq < size,
    );
    try {
      await this.copy(commit, await this.notYetCopied(commit, own));
      const previous = await this.lastOfOne(tenant, first_seq);
      if (previous) await this.dropCopies([previous]);
      await this.dropCopies([commit]);
    } catch (error) {
      if (errorNumber(error) !== UNAUTHORIZED) throw error;
      if (!(await this.waitUntilFinished(commit)))
        throw new Error('the last commit is half copied, and this user may not finish it', { cause: error });
    }
  }

  /** A read-only user cannot finish a commit, and waits for the writer. False if that takes too long. */
  private async waitUntilFinished({ tenant, first_seq }: CommitSummary): Promise<boolean> {
    for (let attempt = 0; attempt <= 100; attempt++) {
      if (attempt > 0) await sleep(20);
      if (!(await this.models.commits.exists({ tenant, first_seq, pending: { $exists: true } }))) return true;
    }
    return false;
  }

  private async notYetCopied(
    { tenant, first_seq, size }: CommitSummary,
    events: EventRow[],
  ): Promise<EventRow[]> {
    const copied = await this.models.events
      .find({ tenant, seq: { $gte: first_seq, $lt: size } }, { seq: 1 })
      .readConcern('majority')
      .lean();
    const present = new Set(copied.map((document) => document.seq));
    return events.filter((row) => !present.has(row.seq));
  }

  /** In order, so that a reader following `seq` never sees a later event before an earlier one. */
  private async insertEvents(events: EventRow[]): Promise<void> {
    await this.models.events.collection.insertMany(events.map(toDocument), { ...DURABLE, ordered: true });
  }

  private async copy(commit: CommitSummary, events: EventRow[]): Promise<void> {
    let missing = events;
    let stalls = 0;
    while (missing.length > 0) {
      try {
        await this.insertEvents(missing);
        break;
      } catch (error) {
        if (!isDuplicate(error)) throw error;
        // Somebody else is copying too. Their documents may take a moment to reach a majority.
        const left = await this.notYetCopied(commit, missing);
        if (left.length === missing.length) {
          stalls++;
          if (stalls > 50) throw error;
          await sleep(10);
        }
        missing = left;
      }
    }
  }
}
