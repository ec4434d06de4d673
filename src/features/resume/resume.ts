import { randomBytes } from 'node:crypto';
import { AuditError, AuditInputError } from '../../event/errors.js';
import { Frontier } from '../../integrity/merkle.js';
import type { Attribution } from '../../log/attribution.js';
import { isSignedBy, ROW_KINDS } from '../../log/keys/signed-rows.js';
import { asAdmin } from '../../log/admin-store.js';
import { seqRange } from '../../log/read/conditions.js';
import type { AnchorsLeft, Range } from '../../log/verify/ledger.js';
import type { SignedStore } from '../../log/verify/signed-tree.js';
import type { VerifyOptions } from '../../log/verify/verifier.js';
import { CommitBuilder, prepare } from '../../log/write/sealing.js';
import type { LogParts } from '../log-parts.js';
import { DELIVERY, WEBHOOK } from '../webhooks/index.js';

export interface ResumeReport {
  /** Where the break is recorded. */
  seq: number;
  origin: string;
  previous_origin: string;
  /** Positions that stay in the log with their damage. */
  damaged: Range[];
  /** How many events no authentic checkpoint covered, and the name they are now kept under. */
  set_aside: number;
  set_aside_as: string | null;
  /** What the anchors hold and the log has lost. */
  anchors?: AnchorsLeft;
}

export interface ResumeOptions extends VerifyOptions {
  /** Asked before setting aside events that were signed, but that damage before them leaves unprovable. */
  confirm?: (events: number) => Promise<void>;
}

export type ResumeParts = SignedStore &
  LogParts<'config' | 'signedRows' | 'derived' | 'writer' | 'settings' | 'verifier'>;

const FAR = Number.MAX_SAFE_INTEGER;
/** After these problems, somebody may hold a checkpoint that the continued log would contradict. */
const FORKING = ['event_unsigned', 'rolled_back', 'history_rewritten'];

/** The report of a `resume` that was cut short. While a lost key is replaced, the signer is not yet the current key. */
export async function readUnfinished(parts: SignedStore, tenant: string): Promise<ResumeReport | undefined> {
  const { identity, repository } = parts;
  const row = await repository.readSetting(ROW_KINDS.resume, tenant);
  const keys = [identity.current, identity.signer?.verifier ?? []].flat();
  const isAuthentic = row && keys.some((key) => isSignedBy(identity.logId, key, row));
  return isAuthentic ? (JSON.parse(row.value) as ResumeReport) : undefined;
}

/** The positions from `seq` on are used again, so a webhook that has passed them would skip the new events. */
async function rewindWebhooks(parts: ResumeParts, tenant: string, seq: number): Promise<void> {
  for (const { name, value } of await parts.settings.of(WEBHOOK).stored(tenant)) {
    await parts.signedRows.update<{ cursor: number }>(DELIVERY, name, (state) =>
      (state?.cursor ?? value.start) < seq ? undefined : { ...state, cursor: seq - 1 },
    );
  }
}

/** Lets a damaged log take writes again. Nothing is deleted, and the break is recorded for good. */
export async function resume(
  parts: ResumeParts,
  reason: string,
  by: Attribution,
  options: ResumeOptions = {},
): Promise<ResumeReport> {
  if (reason.trim() === '') throw new AuditInputError('Give the reason: it is recorded with the break');
  const { repository, identity, signedRows } = parts;
  const { tenant } = by;
  const { walk, ledger, lastCreatedAt, anchors } = await parts.verifier.walk(tenant, options);
  const unfinished = await readUnfinished(parts, tenant);
  if (unfinished && !walk.findings.firstNew && ledger.breaks.some(({ seq }) => seq === unfinished.seq)) {
    // The break is recorded, and only the writers are still kept out.
    await signedRows.remove(ROW_KINDS.resume, tenant);
    return unfinished;
  }
  if (!walk.findings.firstNew && !unfinished) {
    throw new AuditError(
      409,
      'not_damaged',
      `The log of tenant ${tenant} has no new damage to resume from. For a rollback, set AUDIT_ANCHORS or give --checkpoint`,
    );
  }
  const base = `${identity.logId}/${tenant}`;
  const { origin: previous_origin, frontier } = walk.tree.sound ?? { origin: base, frontier: new Frontier() };
  const seq = frontier.size;
  const outside = [seqRange(-FAR, 0), seqRange(seq, FAR)];
  const set_aside = await repository.countEvents(tenant, [{ either: outside }]);
  const leavesAnchors = (anchors?.checkpoints.length ?? 0) > 0;
  const mayFork =
    set_aside > 0 || leavesAnchors || walk.findings.problems.some(({ code }) => FORKING.includes(code));
  const stamp = randomBytes(4).toString('hex');
  // The first run may have mended some of the damage that it found.
  const found = [...(unfinished?.damaged ?? []), ...walk.findings.damaged];
  const damaged = [...new Map(found.map((range) => [range.join(), range])).values()]
    .filter(([first, last]) => first < seq && last >= 0)
    .map(([first, last, code]): Range => [first, Math.min(last, seq - 1), code]);
  const report: ResumeReport = {
    seq,
    origin: mayFork || unfinished ? `${base}/${stamp}` : previous_origin,
    previous_origin,
    damaged,
    set_aside: Math.max(set_aside, unfinished?.set_aside ?? 0),
    set_aside_as: unfinished?.set_aside_as ?? (mayFork ? `${tenant}#${stamp}` : null),
    ...(anchors && { anchors }),
  };

  const carried = await parts.settings.carry(tenant, seq);
  if (walk.tree.lastSigned > seq) await options.confirm?.(walk.tree.lastSigned - seq);
  await asAdmin(parts.config, repository, async (admin) => {
    await admin.removeEvents(tenant, 0, 0);
    // Until the break is recorded this keeps writers out, or a crash would leave a log that looks untouched.
    await signedRows.update(ROW_KINDS.resume, tenant, () => report);
    await parts.derived.drop(tenant);
    const aside = report.set_aside_as ?? `${tenant}#${stamp}`;
    await admin.setAside(tenant, -FAR, 0, aside);
    await admin.setAside(tenant, seq, FAR, aside);
    await admin.replaceCommits(walk.tree.repairs.filter(({ size }) => size <= seq));
  });
  await rewindWebhooks(parts, tenant, seq);
  const { checkpoint = '' } = (await repository.lastCommit(tenant)) ?? {};
  const builder = new CommitBuilder(tenant, {
    origin: report.origin,
    frontier,
    checkpoint,
    createdAt: lastCreatedAt,
  });
  const details = { reason, ...report, settings: carried };
  builder.add([prepare(parts.writer.draftOwn({ event_type: 'audit_resume', details }, by))]);
  const sealed = builder.finish(identity.requireSigner());
  if (!sealed || (await repository.append([sealed.commit])).length > 0) {
    throw new AuditError(409, 'log_changed', 'The log changed while it was being resumed. Run resume again');
  }
  await signedRows.remove(ROW_KINDS.resume, tenant);
  await signedRows.remove(ROW_KINDS.integrity, tenant);
  return report;
}
