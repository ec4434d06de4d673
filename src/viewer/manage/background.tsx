import { useEffect } from 'preact/hooks';
import type { AuditIntegrityStatusDto } from '../../features/verification/integrity.dto.js';
import { isRefusal } from '../api.js';
import { plural, shown, zonedClock } from '../format.js';
import { POLL, useSession, useTimer } from '../hooks.js';
import { InlineError, Link } from '../parts.js';
import { useVerdict } from '../proof/monitor.js';
import { anchorFailureIn, KEEP_A_COPY, type Verdict } from '../proof/verdict.js';

const REFRESH = 30_000;

/** It is on every page, and keeps the evidence fresh for them all. */
export function IntegrityBanner() {
  const isManaging = useSession().navigation.at.view === 'manage';
  const { monitor, evidence, verdict } = useVerdict();
  useEffect(() => {
    monitor.showsCheckpoint = isManaging;
    void monitor.refresh();
    const timer = setInterval(() => void monitor.refresh(), REFRESH);
    return () => clearInterval(timer);
  }, [monitor, isManaging]);
  const { statusError } = evidence;
  const isOutage = statusError !== undefined && !isRefusal(statusError);
  useTimer(monitor.refresh, isOutage && POLL, [statusError]);
  const details = !isManaging && <Link to={{ view: 'manage', event: undefined }}>See the details</Link>;
  return (
    <>
      {verdict.kind === 'damaged' && (
        <p class="banner verdict bad" role="alert">
          <strong>This log is damaged.</strong> Events may have been changed or removed. {KEEP_A_COPY}{' '}
          {details}
        </p>
      )}
      {verdict.kind === 'changed' && !isManaging && (
        <p class="banner verdict warn" role="status">
          <strong>This log has changed.</strong> {verdict.text} {details}
        </p>
      )}
      {anchorFailureIn(evidence) && (
        <p class="banner verdict warn" role="status">
          <strong>An anchor cannot be reached.</strong> Events are still recorded, but a rollback could go
          unnoticed. {details}
        </p>
      )}
    </>
  );
}

/** The background checks see less than the verdict does, so they give no all-clear against it. */
function stateOf({ status }: AuditIntegrityStatusDto, { kind, title }: Verdict): string {
  if (status === 'damaged') return 'Damage found';
  if (kind === 'damaged') return 'Damage found by another check';
  if (kind !== 'intact' && kind !== 'pending') return title;
  return status === 'ok' ? 'No damage found' : 'Not checked yet';
}

export function BackgroundChecks() {
  const { isLocalTime } = useSession();
  const { evidence, verdict } = useVerdict();
  const { status, statusError } = evidence;
  if (!status) return <InlineError error={statusError} />;
  const anchorFailure = anchorFailureIn(evidence);
  const reach = (size: number, time: string | null): string =>
    time ? `${plural(size, 'event')}, at ${zonedClock(time, isLocalTime)}` : 'Nothing yet';
  return (
    <>
      <dl class="figures">
        <dt>Status</dt>
        <dd class={verdict.kind === 'damaged' ? 'complaint' : ''}>{stateOf(status, verdict)}</dd>
        <dt>Checked</dt>
        <dd>{reach(status.verified_through, status.verified_at)}</dd>
        <dt>Anchored</dt>
        <dd>
          {status.anchor_status === 'none'
            ? 'No anchor is set up. An operator can set AUDIT_ANCHORS'
            : reach(status.anchored_through, status.anchored_at)}
        </dd>
        {anchorFailure && (
          <>
            <dt>Unreachable</dt>
            <dd class="complaint">{shown(anchorFailure, 500)}</dd>
          </>
        )}
      </dl>
      <InlineError error={statusError} />
    </>
  );
}
