import { useState } from 'preact/hooks';
import type { Bucket } from '../api.js';
import { clock, DAY, number, plural } from '../format.js';
import { useSession } from '../hooks.js';

const MOST_BARS = 100;

interface Props {
  buckets: Bucket[];
  /** What one bucket spans. */
  unit: number;
  bounds: [from: number, to: number];
  onZoom: (from: number, to: number) => void;
}

function toBars({ buckets, unit, bounds: [from, to] }: Props) {
  const times = buckets.map(({ time }) => Date.parse(time)).filter(Number.isFinite);
  const start = Math.floor((Number.isNaN(from) ? (times[0] ?? Date.now()) : from) / unit) * unit;
  const end = Math.max(Number.isNaN(to) ? 0 : to, (times.at(-1) ?? start) + 1);
  const step = unit * Math.ceil((end - start) / unit / MOST_BARS);
  const bars = Array.from({ length: Math.ceil((end - start) / step) }, (_, at) => ({
    time: start + at * step,
    count: 0,
    failure: 0,
  }));
  for (const { time, count, failure } of buckets) {
    const bar = bars[Math.floor((Date.parse(time) - start) / step)];
    if (bar) Object.assign(bar, { count: bar.count + count, failure: bar.failure + failure });
  }
  return { bars, start, step };
}

/** Drag across it, or use the arrow keys with Shift and then Enter, to zoom. */
export function Histogram(props: Props) {
  const { isLocalTime } = useSession();
  const { bars, start, step } = toBars(props);
  const [focus, setFocus] = useState<number>();
  const [anchor, setAnchor] = useState<number>();
  const clamp = (at: number): number => Math.max(0, Math.min(bars.length - 1, at));
  const [low, high] = [Math.min(anchor ?? focus ?? -1, focus ?? -1), Math.max(anchor ?? -1, focus ?? -1)];
  const peak = Math.max(1, ...bars.map(({ count }) => count));
  // Days are counted in UTC, so they are named in UTC.
  const label = (time: number): string =>
    step >= DAY ? clock(time, false).slice(0, 10) : clock(time, isLocalTime).slice(5, 16);
  const reset = (): void => {
    setFocus(undefined);
    setAnchor(undefined);
  };
  const zoom = (): void => {
    if (low >= 0) props.onZoom(start + low * step, start + (high + 1) * step);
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
    const move = { ArrowLeft: -1, ArrowRight: 1, Home: -MOST_BARS, End: MOST_BARS }[event.key];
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
      : `${label(start + low * step)}${high > low ? ` to ${label(start + high * step)}` : ''}: ${plural(total('count'), 'event')}, ${number(total('failure'))} failed`;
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
        <span>{label(start)}</span>
        <span class="readout">{readout}</span>
        <span>{bars.length > 1 && label(start + (bars.length - 1) * step)}</span>
      </div>
    </div>
  );
}
