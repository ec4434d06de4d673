import {
  type Condition,
  DERIVED_KIND,
  type FoundRow,
  type Group,
  type Grouping,
  type HashAddress,
  type LogReader,
  type Selection,
  type SettingSearch,
  type SettingSelection,
} from '../audit.repository.js';
import { isNewestLookup } from '../gatherer.js';
import { groupOneByOne, isPeriodBelow } from '../groupings.js';
import { type CommitRow, type CommitSummary, EVENT_COLUMNS, isTimeColumn, type SettingRow } from '../rows.js';
import { toCommit, toCommitSummary, toSetting } from '../stored-values.js';
import type { TenantSlots } from '../tenant-slots.js';
import { findAlteredColumns } from './column-types.js';
import { groupStatement, isTime } from './group-statement.js';
import { KeyLookups } from './key-lookups.js';
import { markBrokenText, timeText, toEventRow, withPositions } from './read-rows.js';
import { type Dialect, placeholders, type RunSql, type SqlValue } from './sql-driver.js';
import { tenantsStatement, tipsStatement } from './tenant-statements.js';
import { WhereClause } from './where-clause.js';

const ORDER = {
  desc: 'e.event_time DESC, e.seq DESC',
  asc: 'e.event_time, e.seq',
  log: 'e.seq',
  'log-desc': 'e.seq DESC',
  type: 'e.event_type',
};

const PARTS = ['actor_part', 'content_part'];
/** SQLite takes 32,766 parameters, and PostgreSQL 65,535. */
const TENANTS_A_STATEMENT = 10_000;

/** The condition to add for a selection of settings. The names are one range of the key, as `0` follows `/`. */
function selected({ tenant, mayContain = [] }: SettingSelection): [string, SqlValue[]] {
  const either = [
    'name >= ? AND name < ? AND (name = ? OR name >= ?)',
    ...mayContain.map(() => 'value LIKE ?'),
  ];
  const patterns = mayContain.map((text) => `%${text}%`);
  return [`AND (${either.join(' OR ')})`, [tenant, `${tenant}0`, tenant, `${tenant}/`, ...patterns]];
}

/** The reads, on whichever connections it is given: the pools, or one transaction. */
export class SqlReader implements LogReader {
  readonly gathersReads: boolean;
  /** Every column but the two parts. */
  private readonly columns: string;
  private readonly byKey: KeyLookups;

  constructor(
    private readonly dialect: Dialect,
    private readonly lookup: RunSql,
    private readonly scan: RunSql,
    private readonly slots?: TenantSlots,
  ) {
    this.gathersReads = Boolean(dialect.isRemote);
    this.byKey = new KeyLookups(dialect, lookup);
    this.columns = EVENT_COLUMNS.filter((column) => !PARTS.includes(column))
      .map((column) => {
        if (column === 'seq' && dialect.readPosition) return `${dialect.readPosition} AS seq`;
        return isTimeColumn(column) ? `${dialect.readTime(`e.${column}`)} AS ${column}` : `e.${column}`;
      })
      .join(', ');
  }

  /** Runs long reads in one tenant's share of the connections. */
  protected scanFor(tenant: string, signal?: AbortSignal): RunSql {
    return (sql, parameters) => {
      const run = (): ReturnType<RunSql> => this.scan(sql, parameters, signal);
      return this.slots ? this.slots.run(tenant, run) : run();
    };
  }

  /** Each row is judged by its own size, so the query's plan stays as it is, and small rows need no second query. */
  private parts(mostBytes: number | undefined): string {
    if (mostBytes === undefined) return PARTS.map((part) => `e.${part}`).join(', ');
    const size = PARTS.map(
      (part) => `COALESCE(${this.dialect.byteLength ?? 'OCTET_LENGTH'}(e.${part}), 0)`,
    ).join(' + ');
    const parts = PARTS.map((part) => `CASE WHEN ${size} <= ${mostBytes} THEN e.${part} END AS ${part}`);
    return `${parts.join(', ')}, CASE WHEN ${size} > ${mostBytes} THEN ${size} END AS withheld`;
  }

