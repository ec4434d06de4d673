import { types } from 'node:util';
import { AuditInputError, quoted } from './errors.js';

export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;
const UNITS: Record<string, number> = {
  s: 1000,
  m: 60_000,
  h: HOUR,
  d: DAY,
  w: 7 * DAY,
  y: 365.25 * DAY,
};

// Every store can hold these years, and their ISO forms sort as text.
export const EARLIEST = Date.parse('1000-01-01T00:00:00.000Z');
export const LATEST = Date.parse('9999-12-31T23:59:59.999Z');

const SHORTHAND = /^(\d+(?:\.\d+)?)([smhdwy])$/;
const ISO =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?: ?(?:Z|UTC)|(?: ?([+-])| )(\d\d)(?::?(\d\d))?)?)?$/i;
/** ISO 8601 without separators, such as `20260525T1015Z`. The `T` tells it from a number. */
const BASIC = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)?/i;

/** An instant, and how many milliseconds its spelling covers: a day for a date, a second for `12:00:05`. */
export interface Instant {
  time: number;
  span: number;
}

function refuse(name: string, text: string, reason: string): never {
  throw new AuditInputError(`${name}: ${quoted(text)} ${reason}`, 'invalid_time');
}

function readIso(match: RegExpExecArray, name: string): Instant {
  const [text, date, minutes, seconds, fraction, sign, zoneHours = '0', zoneMinutes = '0'] = match;
  const millis = (fraction ?? '').slice(0, 3).padEnd(3, '0');
  const local = `${date}T${minutes ?? '00:00'}:${seconds ?? '00'}.${millis}Z`;
  const time = Date.parse(local);
  // Date.parse rolls 30 February over into March.
  if (Number.isNaN(time) || isoTime(time) !== local || +zoneHours > 23 || +zoneMinutes > 59) {
    refuse(name, text, 'is not a real date and time');
  }
  const offset = (+zoneHours * 60 + +zoneMinutes) * 60_000;
  let span = DAY;
  if (minutes) span = 60_000;
  if (seconds) span = 1000;
  if (fraction) span = 1;
  return { time: sign === '-' ? time + offset : time - offset, span };
}

function readUnix(text: string, name: string): Instant {
  const digits = text.replace(/\..*/, '').length;
  if (text === '0' || digits === 9 || digits === 10) {
    return { time: Math.round(Number(text) * 1000), span: text.includes('.') ? 1 : 1000 };
  }
  if (digits === 12 || digits === 13) return { time: Math.floor(Number(text)), span: 1 };
  return refuse(
    name,
    text,
    'is ambiguous: it could be a date, a duration or a Unix time. Write 2026-05-25, 30d, or Unix seconds (10 digits) or milliseconds (13)',
  );
}

function readInstant(text: string, name: string, now: number): Instant {
  const hasSeconds = BASIC.exec(text)?.[6] !== undefined;
  const iso = ISO.exec(text.replace(BASIC, `$1-$2-$3T$4:$5${hasSeconds ? ':$6' : ''}`));
  if (iso) return readIso(iso, name);
  if (SHORTHAND.test(text)) return { time: now - parseDuration(text, name), span: 1 };
  if (/^\d+(\.\d+)?$/.test(text)) return readUnix(text, name);
  if (/^\d\d?[/.-]\d\d?[/.-]\d{2,4}\b/.test(text)) {
    refuse(name, text, 'is ambiguous: day and month could be either way round. Write it as YYYY-MM-DD');
  }
  return refuse(
    name,
    text,
    'is not a time. Write a duration (90m, 30d), ISO 8601 (2026-05-25T10:00Z) or a Unix time',
  );
}

/** Reads a WHEN: a duration back from now, Unix seconds or milliseconds, or ISO 8601 (UTC unless zoned). */
export function parseWhen(value: unknown, name: string, now = Date.now()): Instant {
  if (typeof value !== 'string' && typeof value !== 'number' && !types.isDate(value)) {
    throw new AuditInputError(`${name} must be text or a number`, 'invalid_time');
  }
  const text = String(value).trim();
  const instant = types.isDate(value) ? { time: value.getTime(), span: 1 } : readInstant(text, name, now);
  if (!(instant.time >= EARLIEST && instant.time <= LATEST)) {
    refuse(name, text, 'is outside the years 1000 to 9999');
  }
  return instant;
}

/** Reads a DURATION, in milliseconds: the shorthand or a bare count of seconds, above zero. */
export function parseDuration(value: string | number, name: string): number {
  const text = String(value).trim();
  const [, amount, unit = 's'] = SHORTHAND.exec(text) ?? /^(\d+)$/.exec(text) ?? [];
  const duration = Math.round(Number(amount) * (UNITS[unit] ?? NaN));
  if (!(duration > 0)) {
    refuse(name, text, 'is not a duration above zero. Write 90s, 90m, 2h, 30d, 4w, 2y or a count of seconds');
  }
  if (duration > 1000 * 365.25 * DAY) refuse(name, text, 'is longer than 1,000 years');
  return duration;
}

let lastTime = NaN;
let lastText = '';

/** Neighbouring events mostly share a millisecond, so the last answer is kept. */
export function isoTime(time: number): string {
  if (time !== lastTime) {
    lastText = new Date(time).toISOString();
    lastTime = time;
  }
  return lastText;
}
