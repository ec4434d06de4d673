import type { Draft } from '../../../../event/draft.js';
import { messageOf } from '../../../../event/errors.js';
import { parseObject } from '../../../../event/event.js';
import { handoverOf } from '../../../relay/keyring.js';
import type { RowSource, SourceRow } from '../../../relay/row-source.js';
import type { DraftParts } from '../../entity-policy.js';
import { type HostTables, referencesOf } from '../host-tables.js';
import type { PgPool } from '../pg.js';
import type { Change, ChangeOutbox, ChangeRow } from './change-outbox.js';
import type { Author, RowAuthors } from './row-authors.js';
import { RowEvents } from './row-events.js';

/** The triggers' outbox, as a source of events for the relay. */
export class ChangeSource implements RowSource<string> {
  readonly name: string;
  /** A relay with other options, as during a deploy, has stored that row's event already. Its event stands. */
  readonly dropsIdConflicts = true;
  writtenAt = -Infinity;
  /** The audited tables, as of the last check. */
  relations: string[] = [];

  constructor(
    private readonly parts: DraftParts,
    private readonly pool: PgPool,
    private readonly outbox: ChangeOutbox,
    private readonly tables: HostTables,
    private readonly newAuthors: () => RowAuthors,
  ) {
    this.name = outbox.table;
  }

  async read(after = '0'): Promise<{ rows: SourceRow<string>[]; isFull: boolean }> {
    if (this.pool.ending) return { rows: [], isFull: false };
    const { rows, isFull } = await this.outbox.read(this.relations, after);
    // Described after the rows are read, so that a column added just before them is known.
    const tables = rows.length > 0 ? await this.tables.describe() : [];
    const events = new Map(
      tables.map((table) => [table.relation, new RowEvents(this.parts, table, referencesOf(table, tables))]),
    );
    const authors = this.newAuthors();
    const drafted: SourceRow<string>[] = [];
    for (const row of rows) {
      const change: Change | undefined = parseObject(row.change);
      // The parser's message would quote the row's values.
      const drafts = change
        ? this.draft(row, change, events.get(row.relation) as RowEvents, await authors.of(row, change))
        : new Error(`row ${row.id}: its change is not a JSON object`);
      drafted.push({ key: row.id, drafts });
    }
    return { rows: drafted, isFull };
  }

  async count(upTo: string): Promise<number | undefined> {
    return this.pool.ending ? undefined : this.outbox.count(this.relations, upTo);
  }

  remove(ids: string[]): Promise<void> {
    return this.outbox.remove(ids);
  }

  private draft(row: ChangeRow, change: Change, events: RowEvents, author: Author): Draft[] | Error {
    const { writer, config } = this.parts;
    const { retiredKey } = author;
    try {
      const drafts = events.drafts(row, change, author);
      if (!retiredKey) return drafts;
      return drafts.flatMap((draft) => [
        handoverOf(writer, [draft], retiredKey, `handover ${draft.id}`),
        draft,
      ]);
    } catch (error) {
      return new Error(`row ${row.id}: ${config.redactor.clean(messageOf(error))}`);
    }
  }
}
