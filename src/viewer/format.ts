import { labelActor } from '../event/actor-label.js';
import type { Actor, Resource } from '../event/event.js';

export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;

/** Shows as escapes what would be invisible, or would reorder the text around it. */
export function visible(text: string): string {
  return text.replace(
    /[^\P{Cc}\n]|[\u061c\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Any value, even a tampered one, as text of at most so many characters. */
export function shown(value: unknown, maxLength = 200): string {
  const text = typeof value === 'string' ? value : (JSON.stringify(value) ?? '');
  return visible(text.length > maxLength ? `${text.slice(0, maxLength)}…` : text);
}

/** `2026-03-02 09:15:00.120`, in UTC or the browser's zone. */
export function clock(time: string | number, isLocal: boolean): string {
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) return shown(time);
  return new Date(date.getTime() - (isLocal ? date.getTimezoneOffset() * 60_000 : 0))
    .toISOString()
    .replace('T', ' ')
    .slice(0, -1);
}

export const zoneName = (isLocal: boolean): string => (isLocal ? 'local' : 'UTC');

/** `2026-03-02 09:15:00 UTC`. */
export const zonedClock = (time: string, isLocal: boolean): string =>
  `${clock(time, isLocal).slice(0, 19)} ${zoneName(isLocal)}`;

export const number = (value: number): string => value.toLocaleString('en');
export const plural = (count: number, noun: string): string =>
  `${number(count)} ${noun}${count === 1 ? '' : 's'}`;

const nameOf = ({ name, email, id, client_id, type }: Actor): string =>
  shown(name ?? email ?? id ?? client_id ?? type);
export const actorLabel = (actor: Actor): string => labelActor(actor, nameOf) ?? '';
/** What the `actor` filter finds them by. */
export const actorKey = ({ id, email, name, client_id, type }: Actor): string | undefined =>
  id ?? email ?? name ?? (type === 'service' ? client_id : type === 'system' ? type : undefined);

export function resourceLabel({ name, id, method, route }: Resource): string {
  return shown(name ?? id ?? [method, route].filter(Boolean).join(' '));
}
