import { DEFAULT_TENANT } from '../../event/event.js';
import { isoTime } from '../../event/time.js';
import type { Problem } from '../../integrity/event-check.js';
import {
  comparedLog,
  describeContradiction,
  findContradicted,
} from '../../log/verify/anchors/anchor-check.js';
import { type CheckState, lastSeen } from '../../log/verify/check-state.js';
import {
  DERIVED_ALTERED,
  type DerivedCheckParts,
  findDerivedProblems,
} from '../../log/verify/derived-check.js';
import { Ledger } from '../../log/verify/ledger.js';
import { LogWalk, type WalkParts } from '../../log/verify/log-walk.js';
import { SignedTree } from '../../log/verify/signed-tree.js';
import { findColumnProblems, findFormatProblems } from '../../log/verify/store-check.js';
import type { LogParts } from '../log-parts.js';

/** Events checked in one step. */
const STRETCH = 5000;
const MAX_PROBLEMS = 10;
const FAR = Number.MAX_SAFE_INTEGER;

export type StretchParts = WalkParts & DerivedCheckParts & LogParts<'settings'>;

async function findOtherProblems(parts: StretchParts, tenant: string): Promise<Problem[]> {
  const format = tenant === DEFAULT_TENANT ? await findFormatProblems(parts.repository) : [];
  return [...format, ...(await parts.settings.findProblems(tenant))].slice(0, MAX_PROBLEMS);
}

/** Checks one stretch: the next of the `new` events, or the next of the rolling pass over the `old` ones. */
export async function checkStretch(
  parts: StretchParts,
  tenant: string,
  kind: 'new' | 'old',
  stored: CheckState | undefined,
): Promise<{ state: CheckState; hasMore: boolean }> {
  const { repository, identity } = parts;
  const tree = await SignedTree.nearest(repository, identity, tenant, 1000);
  const ledger = await Ledger.read(repository, identity, tenant);
  const size = tree?.size ?? 0;
  const history = `${tree?.checkpoint.origin ?? ''} ${ledger.breaks.at(-1)?.seq ?? ''}`;
  const now = isoTime(Date.now());
  const state: CheckState =
    stored?.history === history && stored.through <= size
      ? { ...stored, verified_at: now }
      : { history, verified_at: now, through: 0, cursor: 0, rolled_at: '', problems: [], others: [] };
  if (kind === 'old') state.rolled_at = now;
  state.seen = stored?.seen;
  // With no authentic checkpoint there is nothing to compare, and the walk reports that.
  if (tree !== null) {
    const compared = comparedLog(parts, tenant, tree?.checkpoint, ledger);
    const [lost] = await findContradicted(compared, lastSeen(stored));
    state.lost = lost && describeContradiction(compared, lost);
    if (tree && !lost) state.seen = { note: tree.note, time: now };
  }
  // A column of another type can make the walk's queries fail.
  const columns = (await findColumnProblems(parts.repository)).slice(0, MAX_PROBLEMS);
  if (columns.length > 0) return { state: { ...state, others: columns }, hasMore: false };

  const from = Math.max(0, Math.min(kind === 'new' ? state.through : state.cursor, size - 1));
  const limit = Math.max(from, ledger.firstKept) + STRETCH;
  const hasMore = limit < size;
  const walk = new LogWalk(parts, tenant, ledger);
  await walk.run(hasMore ? limit : FAR, from);
  const end = Math.max(Math.min(limit, size), walk.tree.lastSigned);
  // What is derived from new events is still changing, so only the rolling pass compares it.
  const derived = kind === 'old' ? await findDerivedProblems(parts, tenant, from, hasMore ? end : FAR) : [];

  // What was found here before and is not found again has been repaired.
  const isElsewhere = ({ seq, code }: Problem): boolean => {
    if (code === DERIVED_ALTERED && kind === 'new') return true;
    return seq === null ? hasMore : (from > 0 && seq < from) || (hasMore && seq >= end);
  };
  const found = walk.findings.problems.filter(({ acknowledged }) => !acknowledged);
  if (found.length === 0 && walk.findings.firstNew) found.push(walk.findings.firstNew);
  const problems = [...state.problems.filter(isElsewhere), ...found, ...derived];
  state.problems = [...new Map(problems.map((each) => [`${each.seq} ${each.code}`, each])).values()].slice(
    0,
    MAX_PROBLEMS,
  );
  if (from <= state.through) state.through = Math.max(state.through, end);
  if (kind === 'old') {
    if (from === 0) state.began_at = now;
    state.cursor = hasMore ? end : 0;
    if (from === 0 || !hasMore) state.others = await findOtherProblems(parts, tenant);
  }
  return { state, hasMore };
}
