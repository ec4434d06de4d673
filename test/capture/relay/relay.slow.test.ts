import { jest } from '@jest/globals';
import mongoose from 'mongoose';
import { DataSource } from 'typeorm';
import { OutboxCollection } from '../../../src/capture/entities/mongoose/outbox-collection.js';
import { OutboxTable } from '../../../src/capture/entities/typeorm/outbox-table.js';
import { keyringOf } from '../../../src/capture/relay/keyring.js';
import { Outbox } from '../../../src/capture/relay/outbox.js';
import { Relay } from '../../../src/capture/relay/relay.js';
import { cleanUp, eventually } from '../../support/lifetime.js';
import { openLog } from '../../support/open-log.js';
import { describeStores, FAMILIES, newStore, usually } from '../../support/stores.js';
import { numbersIn, range, refuseTenant } from './refused-tenant.js';

const MIB = 1024 * 1024;

/** The host's outbox in a store of this kind. `begin` inserts rows in a transaction, and resolves to its commit. */
async function openOutbox(kind) {
  const { url, path } = await newStore(kind);
  if (kind === 'mongodb') {
    const connection = await mongoose.createConnection(url).asPromise();
    cleanUp(() => connection.close());
    const store = new OutboxCollection(connection);
    // A stand-in for a transaction, which needs a replica set: as in one, the keys are made before the commit.
    const begin = async (rows) => {
      const keyed = rows.map((row) => ({ _id: new mongoose.Types.ObjectId(), ...row }));
      return () => store.insert(keyed);
    };
    return { store, begin };
  }
  const where = kind === 'sqlite' ? { type: 'better-sqlite3', database: path } : { type: kind, url };
  const source = await new DataSource({ ...where, synchronize: true }).initialize();
  cleanUp(() => source.destroy());
  const store = new OutboxTable(source);
  await store.prepare();
  async function begin(rows) {
    const runner = source.createQueryRunner();
    await runner.startTransaction();
    await store.insert(rows, runner);
    return () => runner.commitTransaction().finally(() => runner.release());
  }
  return { store, begin };
}

/** A relay that is not started. `batches` has what each read of the outbox gave. */
async function openRelay(kind, logStore, options = {}) {
  const opened = await openLog(logStore, { writeTimeoutMs: 60_000, ...options });
  const { log } = opened;
  const { store, begin } = await openOutbox(kind);
  const read = store.read.bind(store);
  const batches = [];
  store.read = async (...args) => batches[batches.push(await read(...args)) - 1];
  const outbox = new Outbox({ writer: log.writer, keyring: keyringOf(log) }, store);
  const relay = new Relay(log, outbox);
  const sign = (tenant, inputs) =>
    log.writer.draftAll(inputs, { tenant }).flatMap((draft) => outbox.sign([draft]));
  return {
    ...opened,
    store,
    relay,
    batches,
    begin,
    sign,
    rowsOf: (tenant, numbers) =>
      sign(
        tenant,
        numbers.map((n) => ({ event_type: 'row', details: { n } })),
      ),
    insert: async (rows) => (await begin(rows))(),
    pass: () => log.jobs.runOnce(relay),
    left: () => read(undefined, 200, MIB),
  };
}

