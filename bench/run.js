// npm run bench -- [suite…] [store…]
import { availableParallelism } from 'node:os';
import { integrity } from './integrity.js';
import { startTable } from './measure.js';
import { openStore } from './stores.js';
import { transfer } from './transfer.js';
import { writes } from './writes.js';

const SUITES = { writes, integrity, transfer };
const STORES = ['sqlite', 'postgres'];

const asked = process.argv.slice(2);
const known = [...Object.keys(SUITES), ...STORES];
const unknown = asked.find((name) => !known.includes(name));
if (unknown) throw new Error(`${unknown} is not one of ${known.join(', ')}`);
const chosen = (names) =>
  names.some((name) => asked.includes(name)) ? names.filter((name) => asked.includes(name)) : names;

console.log(`Node ${process.version}, ${availableParallelism()} cores\n`);
startTable();
for (const name of chosen(STORES)) {
  const store = await openStore(name);
  try {
    for (const suite of chosen(Object.keys(SUITES))) await SUITES[suite](store);
  } finally {
    await store.close();
  }
}
