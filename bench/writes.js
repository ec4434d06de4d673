import { eventAt } from './events.js';
import { interleaved, rate, report } from './measure.js';
import { openPlainTable, plainRow } from './plain-table.js';
import { openAudit } from './stores.js';

export async function writes(store) {
  const { audit, close } = await openAudit(store, await store.database());
  const plain = await openPlainTable(await store.database());
  let n = 0;
  const rates = await interleaved({
    record: () => rate(() => audit.record(eventAt(n++)), 64),
    insert: () => rate(() => plain.table.insert(plainRow(eventAt(n++))), 64),
  });
  report({
    ...{ store: store.name, work: '`record`, 64 callers', unit: 'events/s', ours: rates.record },
    ...{ against: 'TypeORM `insert`', baseline: rates.insert, target: { min: 3 } },
  });
  await Promise.all([close(), plain.close()]);
}
