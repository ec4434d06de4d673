// `created_at` never goes backwards, so after a clock was ahead it stands still in the future. By such a time no
// cooldown would end, and every window would seem long past. These functions give a hit usable times instead.
import { isAhead } from '../../runtime/clock.js';
import type { Hit } from './rule-matcher.js';

/** A new hit was recorded about now. */
export const asCounted = (hit: Hit, now: number): Hit =>
  isAhead(hit.recorded, now) ? { ...hit, recorded: now, time: Math.min(hit.time, now) } : hit;

/** An earlier hit was recorded about when it happened. If that time is wrong too, nothing places it in a window. */
export function asRecalled(hit: Hit, now: number): Hit[] {
  if (!isAhead(hit.recorded, now)) return [hit];
  return isAhead(hit.time, now) ? [] : [{ ...hit, recorded: hit.time }];
}