describeStores(
  'the relay of an outbox',
  (kind) => {
    test('relays small rows and then large ones in one pass, a few megabytes at a time', async () => {
      const { audit, sign, insert, pass, batches, left } = await openRelay(kind, await newStore());
      const texts = [...Array(5).fill('small'), ...Array(14).fill('€'.repeat(250_000)), 'small'];
      await insert(
        sign(
          'default',
          texts.map((text) => ({ event_type: 'row', details: { text } })),
        ),
      );
      await pass();
      expect(await audit.count()).toBe(20);
      const sizes = batches.map((rows) =>
        rows.reduce((sum, { payload }) => sum + Buffer.byteLength(payload), 0),
      );
      expect(Math.max(...sizes)).toBeLessThan(5 * MIB);
      expect(await left()).toEqual([]);
    });

    test("reads a refused tenant's 10,000 rows once, and delivers them in order when it takes writes", async () => {
      const logStore = await newStore();
      const mend = await refuseTenant(logStore, 'refused');
      const { audit, rowsOf, insert, pass, batches, left, said } = await openRelay(kind, logStore);
      await insert(rowsOf('refused', range(10_000)));
      for (const n of range(10)) {
        await insert(rowsOf('other', [n]));
        await pass();
        expect(await numbersIn(audit, 'other')).toEqual(range(n + 1));
      }
      expect(batches.flat()).toHaveLength(10_010);
      expect(said.filter((line) => line.startsWith('Not relayed from the outbox'))).toHaveLength(1);
      await mend();
      await insert(rowsOf('refused', [10_000]));
      await pass();
      expect(await numbersIn(audit, 'refused')).toEqual(range(10_001));
      expect(await left()).toEqual([]);
    });

    // SQLite has one writer, so its rows commit in order.
    if (kind !== 'sqlite')
      test('finds a row that commits late among held ones, before the changes that follow it', async () => {
        const logStore = await newStore();
        await refuseTenant(logStore, 'refused');
        const { audit, rowsOf, begin, insert, pass, batches } = await openRelay(kind, logStore);
        const commitFirst = await begin(rowsOf('other', [2]));
        await insert(rowsOf('refused', range(1000)));
        const commitSecond = await begin(rowsOf('other', [0]));
        await insert(rowsOf('refused', range(10)));
        await pass();
        batches.length = 0;
        await commitSecond();
        await insert(rowsOf('other', [1]));
        await pass();
        expect(await numbersIn(audit, 'other')).toEqual([0, 1]);
        expect(batches.flat().length).toBeLessThan(20);
        await commitFirst();
        await pass();
        expect(await numbersIn(audit, 'other')).toEqual([0, 1, 2]);
      });

    test('leaves a forged row and one whose id is taken, and relays the rows around them', async () => {
      const { audit, rowsOf, sign, insert, pass, left, said } = await openRelay(kind, await newStore());
      const { id } = await audit.record({ event_type: 'first' });
      // MongoDB lets a forger choose a key of another type.
      const forged = { _id: 'forged', payload: '[]', signature: 'none' };
      const [taken] = sign('default', [{ id, event_type: 'row' }]);
      await insert([forged]);
      await pass();
      await insert([...rowsOf('default', [0, 1]), taken, ...rowsOf('default', [2])]);
      await pass();
      await insert(rowsOf('default', [3]));
      await pass();
      expect(await numbersIn(audit, 'default')).toEqual(range(4));
      expect(await left()).toMatchObject([{ payload: '[]' }, { payload: taken.payload }]);
      expect(said.filter((line) => line.startsWith('Not relayed'))).toEqual([
        expect.stringContaining("was not signed with this log's key"),
        expect.stringContaining('already belongs to a different event'),
      ]);
    });
  },
  usually(['postgres', 'mongodb'], FAMILIES),
);

describe('shutdown', () => {
  /** Stands in for a server that does not answer. The result lets it. */
  function hang(target, method) {
    let answer;
    const answered = new Promise((resolve) => (answer = resolve));
    const original = target[method].bind(target);
    const spy = jest
      .spyOn(target, method)
      .mockImplementation((...args) => answered.then(() => original(...args)));
    cleanUp(() => answer());
    return { spy, answer };
  }

  test.each([
    ["the log's store", ({ log }) => hang(log.repository, 'append')],
    ["the host's database", ({ store }) => hang(store, 'read')],
  ])('ends while %s hangs, and the rows wait for the next start', async (_what, hangIn) => {
    const at = await openRelay('sqlite', await newStore());
    const { log, relay, rowsOf, said } = at;
    await at.insert(rowsOf('default', range(1000)));
    const { spy, answer } = hangIn(at);
    await log.jobs.start(relay);
    await eventually(() => expect(spy).toHaveBeenCalled());
    await log.jobs.stop(relay);
    expect(said).toContainEqual('Shutdown did not empty the outbox. The rest waits for the next start');
    answer();
    await log.writer.queue.idle();
    expect(await at.store.count(1000)).toBe(1000);
    await at.pass();
    expect(await numbersIn(at.audit, 'default')).toEqual(range(1000));
  });

  test('relays what is left', async () => {
    const { log, audit, relay, rowsOf, insert } = await openRelay('sqlite', await newStore());
    await insert(rowsOf('default', range(300)));
    await log.jobs.start(relay);
    await log.jobs.stop(relay);
    expect(await numbersIn(audit, 'default')).toEqual(range(300));
  });
});
