import { useEffect, useState } from 'preact/hooks';
import type { AuditHoldDto } from '../../features/holds/hold.dto.js';
import type { AuditRetentionPreviewDto as Preview } from '../../features/retention/retention.dto.js';
import { ApiError, codeOf, isRefusal, STALE, unreadable } from '../api.js';
import { type Question, useConfirm } from '../confirm.js';
import { plural, shown, zonedClock } from '../format.js';
import { type Action, type Loaded, POLL, useAction, useKept, useLoad, useSession } from '../hooks.js';

/** The retention period and the hold. They are read and changed as one, as each decides what the other does. */
export interface PurgeRules {
  days: number | null;
  hold: AuditHoldDto;
  etag?: string;
}

const REFRESH = 30_000;
/** A change that only keeps events waits no longer than this to learn which. */
const PREVIEW_WAIT = 5000;

export function usePurgeRules(): Loaded<PurgeRules | undefined> {
  const { api, me } = useSession();
  const loaded = useLoad(me.tenant, async (signal) => {
    if (!me.features.includes('retention')) return undefined;
    const response = await api.fetch('/retention', { signal });
    const { retention_days } = (await response.json().catch(unreadable)) as Pick<Preview, 'retention_days'>;
    // A proxy that compresses may weaken the tag, or add to it.
    const [tag] = /[0-9a-f]{20}/.exec(response.headers.get('etag') ?? '') ?? [];
    const hold = await api.json<AuditHoldDto>('/hold', { signal });
    return { days: retention_days, hold, etag: tag && `"${tag}"` };
  });
  const { error, reload } = loaded;
  useEffect(() => {
    // Asking again after a refusal would record another each time.
    const timer = isRefusal(error) ? undefined : setInterval(reload, error ? POLL : REFRESH);
    return () => clearInterval(timer);
  }, [error]);
  return useKept(loaded);
}

function period(seconds: number): string {
  if (seconds % 3600 === 0) return plural(seconds / 3600, 'hour');
  return seconds % 60 === 0 ? plural(seconds / 60, 'minute') : plural(seconds, 'second');
}

/** What goes and when, once the hold is as `willHold` says. */
function describe(preview: Preview, willHold: boolean, when: (time: string) => string): string {
  const { retention_days, held, events, oldest_at, newest_at, next_due_at, interval_seconds } = preview;
  if (retention_days === null) return 'No event is due to be purged, as events are kept for ever.';
  const next = next_due_at ? ` The next event falls due at ${when(next_due_at)}.` : '';
  if (events === 0) return `No event is older than ${plural(retention_days, 'day')} now.${next}`;
  const which = `${plural(events, 'event')}, recorded from ${when(oldest_at ?? '')} to ${when(newest_at ?? '')},`;
  const soon =
    interval_seconds === null
      ? 'by the next purge that an operator runs'
      : `at the next clean-up, within ${period(interval_seconds)}`;
  if (!willHold) return `${which} will be removed for good ${soon}.${next}`;
  return held
    ? `${which} will be removed for good once the hold is lifted.`
    : `The hold keeps ${which} that would be removed ${soon}.`;
}

interface Change {
  path: string;
  method: string;
  body?: object;
  question: Omit<Question, 'isSafe'>;
  /** The period and the hold after the change, where it changes them. */
  days?: number | null;
  held?: boolean;
  onSaved?: () => void;
}

/** Shows what a change would remove, asks, and makes it only if nobody has changed either rule meanwhile. */
export function usePurgeChange({ data, reload }: Loaded<PurgeRules | undefined>): Omit<
  Action<void>,
  'run'
> & {
  change: (change: Change) => void;
  isCounting: boolean;
} {
  const { api, isLocalTime } = useSession();
  const action = useAction<void>();
  const confirm = useConfirm();
  const [isCounting, setCounting] = useState(false);
  const make = async (
    seen: PurgeRules,
    { path, question, days, held, onSaved, ...call }: Change,
  ): Promise<void> => {
    const onlyKeeps = days === undefined ? held : (days ?? Infinity) >= (seen.days ?? Infinity);
    const query = { retention_days: days === undefined ? undefined : String(days) };
    const signal = onlyKeeps ? AbortSignal.timeout(PREVIEW_WAIT) : undefined;
    setCounting(true);
    const preview = await api
      .json<Preview>('/retention/preview', { query, signal })
      .catch((error: Error) => {
        // Damage stops every purge, and its remedy may be this very change.
        if ((onlyKeeps && !isRefusal(error)) || codeOf(error) === 'log_damaged') return error;
        throw error;
      })
      .finally(() => setCounting(false));
    const fresh = preview instanceof Error ? undefined : preview.etag;
    if (fresh && seen.etag && fresh !== seen.etag) {
      reload();
      throw new ApiError(412, STALE);
    }
    const outcome =
      preview instanceof Error
        ? `What is due to be purged could not be counted. ${signal?.aborted ? '' : shown(preview.message, 500)}`
        : describe(preview, held ?? preview.held, (time) => zonedClock(time, isLocalTime));
    const willHold = held ?? seen.hold.held;
    const isDue = preview instanceof Error || preview.events > 0;
    const tone = !isDue || held ? '' : willHold || preview instanceof Error ? 'warn' : 'bad';
    const body = (
      <>
        <p>{question.body}</p>
        <p class={`verdict ${tone}`}>{outcome}</p>
      </>
    );
    if (!(await confirm({ ...question, body, isSafe: onlyKeeps && tone !== 'bad' }))) return;
    await api.change(path, { ...call, ifMatch: seen.etag ?? fresh ?? '*' }, reload);
    onSaved?.();
  };
  const change = (wanted: Change): void => {
    if (data) action.run(() => make(data, wanted));
  };
  return { ...action, change, isCounting };
}
