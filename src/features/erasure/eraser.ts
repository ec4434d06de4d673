import { AuditInputError, damaged } from '../../event/errors.js';
import type { ErasablePart } from '../../event/event.js';
import type { Attribution } from '../../log/attribution.js';
import { Ledger, type Positions } from '../../log/verify/ledger.js';
import type { Progress, WalkParts } from '../../log/verify/log-walk.js';
import { isBlank, PARTS, unrecordedErasure } from '../../log/verify/row-check.js';
import { SignedTree } from '../../log/verify/signed-tree.js';
import { findUnfinished, leftIn } from '../../log/verify/unfinished-erasures.js';
import type { Turn } from '../../log/write/turns.js';
import type { EventRow } from '../../repository/rows.js';
import type { ListedRow } from '../../settings/setting-kind.js';
import type { SettingList } from '../../settings/setting-list.js';
import type { ApiKeys } from '../api-keys/index.js';
import type { Holds } from '../holds/index.js';
import type { LogParts } from '../log-parts.js';
import type { RollUps } from '../roll-ups/index.js';
import { type MatchedActor, planErasure, setAsideOf } from './erasure-plan.js';
import { findPerson } from './person/find-person.js';
import type { Person } from './person/person.js';
import type { RecordedErasures } from './recorded-erasures.js';

export interface EraseRequest {
  /** An id, name or e-mail. */
  actor: string;
  /** Recorded, with the person's identifiers taken out. */
  reason: string;
  dryRun?: boolean;
  onProgress?: Progress;
}

export interface EraseReport {
  /** How many events lose their actor and source, and how many their resource, details and changes. */
  actor: number;
  content: number;
  /** How many of those an earlier erasure recorded and did not finish. */
  unfinished: number;
  /** API keys in their name, which are revoked and lose it. */
  api_keys: number;
  /** Webhooks whose filters lose them. Null in a dry run that lacks the signing key to read those. */
  webhooks: number | null;
  /** Alert rules whose name or filters lose them. */
  alert_rules: number;
  /**
   * Events that still name them where nothing is erased: `recorded_by`, the type, a record of the log's own,
   * or somebody else's actor part.
   */
  retained: number;
  /** Events left alone that have their e-mail inside something longer: another address, or perhaps a file's name. */
  similar: number;
  /** What they were recognised by. */
  identifiers: string[];
  /** The actors that were taken for them: the first 100. */
  matched: MatchedActor[];
  /** Other rows that hold their address, such as `customer 17`, whose events lose their content. */
  records: string[];
  /** Ids left alone that may be theirs: put with their address but acting under another, or only named like them. */
  unconfirmed: string[];
  /** The display names on their events, which others may share, and how many events keep one of them. */
  names: string[];
  named: number;
}

const POSITIONS_PER_RECORD = 10_000;

/** In pieces that each fit one record. */
function split({ actor, content }: Positions): Positions[] {
  const pieces: Positions[] = [];
  for (let at = 0; at < Math.max(actor.length, content.length); at += POSITIONS_PER_RECORD) {
    const end = at + POSITIONS_PER_RECORD;
    pieces.push({ actor: actor.slice(at, end), content: content.slice(at, end) });
  }
  return pieces;
}

export interface EraserParts extends WalkParts, LogParts<'writer' | 'settings' | 'turns'> {
  holds: Holds;
  apiKeys: ApiKeys;
  erasures: RecordedErasures;
  rollUps: RollUps;
}

export class Eraser {
  constructor(private readonly parts: EraserParts) {}

  /**
   * Erases a person from one tenant's log: checks the events, records their positions, and only then blanks them.
   * It also finishes any erasure that was cut short.
   */
  async erase(request: EraseRequest, by: Attribution): Promise<EraseReport> {
    const { tenant } = by;
    for (const name of ['actor', 'reason'] as const) {
      if (typeof request[name] !== 'string' || request[name].trim() === '')
        throw new AuditInputError(`An erasure needs its ${name}`);
    }
    await this.parts.holds.requireNone(tenant);
    if (request.dryRun) return this.carryOut(request, by);
    return (await this.parts.turns.ofTenant(tenant, (turn) =>
      this.carryOut(request, by, turn),
    )) as EraseReport;
  }