  private from(tenant: string, where: Condition[], quick = false): { sql: string; parameters: SqlValue[] } {
    const { sql, parameters } = new WhereClause(this.dialect, tenant, where);
    const watchdog = !quick && this.dialect.watchdog ? `${this.dialect.watchdog} AND ` : '';
    const source = (!quick && this.dialect.freshRows?.source(where)) || `${this.dialect.schema}audit_events`;
    return { sql: `FROM ${source} e WHERE ${watchdog}${sql}`, parameters };
  }

  async findEvents(tenant: string, selection: Selection): Promise<FoundRow[]> {
    const { where, order, limit, offset = 0, quick, mostBytes, signal } = selection;
    const { sql, parameters } = this.from(tenant, where, quick);
    const sorted = order ? `ORDER BY ${ORDER[order]}` : '';
    const run = quick ? this.lookup : this.scanFor(tenant, signal);
    // SQLite merges the halves of a union in order only if the columns that it sorts by are selected as they are.
    const sortKey = order && this.dialect.freshRows?.source(where) ? ', e.seq AS sorted_by' : '';
    const select = `SELECT ${this.columns}, ${this.parts(mostBytes)}${sortKey} ${sql} ${sorted} LIMIT ${limit} OFFSET ${offset}`;
    const rows = isNewestLookup(selection)
      ? [(await this.byKey.first(select, parameters)) ?? []].flat()
      : (await run(select, parameters)).rows;
    if (sortKey) for (const row of rows) delete row.sorted_by;
    if (mostBytes !== undefined)
      for (const row of rows) row.withheld = row.withheld === null ? undefined : Number(row.withheld);
    const found = rows.map((row) => toEventRow(this.dialect, row));
    if (this.dialect.readPosition) await markBrokenText(this.lookup, found);
    return found;
  }

  async countEvents(tenant: string, where: Condition[], signal?: AbortSignal): Promise<number> {
    const { sql, parameters } = this.from(tenant, where);
    const { rows } = await this.scanFor(tenant, signal)(`SELECT COUNT(*) AS total ${sql}`, parameters);
    return Number(rows[0]?.total);
  }

  async groupEvents(
    tenant: string,
    where: Condition[],
    groupings: Grouping[],
    signal?: AbortSignal,
  ): Promise<Group[][]> {
    if (this.dialect.repeatsCommonTables && groupings.length > 1)
      return groupOneByOne(where, groupings, async (narrow, one) =>
        (await this.groupEvents(tenant, narrow, [one], signal)).flat(),
      );
    const { sql, parameters } = this.from(tenant, where);
    const hint = isPeriodBelow(where) ? this.dialect.timeIndexHint : undefined;
    const { rows } = await this.scanFor(tenant, signal)(
      groupStatement(this.dialect, sql, groupings, hint),
      parameters,
    );
    return groupings.map(({ keys }, at) =>
      rows
        .filter((row) => Number(row.grouping_at) === at)
        .map((row) => ({
          values: keys.map((key) =>
            isTime(key) ? timeText(this.dialect, row[`v_${key}`]) : (row[`v_${key}`] as string | null),
          ),
          count: Number(row.total),
        })),
    );
  }

  async lastCommit(tenant: string, before = Number.MAX_SAFE_INTEGER): Promise<CommitSummary | undefined> {
    const row = await this.byKey.first(
      `SELECT tenant, first_seq, size, checkpoint FROM ${this.dialect.schema}audit_commits
       WHERE tenant = ? AND first_seq < ? ORDER BY first_seq DESC LIMIT 1`,
      [tenant, before],
    );
    return row && toCommitSummary(tenant, withPositions(this.dialect, row));
  }

