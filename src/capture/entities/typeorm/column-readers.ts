import { types } from 'node:util';
import type { DataSource, EntityMetadata } from 'typeorm';
import { isObject } from '../../../event/event.js';
import { parseExactJson } from '../../../event/exact-json.js';

export type Column = EntityMetadata['columns'][number];

/** Reads a column without what a driver does to it: moving dates by the process's zone, and rounding numbers and times. */
export interface ColumnReader {
  /** SQL expressions. The results are given to the other members in this order. */
  select: string[];
  /** What events show. */
  value(results: unknown[]): unknown;
  /** What finds the row again, and what its id shows, where the column is part of the key. */
  key(results: unknown[]): { stored: unknown; text: string };
}

const BIG_NUMBERS = ['bigint', 'int8', 'unsigned big int', 'decimal', 'numeric'];
const JSON_TYPES = ['json', 'jsonb'];
const WALL_TIMES = ['datetime', 'timestamp', 'timestamp without time zone'];
const INSTANTS = ['timestamptz', 'timestamp with time zone'];
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
const TIME = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:\.(\d+))?([+-]\d\d:\d\d)?$/;

function textOf(value: unknown): string {
  if (value instanceof Date) return value.toISOString();
  return types.isUint8Array(value) ? Buffer.from(value).toString('hex') : String(value);
}

/** Text that is not JSON stays text. */
function parsed(text: unknown): unknown {
  try {
    return typeof text === 'string' ? parseExactJson(text) : text;
  } catch {
    return text;
  }
}

function offsetText(milliseconds: number): string {
  const minutes = Math.round(milliseconds / 60_000);
  if (!minutes) return 'Z';
  return (minutes < 0 ? '-' : '+') + new Date(Math.abs(minutes) * 60_000).toISOString().slice(11, 16);
}

/**
 * A time as ISO text, with every digit that is stored. One with a zone is given in UTC. One without keeps its
 * clock time, and gains the offset at which the driver read it. What is no time, such as `infinity`, stays.
 */
function isoText(text: unknown, asRead?: unknown): unknown {
  if (Array.isArray(text))
    return text.map((item, at) => isoText(item, Array.isArray(asRead) ? asRead[at] : undefined));
  const [, day, clock, digits = '', zone] = (typeof text === 'string' && TIME.exec(text)) || [];
  const time = Date.parse(`${day}T${clock}${zone ?? 'Z'}`);
  if (Number.isNaN(time)) return text;
  const offset = !zone && asRead instanceof Date ? time - asRead.getTime() : 0;
  const fraction = digits.replace(/0+$/, '').padEnd(3, '0');
  return `${new Date(time).toISOString().slice(0, -5)}.${fraction}${offsetText(offset)}`;
}

function fromText(sql: string, read: (text: unknown) => unknown = (text) => text): ColumnReader {
  return {
    select: [sql],
    value: ([text]) => read(text),
    key: ([text]) => ({ stored: text, text: textOf(text) }),
  };
}

/** `read` turns what `sql` gives into the time's text. An id leaves out the offset, to be the same in every zone. */
function fromTime(name: string, sql: string, read: (result: unknown) => unknown): ColumnReader {
  return {
    select: [sql, name],
    value: ([result, asRead]) =>
      isoText(read(result), typeof asRead === 'string' ? new Date(asRead) : asRead),
    key: ([result]) => ({ stored: read(result), text: textOf(isoText(read(result))) }),
  };
}

function onPostgres(name: string, type: string, isArray: boolean): ColumnReader | undefined {
  // Unlike a cast to text, this does not depend on the session's DateStyle.
  const json = `to_json(${name})::text`;
  if (type === 'date' || WALL_TIMES.includes(type) || INSTANTS.includes(type))
    return fromTime(name, json, parsed);
  if (JSON_TYPES.includes(type)) return fromText(json, parsed);
  if (BIG_NUMBERS.includes(type)) return fromText(`${name}::text${isArray ? '[]' : ''}`);
  return undefined;
}

function onMySql(name: string, type: string): ColumnReader | undefined {
  const text = `CAST(${name} AS CHAR)`;
  if (WALL_TIMES.includes(type)) return fromTime(name, text, (result) => result);
  if (JSON_TYPES.includes(type)) return fromText(text, parsed);
  return type === 'date' || BIG_NUMBERS.includes(type) ? fromText(text) : undefined;
}

