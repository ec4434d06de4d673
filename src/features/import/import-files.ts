import { ErasedImports, type ErasedImportsParts } from '../../compat/import/erased-imports.js';
import { misreadParts } from '../../compat/import/misreadings.js';
import type { Draft } from '../../event/draft.js';
import { findHolders } from '../../log/write/id-holders.js';
import { isReplay, prepare } from '../../log/write/sealing.js';
import type { AuditRepository } from '../../repository/audit.repository.js';
import type { EventRow } from '../../repository/rows.js';
import type { LogParts } from '../log-parts.js';
import { ContentIds } from './content-ids.js';
import { eachFile, type ImportFile, type ImportOptions } from './each-file.js';
import type { ValidRecord } from './file-drafts.js';
import { importSalt } from './import-salt.js';
import { isErasedAs } from './neutral-form.js';

const BATCH = { events: 1000, bytes: 4_000_000 };

export type ImportParts = ErasedImportsParts & LogParts<'config' | 'signedRows' | 'writer'>;

/** What a release would have stored for a record. */
interface Earlier {
  version: '0.1.0' | '0.2.0';
  id: string;
  draft: Draft;
}

/** A record that may be new. */
interface Candidate {
  record: ValidRecord;
  isDerived: boolean;
  /** The latest release first: it may have corrected the one before. */
  earlier: Earlier[];
}

const isStoredAs = (draft: Draft, holder: EventRow): boolean =>
  isReplay(prepare(draft), holder) ||
  isErasedAs(draft, holder) ||
  isErasedAs(draft.asSecondRelease?.() ?? draft, holder);

/** Version 0.1.0 missed the time of some records. Its id then stands for every record that is otherwise alike. */
const lostItsTime = (released: Draft, { assumed }: ValidRecord): boolean =>
  !released.given.event_time && !assumed.includes('event_time');

/** Picks out those of one file's records that the log lacks. */
class NewRecords {
  constructor(
    private readonly repository: AuditRepository,
    private readonly file: ImportFile,
    private readonly options: ImportOptions,
    private readonly ids: ContentIds,
    /** Undefined for a log that was empty, and so holds nothing that an earlier release imported. */
    private readonly erased: ErasedImports | undefined,
  ) {}

  async among(records: ValidRecord[]): Promise<Draft[]> {
    const candidates = await this.identify(records);
    const present = await this.stored(
      candidates.flatMap(({ record, isDerived }) => (isDerived ? record.draft.id : [])),
    );
    const holders = await this.stored(candidates.flatMap(({ earlier }) => earlier.map(({ id }) => id)));
    return candidates.flatMap(({ record, earlier }) => {
      const { draft } = record;
      if (present.has(draft.id)) return [];
      const released = earlier.find(({ id }) => holders.has(id));
      const holder = released && holders.get(released.id);
      if (!released || !holder) return [draft];
      // Nothing was imported before it happened, so that event is another record's.
      if (lostItsTime(released.draft, record) && Date.parse(holder.created_at) < draft.event_time)
        return [draft];
      const parts = misreadParts(released.draft, draft);
      if (parts.length === 0 || this.erased?.holds(holder.id)) return [];
      const { version } = released;
      this.options.onMisread?.({
        file: this.file.name,
        record: record.record,
        id: holder.id,
        parts,
        version,
      });
      return this.options.correctMisread ? [record.correcting(holder.id)] : [];
    });
  }

  /** Gives each record its id. One whose own id belongs to another event gets a derived one. */
  private async identify(records: ValidRecord[]): Promise<Candidate[]> {
    const { repository, ids, erased } = this;
    const claims = records
      .filter((record) => record.hasOwnId)
      .map(({ draft }) => ({ id: draft.id, matches: (holder: EventRow) => isStoredAs(draft, holder) }));
    const holders = await findHolders(repository, this.options.tenant, claims, false);
    const candidates: Candidate[] = [];
    for (const record of records) {
      const { draft, hasOwnId } = record;
      const holder = hasOwnId ? holders.get(draft.id) : undefined;
      if (holder && isStoredAs(draft, holder)) continue;
      const isDerived = !hasOwnId || holder !== undefined;
      // Version 0.1.0 kept the ids of our own exports only.
      const isOwn = hasOwnId && record.shape === 'annal';
      const then = erased && (isDerived || !isOwn) ? draft.asReleased?.() : undefined;
      const ownId = isOwn ? draft.id : '';
      const earlier: Earlier[] = then
        ? [{ version: '0.1.0', id: ids.nextReleased(then, ownId), draft: then }]
        : [];
      if (isDerived) {
        const givenId = hasOwnId ? draft.id : '';
        const { id, count } = ids.next(draft, givenId);
        const second = erased && draft.asSecondRelease?.();
        const secondId = second && ids.nextSecondRelease(second, givenId);
        if (secondId && secondId !== id) earlier.unshift({ version: '0.2.0', id: secondId, draft: second });
        if (then && !lostItsTime(then, record) && (await erased?.has(then, ownId, count))) continue;
        draft.id = id;
      } else {
        holders.set(draft.id, prepare(draft).row);
      }
      candidates.push({ record, isDerived, earlier });
    }
    return candidates;
  }

  private async stored(wanted: string[]): Promise<Map<string, EventRow>> {
    if (wanted.length === 0) return new Map();
    const query = { where: [{ column: 'id' as const, in: wanted }], limit: wanted.length, mostBytes: 0 };
    const rows = await this.repository.findEvents(this.options.tenant, query);
    return new Map(rows.map((row) => [row.id, row]));
  }
}

/** Stores the files' valid records, in order. Resolves to how many were new. If it is cut short, run it again. */
export async function importFiles(
  parts: ImportParts,
  files: ImportFile[],
  options: ImportOptions,
): Promise<number> {
  let imported = 0;
  const salt = await importSalt(parts.signedRows);
  const isEmpty = (await parts.reader.size(options.tenant)) === 0;
  const erased = isEmpty ? undefined : await ErasedImports.read(parts, options.tenant);
  await eachFile(parts.config, files, options, async (records, file) => {
    const ids = new ContentIds(salt);
    const newRecords = new NewRecords(parts.repository, file, options, ids, erased);
    let waiting: ValidRecord[] = [];
    let bytes = 0;
    const store = async (): Promise<void> => {
      const appended = await parts.writer.appendAll(options.tenant, await newRecords.among(waiting));
      const count = appended.filter(({ replayed }) => !replayed).length;
      imported += count;
      options.onStored?.(count);
      waiting = [];
      bytes = 0;
    };
    try {
      for await (const batch of records) {
        for (const record of batch) {
          if (record.fault !== undefined) continue;
          bytes += record.draft.bytes;
          waiting.push(record);
          if (waiting.length === BATCH.events || bytes > BATCH.bytes) await store();
        }
      }
      await store();
    } finally {
      ids.close();
    }
  });
  return imported;
}
