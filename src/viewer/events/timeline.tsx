import { useState } from 'preact/hooks';
import type { AuditEvent, JsonObject } from '../../event/event.js';
import type { AuditStateDto } from '../../features/events/state.dto.js';
import type { Described, Page, Parameters } from '../api.js';
import { clock, zoneName } from '../format.js';
import { handleSubmit } from '../forms.js';
import { useAction, useJson, useLoad, useSession } from '../hooks.js';
import { InlineError, Skeleton } from '../parts.js';
import { FieldTable, jsonText } from './json-view.js';
import { LongText } from './long-text.js';
import { cursorAfter } from './pager.js';
import { Sentence, useDescribe } from './sentence.js';

/** A point in a resource's history: one side of a step, or a time. With neither, it is now. */
interface Point {
  step?: AuditEvent;
  isBefore?: boolean;
  time?: string;
}

const AROUND = 3;
const PAGE = 10;

const isChange = ({ changes, event_type }: AuditEvent): boolean =>
  changes !== null || event_type.startsWith('entity_');

function StateTable({ state, point: { step, isBefore } }: { state: JsonObject; point: Point }) {
  const changed: unknown = step?.changes?.before && step.changes.after && step.changes.fields;
  const tone = isBefore ? 'before' : 'after';
  return (
    <FieldTable names={Object.keys(state)} columns={['Value']} class="state">
      {(field) => (
        <td class={Array.isArray(changed) && changed.includes(field) ? tone : ''}>
          <LongText text={jsonText(state[field])} />
        </td>
      )}
    </FieldTable>
  );
}

function StateAt({ path, point }: { path: string; point: Point }) {
  const { isLocalTime } = useSession();
  const { step, isBefore, time = step?.event_time } = point;
  const query: Parameters = step ? { [isBefore ? 'before_seq' : 'at_seq']: String(step.seq) } : { at: time };
  const { data, error, isLoading } = useJson<AuditStateDto>(`${path}/state`, query);
  if (error) return <InlineError error={error} />;
  if (!data || isLoading) return <Skeleton label="Loading the state" lines={4} />;
  const side = isBefore ? 'just before' : 'just after';
  return (
    <div aria-live="polite">
      <h4>
        State {time ? `${step ? side : 'at'} ${clock(time, isLocalTime)} ${zoneName(isLocalTime)}` : 'now'}
      </h4>
      {!data.complete && (
        <p class="incomplete">
          <strong>Incomplete.</strong> A step is missing, purged or cut down, or may lie in a bulk write or an
          erasure. The resource may have differed from this.
        </p>
      )}
      {data.state ? (
        <StateTable state={data.state} point={point} />
      ) : (
        <p class="erased">{data.seq === null ? 'Nothing is recorded of it yet.' : 'It had been deleted.'}</p>
      )}
    </div>
  );
}

/** A stretch of a resource's events, newest first, and the cursors that go on from its ends. */
interface Stretch {
  steps: Described[];
  later: string | null;
  earlier: string | null;
}

/** Starts with the steps around the event, and grows at either end. */
function useSteps(event: AuditEvent, path: string) {
  const { api } = useSession();
  const describe = useDescribe();
  const read = (cursor: string, limit: number, signal?: AbortSignal): Promise<Page> =>
    api.json(path, { query: { ...describe, cursor, limit: String(limit) }, signal });
  const first = useLoad(path, async (signal): Promise<Stretch> => {
    const [up, down] = await Promise.all([
      read(cursorAfter('asc', event), AROUND, signal),
      read(cursorAfter('desc', { ...event, seq: event.seq + 1 }), AROUND + 1, signal),
    ]);
    const steps = [...up.data.toReversed(), ...down.data];
    return { steps, later: up.pagination.next_cursor, earlier: down.pagination.next_cursor };
  });
  const [grown, setGrown] = useState<Stretch>();
  const growing = useAction<void>();
  const stretch = grown ?? first.data;
  const grow = (end: 'later' | 'earlier'): void =>
    growing.run(async () => {
      if (!stretch?.[end]) return;
      const { data, pagination } = await read(stretch[end], PAGE);
      const steps = end === 'later' ? [...data.toReversed(), ...stretch.steps] : [...stretch.steps, ...data];
      // The button goes with the last page, and would take the focus with it.
      if (!pagination.next_cursor) document.querySelector<HTMLElement>('.timeline')?.focus();
      setGrown({ ...stretch, steps, [end]: pagination.next_cursor });
    });
  return { ...stretch, grow, error: first.error ?? growing.error };
}

function History({ event, path }: { event: AuditEvent; path: string }) {
  const { isLocalTime } = useSession();
  const [point, choose] = useState<Point>({ step: event });
  const { steps, later, earlier, grow, error } = useSteps(event, path);
  const hasChanges = useJson<Page>(path, { limit: String(PAGE) }).data?.data.some(isChange);
  if (!isChange(event) && !steps?.some(isChange) && !hasChanges) return null;
  const chooseTime = handleSubmit((field) => {
    const time = new Date(field('at') + (isLocalTime ? '' : 'Z'));
    if (!Number.isNaN(time.getTime())) choose({ time: time.toISOString() });
  });
  const side = (label: string, isBefore: boolean) => (
    <button
      type="button"
      aria-pressed={point.step !== undefined && Boolean(point.isBefore) === isBefore}
      onClick={() => choose({ step: point.step ?? event, isBefore })}
    >
      {label}
    </button>
  );
  return (
    <section class="history">
      <h3>Timeline</h3>
      <InlineError error={error} />
      {later && (
        <button class="plain" onClick={() => grow('later')}>
          Later steps
        </button>
      )}
      <ol class="timeline" tabIndex={-1}>
        {steps?.map((step) => (
          <li key={step.id}>
            <button
              aria-pressed={point.step?.id === step.id}
              onClick={() => choose({ step, isBefore: point.isBefore })}
            >
              <span class="time">{clock(step.event_time, isLocalTime).slice(0, 19)}</span>
              <span class="name">
                <Sentence event={step} /> {step.id === event.id && <span class="tag">this event</span>}
              </span>
            </button>
          </li>
        ))}
      </ol>
      {earlier && (
        <button class="plain" onClick={() => grow('earlier')}>
          Earlier steps
        </button>
      )}
      <form class="row points" onSubmit={chooseTime}>
        <div class="ranges" role="group" aria-label="State">
          {side('Just before', true)}
          {side('Just after', false)}
          <button type="button" aria-pressed={!point.step && !point.time} onClick={() => choose({})}>
            Now
          </button>
        </div>
        <input
          name="at"
          type="datetime-local"
          step="1"
          required
          aria-label={`State at (${zoneName(isLocalTime)})`}
        />
        <button>Show</button>
      </form>
      <StateAt path={path} point={point} />
    </section>
  );
}

/** The history of the event's resource, and its state at the chosen point. For those who see the whole log. */
export function Timeline({ event }: { event: AuditEvent }) {
  const { me } = useSession();
  const names = [event.resource.type, event.resource.id];
  // A browser resolves a segment of dots, which would name another route.
  const isNamed = names.every((name) => typeof name === 'string' && !/^\.{0,2}$/.test(name));
  if (!isNamed || !me.permissions.includes('inspect')) return null;
  return (
    <History
      event={event}
      path={`/resources/${names.map((name) => encodeURIComponent(String(name))).join('/')}`}
    />
  );
}