  async listCommits(tenant: string, from: number, limit: number, quick = false): Promise<CommitRow[]> {
    const run = quick ? this.lookup : this.scanFor(tenant);
    const { rows } = await run(
      `SELECT tenant, first_seq, size, checkpoint, hashes FROM ${this.dialect.schema}audit_commits
       WHERE tenant = ? AND first_seq >= ? ORDER BY first_seq LIMIT ${limit}`,
      [tenant, from],
    );
    return rows.map((row) => toCommit(tenant, withPositions(this.dialect, row)));
  }

  readHashes(tenant: string, addresses: HashAddress[]): Promise<string[]> {
    return this.byKey.hashes(tenant, addresses);
  }

  async listTenants(): Promise<string[]> {
    const [events, commits] = ['audit_events', 'audit_commits'].map((table) =>
      tenantsStatement(this.dialect, table),
    );
    const { rows } = await this.scan(
      `SELECT * FROM (${events}) e UNION ALL SELECT * FROM (${commits}) c`,
      [],
    );
    return [...new Set(rows.map(({ tenant }) => tenant).filter((name) => typeof name === 'string'))].sort();
  }

  async peekCommits(tenants: string[]): Promise<CommitSummary[]> {
    const commits: CommitSummary[] = [];
    for (let at = 0; at < tenants.length; at += TENANTS_A_STATEMENT) {
      const some = tenants.slice(at, at + TENANTS_A_STATEMENT);
      const { rows } = await this.lookup(tipsStatement(this.dialect, some.length), some);
      for (const row of rows)
        commits.push(toCommitSummary(String(row.tenant), withPositions(this.dialect, row)));
    }
    return commits;
  }

  searchSettings(searches: SettingSearch[]): Promise<SettingRow[]> {
    const either = searches.map(({ mayContain }) => (mayContain ? 'kind = ? AND value LIKE ?' : 'kind = ?'));
    return this.settings(
      `${either.join(' OR ')} ORDER BY kind, name`,
      searches.flatMap(({ kind, mayContain }) => (mayContain ? [kind, `%${mayContain}%`] : [kind])),
    );
  }

  async readSetting(kind: string, name: string): Promise<SettingRow | undefined> {
    const row = await this.byKey.first(`${this.selectSettings} WHERE kind = ? AND name = ?`, [kind, name]);
    return row && toSetting(row);
  }

  listSettings(kind: string, selection?: SettingSelection): Promise<SettingRow[]> {
    const [where, values] = selection ? selected(selection) : ['', []];
    return this.settings(`kind = ? ${where} ORDER BY name`, [kind, ...values]);
  }

  /** Asks for each range between two known kinds, since `NOT IN` would read the whole table. */
  async listOtherSettings(kinds: string[], tenant?: string): Promise<SettingRow[]> {
    const known = [...kinds, DERIVED_KIND].sort();
    const ranges = [
      'kind IS NULL',
      'kind < ?',
      ...known.slice(1).map(() => 'kind > ? AND kind < ?'),
      'kind > ?',
    ];
    const union = ranges.map((range) => `${this.selectSettings} WHERE ${range}`).join(' UNION ALL ');
    const [where, values] = tenant === undefined ? ['', []] : selected({ tenant });
    // Under a collation that somebody has altered, the ranges overlap the known kinds.
    const sql = `SELECT * FROM (${union}) other WHERE (kind IS NULL OR kind NOT IN (${placeholders(known.length)})) ${where}`;
    const bounds = known.flatMap((kind) => [kind, kind]);
    return (await this.lookup(sql, [...bounds, ...known, ...values])).rows.map(toSetting);
  }

  findAlteredColumns(): Promise<string[]> {
    return findAlteredColumns(this.lookup, this.dialect.columnTypes);
  }

  private get selectSettings(): string {
    return `SELECT kind, name, value, signature FROM ${this.dialect.schema}audit_settings`;
  }

  private async settings(where: string, parameters: SqlValue[]): Promise<SettingRow[]> {
    return (await this.lookup(`${this.selectSettings} WHERE ${where}`, parameters)).rows.map(toSetting);
  }
}