function onSqlite(name: string, type: string, column: Column): ColumnReader | undefined {
  if (JSON_TYPES.includes(type)) return fromText(type === 'jsonb' ? `json(${name})` : name, parsed);
  if (type === 'datetime') return fromText(name, isoText);
  if (!BIG_NUMBERS.includes(type) && !/int/.test(type)) return undefined;
  const max = Number.MAX_SAFE_INTEGER;
  const isUnsafe = `typeof(${name}) = 'integer' AND ${name} NOT BETWEEN -${max} AND ${max}`;
  return fromText(`CASE WHEN ${isUnsafe} THEN CAST(${name} AS TEXT) ELSE ${name} END`, (value) => {
    if (column.type === Boolean || column.type === 'boolean') return value === null ? null : Boolean(value);
    // SQLite gives a decimal as a number, where the others give its digits.
    if (typeof value !== 'number' || (type !== 'decimal' && type !== 'numeric')) return value;
    // It does not round to the column's scale, so the digits are only ever padded.
    const padded = value.toFixed(column.scale ?? 0);
    return Number(padded) === value ? padded : String(value);
  });
}

function exactReader({ driver, options }: DataSource, column: Column): ColumnReader | undefined {
  const name = driver.escape(column.databaseName);
  if (column.type === 'simple-json') return fromText(name, parsed);
  // MariaDB's `json` is another name for text.
  const type = column.type === 'json' ? 'json' : driver.normalizeType(column);
  if (options.type === 'postgres') return onPostgres(name, type, column.isArray);
  return options.type === 'better-sqlite3' ? onSqlite(name, type, column) : onMySql(name, type);
}

/** What the application calls a value: text, a number, or an object that prints or wraps one. */
function nameOf(value: unknown): string | undefined {
  if (['string', 'number', 'bigint'].includes(typeof value)) return String(value);
  if (!isObject(value) || types.isDate(value) || types.isUint8Array(value)) return undefined;
  const printed = textOf(value);
  const parts = Object.values(value);
  if (printed !== '[object Object]') return printed;
  return parts.length === 1 ? nameOf(parts[0]) : undefined;
}

/**
 * Shows ids as the application has them. Only a transformer that gives the stored value back is followed:
 * one that loses digits would give two rows one id, and one that encrypts with a nonce guards a secret.
 */
function transformed(
  { driver }: DataSource,
  column: Column,
  reader: ColumnReader,
  isId: boolean,
): ColumnReader {
  const nameIn = (results: unknown[]): string | undefined => {
    const { stored, text } = reader.key(results);
    // In any other column only a packed UUID is safe to show: no cipher fits its text into 16 bytes.
    if (stored === null || !(isId || (types.isUint8Array(stored) && stored.length === 16))) return undefined;
    try {
      const value: unknown = driver.prepareHydratedValue(stored, column);
      const name = nameOf(value);
      const isReversible = textOf(driver.preparePersistentValue(value, column)) === textOf(stored);
      return isReversible && name !== text && (isId || UUID.test(name ?? '')) ? name : undefined;
    } catch {
      return undefined;
    }
  };
  return {
    select: reader.select,
    value: (results) => nameIn(results) ?? reader.value(results),
    key(results) {
      const { stored, text } = reader.key(results);
      return { stored, text: nameIn(results) ?? text };
    },
  };
}

/** `isId` says that the column names a row or a tenant. */
export function readerOf(source: DataSource, column: Column, isId: boolean): ColumnReader {
  // Without its transformer: one that decrypts would otherwise put the plain text in the log.
  const bare = Object.create(column, { transformer: { value: undefined } }) as Column;
  const hydrated = (stored: unknown): unknown => source.driver.prepareHydratedValue(stored, bare);
  const reader = exactReader(source, column) ?? fromText(source.driver.escape(column.databaseName), hydrated);
  // A time has one spelling in every process, which a date library's would not.
  const isTime = /date|time/.test(source.driver.normalizeType(column));
  return column.transformer && !isTime ? transformed(source, column, reader, isId) : reader;
}
