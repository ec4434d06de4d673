import type { InsertResult, ObjectLiteral, QueryBuilder, QueryRunner } from 'typeorm';
import type { Draft } from '../../event/draft.js';
import type { Attribution } from '../../log/audit-log.js';
import { type EntityPolicy, MOST_ROWS } from '../entities/entity-policy.js';
import type { EntityTable } from './entity-table.js';

/** A write's query builder, with the members that TypeORM 0.3 and 1.x both have but keep protected. */
export type WriteBuilder = Pick<QueryBuilder<ObjectLiteral>, 'expressionMap' | 'getParameters'> & {
  queryRunner?: QueryRunner;
  createWhereExpression(): string;
  replacePropertyNamesForTheWholeQuery(sql: string): string;
};

export interface Write {
  builder: WriteBuilder;
  runner: QueryRunner;
  table: EntityTable;
  policy: EntityPolicy;
  by: Attribution;
  execute: () => Promise<unknown>;
}

type Outcome = [result: unknown, drafts: Draft[]];

const valuesOf = ({ expressionMap }: WriteBuilder): ObjectLiteral[] => [expressionMap.valuesSet ?? []].flat();

async function insert({ builder, runner, table, policy, by, execute }: Write): Promise<Outcome> {
  const { onUpdate, onIgnore, onConflict, insertFromSelect } = builder.expressionMap as unknown as Record<
    string,
    unknown
  >;
  const values = valuesOf(builder);
  const given = values.slice(0, 100).map((each) => table.stateOf(each));
  const result = (await execute()) as InsertResult;
  const keys = values
    .map((each, at) => table.keyOf(each) ?? table.keyOf(result.identifiers[at] ?? {}))
    .filter((key) => key !== undefined);
  const isPlain = !onUpdate && !onIgnore && !onConflict && !insertFromSelect;
  if (isPlain && values.length === 0 && Array.isArray(builder.expressionMap.valuesSet)) return [result, []];
  const created = isPlain && keys.length <= MOST_ROWS ? await table.withKeys(runner, keys) : undefined;
  if (created && created.size > 0 && created.size === values.length) {
    return [result, [...created].flatMap(([id, { state }]) => policy.changed(id, undefined, state, by))];
  }
  return [
    result,
    policy.bulk(
      { operation: onUpdate ? 'upsert' : 'insert', rows: values.length || undefined, values: given },
      by,
    ),
  ];
}

/** Reads the rows before and after, so that a diff is what the database did, defaults and expressions included. */
async function change({ builder, runner, table, policy, by, execute }: Write): Promise<Outcome> {
  const { queryType, commonTableExpressions, limit } = builder.expressionMap;
  const where = builder.replacePropertyNamesForTheWholeQuery(`${builder.createWhereExpression()} `);
  const isPlain = commonTableExpressions.length === 0 && limit === undefined;
  const before = isPlain ? await table.matching(runner, where, builder.getParameters()) : undefined;
  const result = (await execute()) as { affected?: number | null };
  const affected = result.affected ?? undefined;
  const keys = [...(before?.values() ?? [])].map(({ key }) => key);
  const after =
    queryType === 'delete' && affected === keys.length ? undefined : await table.withKeys(runner, keys);
  const drafts: Draft[] = [];
  let accounted = 0;
  for (const [id, { state }] of before ?? []) {
    // Updated, and no longer found: its key has changed.
    if (queryType !== 'delete' && !after?.has(id)) continue;
    drafts.push(...policy.changed(id, state, after?.get(id)?.state, by));
    accounted++;
  }
  // Too many rows, or some that another transaction brought into the condition meanwhile.
  if ((affected ?? before?.size ?? Infinity) > accounted) {
    const values = queryType === 'update' ? valuesOf(builder).map((each) => table.stateOf(each)) : undefined;
    // The condition's parameters have no field names, by which a secret among them could be told.
    const condition = where
      .trim()
      .replace(/^WHERE /, '')
      .replace(/'(?:[^']|'')*'/g, "'…'");
    drafts.push(
      ...policy.bulk(
        { operation: queryType, rows: affected && affected - accounted, where: condition, values },
        by,
      ),
    );
  }
  return [result, drafts];
}

export function auditWrite(write: Write): Promise<Outcome> {
  return write.builder.expressionMap.queryType === 'insert' ? insert(write) : change(write);
}