  /** With no turn it is a dry run. */
  private async carryOut(request: EraseRequest, by: Attribution, turn?: Turn): Promise<EraseReport> {
    const { tenant } = by;
    const person = await findPerson(this.parts.reader.rows, tenant, request.actor.trim().toWellFormed());
    const ledger = await Ledger.read(this.parts.repository, this.parts.identity, tenant);
    const { positions, ...findings } = await planErasure(
      this.parts.reader,
      tenant,
      person,
      this.rowChecker(tenant, ledger),
    );
    for (const part of PARTS) positions[part] = positions[part].filter((seq) => !ledger.isErased(seq, part));
    const unfinished = (await findUnfinished(this.parts.repository, tenant, ledger)).filter(
      ({ name }) => name === tenant,
    );
    const countOf = (part: ErasablePart): number =>
      positions[part].length + leftIn(unfinished.filter((batch) => batch.part === part));
    const keys = await this.parts.apiKeys.findHeldBy(tenant, person);
    const naming = new Map<SettingList<ListedRow>, string[] | null>();
    for (const store of this.parts.settings.erasable)
      naming.set(store, await store.findNaming(tenant, person));
    const { records, rows, unconfirmed } = person.traits;
    const report: EraseReport = {
      actor: countOf('actor'),
      content: countOf('content'),
      unfinished: leftIn(unfinished),
      api_keys: keys.length,
      webhooks: 0,
      alert_rules: 0,
      identifiers: person.identifiers,
      ...findings,
      records: [...records.keys(), ...rows.keys()],
      unconfirmed: [...unconfirmed],
      names: person.names,
    };
    for (const [{ kind }, ids] of naming)
      Object.assign(report, { [String(kind.erasure?.reportAs)]: ids && ids.length });
    if (!turn) return report;
    await this.parts.holds.requireNoneHidden(tenant);

    const { admin, requireTurn } = turn;
    // Asks for the right to update before anything is recorded.
    await admin.blankPart(tenant, 'actor', [Number.MAX_SAFE_INTEGER]);
    // Someone who erases themselves must not reappear as the record's actor.
    const eraser = person.findIn(by.actor ?? {}) ? { tenant, actor: { type: 'user' } } : by;
    // Settings go first: once the events are blank, nothing says who the person was. Whoever had their lock
    // before may have set a hold.
    for (const [store, ids] of naming)
      for (const id of ids ?? [])
        await store.erase(eraser, id, person, () => this.parts.holds.requireNone(tenant));
    const pieces = [...split(positions), ...(await this.planAside(tenant, person))];
    const unrecorded = keys.filter((id) => !ledger.erasedKeys.has(id));
    await requireTurn();
    await this.record(pieces, { reason: person.removeFrom(request.reason), keys: unrecorded }, eraser);
    await ledger.refresh();
    // The ledger finds its records by a query, which damage elsewhere in the log can cut short.
    if (PARTS.some((part) => positions[part].some((seq) => !ledger.isErased(seq, part))))
      throw damaged(tenant, 'the erasure is recorded, but its record cannot be read back');
    await this.parts.erasures.finish(tenant, ledger, admin, request);
    // A roll-up may still name them for events that a purge has removed.
    await this.parts.rollUps.forgetPurged(tenant);
    await admin.scrub();
    return report;
  }

  /** Throws for a row that does not verify, since blanking it would hide the edit. */
  private rowChecker(tenant: string, ledger: Ledger): (row: EventRow) => Promise<void> {
    let tree: SignedTree | undefined;
    return async (row) => {
      if (!tree || row.seq >= tree.size)
        tree = await SignedTree.latest(this.parts.repository, this.parts.identity, tenant);
      const findUnexplained = (): ErasablePart | undefined =>
        PARTS.find((part) => isBlank(row, part) && !ledger.isErased(row.seq, part));
      // Another erasure may have begun since the ledger was read.
      if (findUnexplained()) await ledger.refresh();
      const unexplained = findUnexplained();
      const fault = unexplained ? unrecordedErasure(unexplained) : await tree?.findFault(row);
      const isKnown = [fault?.code ?? '', 'unprovable'].some((code) => ledger.isAcknowledged(code, row.seq));
      if ((!tree || fault) && !isKnown) {
        throw damaged(tenant, `nothing was erased, because the event at position ${row.seq} does not verify`);
      }
    };
  }

  /** What to record of the events that `resume` has set aside. */
  private async planAside(tenant: string, person: Person): Promise<object[]> {
    const pieces: object[] = [];
    for (const name of setAsideOf(tenant, await this.parts.repository.listTenants())) {
      for (const positions of split((await planErasure(this.parts.reader, name, person)).positions))
        pieces.push({ actor: [], content: [], set_aside: { name, ...positions } });
    }
    return pieces;
  }

  /** Stores an erasure's records in one commit, so that a crash cannot leave half of its positions unrecorded. */
  private async record(
    pieces: object[],
    { reason, keys }: { reason: string; keys: string[] },
    by: Attribution,
  ): Promise<void> {
    if (pieces.length === 0 && keys.length === 0) return;
    // The erasure may blank the records of keys and webhooks, so it says which of them stay in force.
    const carried = await this.parts.settings.carry(by.tenant);
    const entries = carried.entries.map((entry) =>
      keys.includes(entry.id) ? { ...entry, ended: true } : entry,
    );
    const shared = { reason, keys, keys_revoked: keys.length, settings: { ...carried, entries } };
    const drafts = (pieces.length > 0 ? pieces : [{ actor: [], content: [] }]).map((piece) =>
      this.parts.writer.draftOwn({ event_type: 'audit_erase', details: { ...piece, ...shared } }, by),
    );
    await this.parts.holds.requireNone(by.tenant);
    await this.parts.writer.appendAll(by.tenant, drafts);
  }
}
