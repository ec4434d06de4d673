import { useRef, useState } from 'preact/hooks';
import { statusOf } from '../api.js';
import { usePageAt } from '../events/pager.js';
import { useLive } from '../events/use-live.js';
import { shown } from '../format.js';
import { useAction, useSession } from '../hooks.js';
import { Skeleton } from '../parts.js';
import { Entries } from './entries.js';
import type { Words } from './look.js';

const PAGE_SIZE = 20;
const PERIODS = [1, 7, 30, 90];

interface TroubleProps {
  error: Error;
  words: Words;
  retry: () => void;
}

export function Trouble({ error, words, retry }: TroubleProps) {
  const isEnded = statusOf(error) === 401;
  return (
    <div class="stack notice" role="alert">
      <strong>{isEnded ? words.expired : words.failed}</strong>
      {!isEnded && <p lang="en">{shown(error.message, 500)}</p>}
      <button onClick={retry}>{words.retry}</button>
    </div>
  );
}

/** The link's events, a page at a time. The reader's place is this component's state, which no renewal touches. */
export function Activity({ words, lang }: { words: Words; lang: string }) {
  const { api, me } = useSession();
  const [query, setQuery] = useState<{ q?: string; since?: string }>({});
  const [cursor, setCursor] = useState<string>();
  const [isLive, setLive] = useState(false);
  const list = useRef<HTMLDivElement>(null);
  const live = useLive(api, isLive ? query : undefined);
  const reset = (): void => setCursor(undefined);
  const asked = { ...query, describe: 'true', lang };
  const page = usePageAt({ cursor, size: PAGE_SIZE, reset }, asked, live.version, isLive);
  const saving = useAction<void>();
  const save = (): void =>
    saving.run(() => api.download('/export', { ...query, format: 'csv' }, 'activity.csv'));
  const filter = (change: typeof query): void => {
    setQuery({ ...query, ...change });
    reset();
  };
  const turn = (to: string | undefined): void => {
    if (page.isLoading) return;
    setCursor(to);
    list.current?.focus({ preventScroll: true });
    list.current?.scrollIntoView({ block: 'nearest' });
  };
  const toggleLive = (): void => {
    setLive(!isLive);
    reset();
  };
  const days = new Intl.NumberFormat(lang, { style: 'unit', unit: 'day', unitDisplay: 'long' });
  const { events, newer, older } = page.data ?? {};
  return (
    <>
      <div class="row controls" role="search">
        <input
          type="search"
          aria-label={words.search}
          placeholder={words.search}
          onChange={({ currentTarget }) => filter({ q: currentTarget.value.trim() })}
          onInput={({ currentTarget }) => currentTarget.value === '' && filter({ q: undefined })}
        />
        <select
          aria-label={words.period}
          onChange={({ currentTarget }) => filter({ since: currentTarget.value })}
        >
          <option value="">{words.all}</option>
          {PERIODS.map((count) => (
            <option value={`${count}d`}>{days.format(count)}</option>
          ))}
        </select>
        {me.features.includes('stream') && (
          <button
            class={live.isConnected ? 'live connected' : 'live'}
            aria-pressed={isLive}
            onClick={toggleLive}
          >
            {words.live}
          </button>
        )}
        {me.features.includes('export') && (
          <button aria-busy={saving.isBusy} onClick={save}>
            {words.download}
          </button>
        )}
      </div>
      {saving.error && <Trouble error={saving.error} words={words} retry={save} />}
      {live.error && !page.error && <Trouble error={live.error} words={words} retry={toggleLive} />}
      {page.isStale && (
        <p class="verdict warn" role="status">
          {words.stale}
        </p>
      )}
      <div class="feed" ref={list} aria-busy={page.isLoading} tabIndex={-1}>
        {page.error && <Trouble error={page.error} words={words} retry={page.reload} />}
        {!page.data && !page.error && <Skeleton label={words.loading} lines={5} />}
        {events?.length === 0 && (
          <p class="notice muted" role="status">
            {words.empty}
          </p>
        )}
        {events && <Entries events={events} lang={lang} />}
      </div>
      {(older ?? cursor) && (
        <div class="actions pager">
          {/* From a page that failed, or whose events are gone, it leads to the first. */}
          <button disabled={!newer && Boolean(events?.length)} onClick={() => turn(newer)}>
            {words.newer}
          </button>
          <button disabled={!older} onClick={() => turn(older)}>
            {words.older}
          </button>
        </div>
      )}
    </>
  );
}
