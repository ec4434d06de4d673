import { useEffect } from 'preact/hooks';
import type { AuditEvent } from '../../event/event.js';
import { encodeCursor, type Order } from '../../event/query/cursor.js';
import type { Described, Page, Parameters } from '../api.js';
import { type Current, useCurrent, useSession } from '../hooks.js';
import { useDescribe } from './sentence.js';

const PAGE_SIZE = 50;
const PAUSE = 500;

export const cursorAfter = (
  order: Order,
  { event_time, seq }: Pick<AuditEvent, 'event_time' | 'seq'>,
): string => encodeCursor(order, { event_time: Date.parse(event_time), seq });

/** The base64 of `asc`. */
const isAscending = (cursor = ''): boolean => cursor.startsWith('YXNj');

export interface EventPage {
  /** Newest first. */
  events: Described[];
  /** The cursors of the pages on either side, where there is one. */
  newer?: string;
  older?: string;
}

/** Which page of a list is on screen. With no cursor, it is the first. */
interface PageChoice {
  cursor: string | undefined;
  size: number;
  /** Drops a cursor that has come to mean the first page. */
  reset: () => void;
}

/**
 * The chosen page, read again whenever `version` changes. Each page starts where its neighbour
 * ends, in either direction, so events that arrive meanwhile are neither skipped nor shown twice.
 */
export function usePageAt(
  { cursor, size, reset }: PageChoice,
  asked: Parameters,
  version: number,
  isLive: boolean,
): Current<EventPage> {
  const { api } = useSession();
  const query = { ...asked, cursor, limit: String(size) };
  const page = useCurrent(query, version, PAUSE, async (signal): Promise<EventPage> => {
    const { data, pagination } = await api.json<Page>('', { query, signal });
    const [first, onward] = [data[0], pagination.next_cursor ?? undefined];
    if (isAscending(cursor))
      return { events: data.toReversed(), newer: onward, older: first && cursorAfter('desc', first) };
    return { events: data, newer: cursor && first && cursorAfter('asc', first), older: onward };
  });
  const top = !page.isLoading && isAscending(cursor) && !page.data?.newer ? page.data : undefined;
  const isFirstPage = top && (isLive || [0, size].includes(top.events.length));
  useEffect(() => {
    if (isFirstPage) reset();
  }, [isFirstPage]);
  return page;
}

/** The page at the address's cursor. */
export function useEventPage(filters: Parameters, version = 0, isLive = false): Current<EventPage> {
  const { at, replace } = useSession().navigation;
  const choice = { cursor: at.cursor, size: PAGE_SIZE, reset: () => replace({ cursor: undefined }) };
  return usePageAt(choice, { ...filters, ...useDescribe() }, version, isLive);
}

export function Pager({ page: { data, isLoading } }: { page: Current<EventPage> }) {
  const { at, go } = useSession().navigation;
  const turn = (cursor: string | undefined): void => {
    go({ cursor });
    const list = document.querySelector<HTMLElement>('.list');
    list?.focus({ preventScroll: true });
    list?.scrollIntoView({ block: 'start' });
  };
  if (!data || (!data.older && !at.cursor)) return null;
  return (
    <nav class="actions pager" aria-label="Pages">
      <button disabled={!at.cursor} onClick={() => turn(undefined)}>
        Newest
      </button>
      <button disabled={isLoading || !data.newer} onClick={() => turn(data.newer)}>
        Newer
      </button>
      <button disabled={isLoading || !data.older} onClick={() => turn(data.older)}>
        Older
      </button>
    </nav>
  );
}
