import { useState } from 'preact/hooks';
import type { ZoneDays } from '../../event/time-zone.js';
import type { AuditBucketDto } from '../../features/events/analysis.dto.js';
import { clock, DAY, HOUR, number, plural } from '../format.js';
import { useSession } from '../hooks.js';

const MAX_BARS = 100;

interface Props {
  buckets: AuditBucketDto[];
  /** The days that the buckets stand for. Undefined if they are hours. */
  days: ZoneDays | undefined;
  bounds: [from: number, to: number];
  onZoom: (from: number, to: number) => void;
}

/** Hours and days are counted by their number, since not every day is as long as the next. */
function toBars({ buckets, days, bounds: [from, to] }: Props) {
  const unitAt = (time: number): number => (days ? days.dayAt(time) : Math.floor(time / HOUR));
  const dated = buckets.filter(({ time }) => Number.isFinite(Date.parse(time)));
  const units = dated.map(({ time }) => unitAt(Date.parse(time)));
  const first = Number.isNaN(from) ? (units[0] ?? unitAt(Date.now())) : unitAt(from);
  const last = Math.max(Number.isNaN(to) ? first : unitAt(to - 1), units.at(-1) ?? first, first);
  const step = Math.ceil((last + 1 - first) / MAX_BARS);
  const bars = Array.from({ length: Math.ceil((last + 1 - first) / step) }, () => ({ count: 0, failure: 0 }));
  for (const [at, { count, failure }] of dated.entries()) {
    const bar = bars[Math.floor(((units[at] ?? NaN) - first) / step)];
    if (bar) Object.assign(bar, { count: bar.count + count, failure: bar.failure + failure });
  }
  return { bars, unitOf: (bar: number): number => first + bar * step };
}

/** Drag across it, or use the arrow keys with Shift and then Enter, to zoom. */
export function Histogram(props: Props) {
  const { isLocalTime } = useSession();
  const { bars, unitOf } = toBars(props);
  const [focus, setFocus] = useState<number>();
  const [anchor, setAnchor] = useState<number>();
  const clamp = (at: number): number => Math.max(0, Math.min(bars.length - 1, at));
  const [low, high] = [Math.min(anchor ?? focus ?? -1, focus ?? -1), Math.max(anchor ?? -1, focus ?? -1)];
  const peak = Math.max(1, ...bars.map(({ count }) => count));
  const startOf = (bar: number): number => props.days?.startOf(unitOf(bar)) ?? unitOf(bar) * HOUR;
  const label = (bar: number): string =>
    props.days ? clock(unitOf(bar) * DAY, false).slice(0, 10) : clock(startOf(bar), isLocalTime).slice(5, 16);
  const reset = (): void => {
    setFocus(undefined);
    setAnchor(undefined);
  };
  const zoom = (): void => {
    if (low >= 0) props.onZoom(startOf(low), startOf(high + 1));
    reset();
  };
  const barAt = (event: PointerEvent): number => {
    const { left, width } = (event.currentTarget as HTMLElement).getBoundingClientRect();
    return clamp(Math.floor(((event.clientX - left) / width) * bars.length));
  };
  const press = (event: PointerEvent): void => {
    (event.currentTarget as HTMLElement).setPointerCapture(event.pointerId);
    setAnchor(barAt(event));
    setFocus(barAt(event));
  };
  const key = (event: KeyboardEvent): void => {
    const move = { ArrowLeft: -1, ArrowRight: 1, Home: -MAX_BARS, End: MAX_BARS }[event.key];
    if (event.key === 'Enter') zoom();
    if (move === undefined) return;
    event.preventDefault();
    setAnchor(event.shiftKey ? (anchor ?? focus) : undefined);
    setFocus(focus === undefined ? bars.length - 1 : clamp(focus + move));
  };
  const chosen = low < 0 ? [] : bars.slice(low, high + 1);
  const total = (name: 'count' | 'failure'): number => chosen.reduce((sum, bar) => sum + bar[name], 0);
  const readout =
    low < 0
      ? 'Drag to zoom'
      : `${label(low)}${high > low ? ` to ${label(high)}` : ''}: ${plural(total('count'), 'event')}, ${number(total('failure'))} failed`;
  return (
    <div class="histogram">
      <div
        class="bars"
        tabIndex={0}
        role="slider"
        aria-label="Events over time. Arrow keys choose, Shift extends, Enter zooms"
        aria-valuemin={0}
        aria-valuemax={bars.length - 1}
        aria-valuenow={focus ?? bars.length - 1}
        aria-valuetext={readout}
        onPointerDown={press}
        onPointerMove={(event) => setFocus(barAt(event))}
        onPointerUp={() => anchor !== undefined && zoom()}
        onPointerLeave={reset}
        onPointerCancel={reset}
        onBlur={reset}
        onKeyDown={key}
      >
        {bars.map(({ count, failure }, at) => (
          <div class={at >= low && at <= high ? 'bar chosen' : 'bar'}>
            {failure > 0 && <span class="failed" style={{ height: `${(100 * failure) / peak}%` }} />}
            {count > failure && <span style={{ height: `${(100 * (count - failure)) / peak}%` }} />}
          </div>
        ))}
      </div>
      <div class="axis muted">
        <span>{label(0)}</span>
        <span class="clip">{readout}</span>
        <span>{bars.length > 1 && label(bars.length - 1)}</span>
      </div>
    </div>
  );
}
