import type {
  AuditIntegrityStatusDto,
  AuditProblemDto,
  AuditVerificationDto,
} from '../../features/verification/integrity.dto.js';
import { plural, shown } from '../format.js';
import { type Check, has } from './check.js';
import type { Findings } from './run-checks.js';

/** The server's verification of the whole log, and when this browser got it. */
export type Report = AuditVerificationDto & { at: string };

/** All that this browser knows of one tenant's log. */
export interface Evidence {
  status?: AuditIntegrityStatusDto;
  report?: Report;
  /** The latest checkpoint, against what this browser remembers. */
  own?: Findings;
  /** What failed in this browser for events that the server did not fault, by their ids. */
  events: Record<string, Check[]>;
  /** Why the status or the report could not be had, the last time that it was asked for. */
  statusError?: Error;
  reportError?: Error;
}

export interface Verdict {
  kind: keyof typeof KINDS;
  tone: string;
  title: string;
  text: string;
}

const KINDS = {
  damaged: ['bad', 'Damaged'],
  changed: ['warn', 'Log changed'],
  resumed: ['warn', 'Resumed after damage'],
  unverified: ['warn', 'Not verified'],
  partial: ['warn', 'Not fully verified'],
  empty: ['quiet', 'Nothing to verify'],
  checking: ['quiet', 'Checking…'],
  pending: ['quiet', 'Not verified yet'],
  intact: ['good', 'Intact'],
} as const;

export const KEEP_A_COPY = 'Keep a copy of the database as it is, and tell its operator.';

/** What the server has found, by either kind of check. */
export function problemsIn({ report, status }: Evidence): AuditProblemDto[] {
  const all = [...(report?.problems ?? []), ...(status?.problems ?? [])];
  return [...new Map(all.map((problem) => [`${problem.seq} ${problem.message}`, problem])).values()];
}

export const checksIn = ({ own, events }: Evidence): Check[] => [
  ...(own?.checks ?? []),
  ...Object.values(events).flat(),
];

export const anchorFailureIn = ({ report, status }: Evidence): string | undefined =>
  report?.anchor_message ??
  (status?.anchor_status === 'unreachable' ? (status.anchor_message ?? 'An anchor') : undefined);

function isDamaged(evidence: Evidence): boolean {
  const { report, status } = evidence;
  if (status?.status === 'damaged' || has(checksIn(evidence), 'failed')) return true;
  if (!report || report.verified) return false;
  // Problems that are not listed may be new ones.
  const { problems, more_problems } = report;
  return !!more_problems || problems.length === 0 || problems.some(({ acknowledged }) => !acknowledged);
}

/** The one verdict on a log. The worst evidence wins, and "Intact" takes every check to have passed. */
export function verdictOf(evidence: Evidence, tenant: string, when: (time: string) => string): Verdict {
  const { status, report, own, statusError, reportError } = evidence;
  const say = (kind: Verdict['kind'], text: string): Verdict => {
    const [tone, title] = KINDS[kind];
    return { kind, tone, title, text };
  };
  const checks = checksIn(evidence);
  const found = report && `${plural(report.checked, 'event')} checked at ${when(report.at)}`;
  if (isDamaged(evidence)) {
    const count = report ? report.problems.length + (report.more_problems ?? 0) : 0;
    const what = count > 0 ? `${plural(count, 'problem')} among ${found}` : 'A check has failed';
    return say('damaged', `${what}. ${KEEP_A_COPY}`);
  }
  if (has(checks, 'changed')) return say('changed', 'Its key or origin is new to this browser.');
  if (report?.verified === false)
    return say('resumed', `${found}. An operator has recorded the damage below, and there is none besides.`);
  if (statusError || reportError || has(checks, 'unchecked'))
    return say('unverified', 'A check could not be finished, which is no sign of damage. Try again.');
  if (!status || !own) return say('checking', '');
  if (anchorFailureIn(evidence))
    return say(
      'partial',
      'The log could not be compared with every anchor, so a rollback could go unnoticed.',
    );
  if (own.isEmpty || report?.checked === 0)
    return say('empty', `The tenant ${shown(tenant)} has no events. If it should have, check its name.`);
  if (!report) return say('pending', 'No check has failed so far. Verify the log to check every event now.');
  const limit = status.anchored_at
    ? ''
    : ' With no anchor, a rollback shows only if it takes what a check had seen.';
  return say('intact', `${found} against the signed checkpoints.${limit}`);
}
