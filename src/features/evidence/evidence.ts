import { AuditInputError, AuditTamperError } from '../../event/errors.js';
import type { Parameters } from '../../event/query/filter.js';
import { isoTime } from '../../event/time.js';
import type { Problem } from '../../integrity/event-check.js';
import type { PeriodClaim } from '../../integrity/period.js';
import { checkConsistency } from '../../integrity/proofs.js';
import type { Attribution } from '../../log/attribution.js';
import { timeRange } from '../../log/read/conditions.js';
import type { AnchorParts } from '../../log/verify/anchors/anchor-review.js';
import { proofLines } from '../../log/verify/proof-lines.js';
import { requireTree, type SignedTree } from '../../log/verify/signed-tree.js';
import { claimPeriod, periodLines } from '../export/index.js';
import type { LogParts } from '../log-parts.js';
import { IntegrityStatuses } from '../verification/index.js';
import { type Damage, FILES, type Manifest, signManifest, type Terms } from './manifest.js';
import { outsideRecords } from './outside-records.js';
import { Reading, REPORT_FORMAT, REPORTS } from './reading.js';

export const EVIDENCE_NAMES = ['since', 'until'];
const MAX_DAMAGE = 100;

export interface Period {
  since: number;
  until: number;
}

export function readPeriod(parameters: Parameters): Period {
  const [since, until = Date.now()] = [parameters.time('since'), parameters.time('until')];
  if (since === undefined) throw new AuditInputError('Evidence is of a period. Give its start as since');
  if (since >= until)
    throw new AuditInputError(
      `The period must end after it starts, but since is ${isoTime(since)} and until ${isoTime(until)}`,
    );
  return { since, until };
}

export interface EvidenceFolder {
  name: string;
  /** Read each to its end before the next. They are made only as fast as they are consumed. */
  files: { name: string; text: () => AsyncIterable<string> | Iterable<string> }[];
  /** To be asked once the files of events have been read. */
  manifest(): Manifest;
}

export type EvidenceParts = AnchorParts & LogParts<'config' | 'messages' | 'reader' | 'writer' | 'settings'>;

const damageIn = (found_in: Damage['found_in'], problems: Problem[]): Damage[] =>
  problems.map(({ code, seq, last_seq }) => ({ found_in, code, seq, last_seq }));

/** Each piece is whole lines. */
async function* through(reading: Reading, pieces: AsyncIterable<string>): AsyncGenerator<string> {
  for await (const piece of pieces) {
    reading.hash.update(piece);
    for (const line of piece.slice(0, -1).split('\n')) reading.check.add(line);
    yield piece;
  }
}

/** Makes a period's evidence. It reads the period and the log's own records, and no other events. */
export class Evidence {
  constructor(private readonly parts: EvidenceParts) {}

  async open(period: Period, by: Attribution): Promise<EvidenceFolder> {
    const { parts } = this;
    const signer = parts.identity.requireSigner();
    // The record would otherwise start a log for a mistyped tenant.
    await requireTree(parts, by.tenant);
    await parts.anchors.refresh();
    // The record comes first: in a quiet log it is the later event that closes the period.
    const recorded_as = await this.record(period, by);
    const tree = await requireTree(parts, by.tenant);
    const claim = await claimPeriod(parts, tree, {
      recorded_since: period.since,
      recorded_until: period.until,
    });
    const { terms, problems } = await this.survey(tree, period, claim, recorded_as);

    const report = new REPORTS[REPORT_FORMAT](terms);
    const records = new Reading('records', terms.key, report);
    const events = new Reading('events', terms.key, report);
    let made: Manifest | undefined;
    const manifest = (): Manifest => (made ??= toManifest(terms, records, events, problems));
    const outside = proofLines(parts, tree, outsideRecords(parts.reader, terms), { withErasures: true });
    const days = [terms.period.since, isoTime(period.until - 1)].map((time) => time.slice(0, 10));
    return {
      name: `evidence-${by.tenant.replace(/[^\w.-]/g, '_')}-${days.join('-to-')}`,
      manifest,
      files: [
        { name: FILES.records, text: () => through(records, outside) },
        { name: FILES.events, text: () => through(events, periodLines(parts, tree, claim)) },
        { name: FILES.manifest, text: () => [signManifest(manifest(), signer)] },
        { name: FILES.report, text: () => [report.render(manifest())] },
      ],
    };
  }

  /** Null where the log is too damaged to take the record, which is when its evidence is needed most. */
  private async record({ since, until }: Period, by: Attribution): Promise<number | null> {
    const details = { format: 'evidence', recorded_since: isoTime(since), recorded_until: isoTime(until) };
    try {
      return (await this.parts.writer.recordOwn({ event_type: 'audit_export', details }, by)).seq;
    } catch (error) {
      if (!(error instanceof AuditTamperError)) throw error;
      this.parts.messages.error(`This evidence is not recorded in the log: ${error.message}`);
      return null;
    }
  }

  /** Gathers what is known of the log beside the period, without walking it. */
  private async survey(
    tree: SignedTree,
    { since, until }: Period,
    { from, to }: PeriodClaim,
    recorded_as: number | null,
  ): Promise<{ terms: Terms; problems: Problem[] }> {
    const { anchors, config, identity, reader, repository, settings } = this.parts;
    const { tenant, size } = tree;
    const status = await new IntegrityStatuses(this.parts).of(tenant);
    // A setting whose record was deleted would otherwise read as never set.
    const problems = [...status.problems, ...(await settings.findProblems(tenant))];
    if (recorded_as === null) problems.push({ seq: null, code: 'writes_refused', message: '' });
    const terms: Terms = {
      report: REPORT_FORMAT,
      tenant,
      key: identity.current.text,
      checkpoint: { origin: tree.checkpoint.origin, size, root: tree.checkpoint.root },
      made_at: isoTime(Date.now()),
      recorded_as,
      period: { since: isoTime(since), until: isoTime(until), from, to },
      anchor: await this.findAnchor(tree),
      stated: {
        verified_at: status.verified_at,
        verified_through: status.verified_through,
        anchor_places: anchors.locations.length,
        anchors_unreachable: anchors.failing.read.size,
        retention_days: config.retentionDays ?? null,
        first_kept: (await reader.extent(tenant)).first,
        dated_in_period: await repository.countEvents(tenant, [
          ...timeRange('event_time', since, until),
          { column: 'seq', compare: '<', to: size },
        ]),
      },
    };
    return { terms, problems };
  }

  /** The anchor itself stays out, as it has every tenant's checkpoint. */
  private async findAnchor(tree: SignedTree): Promise<Terms['anchor']> {
    const earlier = this.parts.anchors.all(tree.tenant).filter(({ size }) => size <= tree.size);
    for (const { size, root, time } of earlier.sort((a, b) => b.size - a.size)) {
      const { hashes } = await tree.proveConsistency(size);
      if (checkConsistency({ size, root }, tree.checkpoint, hashes)) return { size, root, time, hashes };
    }
    return null;
  }
}

function toManifest(terms: Terms, outside: Reading, inside: Reading, problems: Problem[]): Manifest {
  const [records, events] = [outside.end(), inside.end()];
  const proven = events.sections[0]?.period ?? null;
  const damage = [
    ...damageIn('events', events.problems),
    ...damageIn('records', records.problems),
    ...damageIn('log', problems),
  ];
  if (events.verified && !proven) damage.unshift({ found_in: 'events', code: 'period_broken', seq: null });
  const sha256 = { records: records.sha256, events: events.sha256 };
  return { ...terms, sha256, proven, damage: damage.slice(0, MAX_DAMAGE) };
}
