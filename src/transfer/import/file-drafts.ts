import { hash } from 'node:crypto';
import Database from 'better-sqlite3';
import { isOwnType } from '../../event/catalogue.js';
import { type Draft, type DraftContext, draftEvent } from '../../event/draft.js';
import { AuditInputError } from '../../event/errors.js';
import { isObject } from '../../event/event.js';
import { derivedEventId } from '../../event/identifiers.js';
import { invalid } from '../../event/parts.js';
import { PROOF_HEADER, PROOF_TRAILER } from '../../integrity/export-verifier.js';
import { readCsv } from './csv-records.js';
import { mapGeneric } from './generic-mapping.js';
import { readJson } from './json-records.js';
import { type DateOrder, readRecordTime } from './record-time.js';
import { peek, readText } from './text-source.js';
import { MAPPINGS } from './vendor-mappings.js';

/** A layout, or whose records they are. What is not given is detected. */
export const IMPORT_FORMATS = ['json', 'jsonl', 'csv', 'generic', ...Object.keys(MAPPINGS)];

export interface ReadOptions {
  format?: string;
  encoding?: string;
  dateOrder?: DateOrder;
}

export type Drafted =
  | { line: number; draft: Draft; hasOwnId: boolean; unreadStatus?: string; fault?: undefined }
  | { line: number; fault: string };

const HEAD = 256 * 1024;

function draftRecord(
  record: unknown,
  { format = '', dateOrder }: ReadOptions,
  context: DraftContext,
): Omit<Drafted & { fault?: undefined }, 'line'> {
  if (!isObject(record)) invalid('the record is not an object');
  const named = Object.entries(MAPPINGS).find(([name]) => name === format)?.[1];
  if (named && !named.recognises(record)) invalid(`the record is not in the ${format} format`);
  const mapping =
    format === 'generic'
      ? undefined
      : (named ?? Object.values(MAPPINGS).find((each) => each.recognises(record)));
  const { unreadStatus, ...event } = mapping ? mapping.map(record) : mapGeneric(record);
  if (typeof event.event_type === 'string' && isOwnType(event.event_type))
    event.event_type = `imported_${event.event_type}`;
  if (event.event_time !== undefined) event.event_time = readRecordTime(event.event_time, dateOrder);
  return { draft: draftEvent(event, context), hasOwnId: event.id !== undefined, unreadStatus };
}

/** A file's records as drafts, or as the reasons why they are none, in constant memory. */
export async function* readDrafts(
  path: string,
  options: ReadOptions,
  context: DraftContext,
  onBytes: (count: number) => void,
): AsyncGenerator<Drafted[]> {
  const [head, text] = await peek(readText(path, options.encoding, onBytes), HEAD);
  if (head.trim() === '') return;
  const isCsv =
    options.format === 'csv' ||
    (!options.format?.startsWith('json') && !/^\s*(\{|\[\s*([{\]]|$))/.test(head));
  for await (const batch of isCsv ? readCsv(head, text) : readJson(head, text, options.format === 'jsonl')) {
    yield batch.flatMap((found): Drafted[] => {
      if (found.fault !== undefined) return [found];
      if (isObject(found.value) && (PROOF_HEADER in found.value || PROOF_TRAILER in found.value)) return [];
      try {
        return [{ line: found.line, ...draftRecord(found.value, options, context) }];
      } catch (error) {
        if (!(error instanceof AuditInputError)) throw error;
        return [{ line: found.line, fault: error.message }];
      }
    });
  }
}

/**
 * Gives each record of a file an id from its redacted content, and from how many like it came before. So a
 * file imported again has the same ids, while identical rows within it do not. The tally is kept on disk.
 */
export class ContentIds {
  private readonly tally = new Database('');
  private readonly count: Database.Statement<[Buffer], number>;

  constructor() {
    this.tally.exec(
      'PRAGMA journal_mode = OFF; PRAGMA cache_size = -4000; CREATE TABLE seen (content BLOB PRIMARY KEY, times) WITHOUT ROWID; BEGIN',
    );
    const sql = 'INSERT INTO seen VALUES (?, 1) ON CONFLICT DO UPDATE SET times = times + 1 RETURNING times';
    this.count = this.tally.prepare<[Buffer], number>(sql).pluck();
  }

  next(draft: Draft, ownId = ''): string {
    const { event_type, result, status, actor_part, content_part } = draft;
    const time = draft.given.event_time ? draft.event_time : 0;
    const content = hash(
      'sha256',
      JSON.stringify([
        ownId,
        event_type,
        result,
        status,
        time,
        draft.given.category && draft.category,
        draft.given.severity && draft.severity,
      ]) +
        actor_part +
        content_part,
    );
    // Led by the time, so that a file in time order stays within a few pages of the tally.
    const key = Buffer.from(derivedEventId(time, content).replaceAll('-', ''), 'hex');
    return derivedEventId(time, `${content} ${this.count.get(key)}`);
  }

  close(): void {
    this.tally.close();
  }
}
