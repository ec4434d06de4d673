import { openLog } from '../support/open-log.js';
import { auditcli } from '../support/processes.js';
import { describeStores, FAMILIES, newStore, usually } from '../support/stores.js';
import { copyOf } from './derived/large-log.js';

const REFUSAL = /DB_AUDIT_ADMIN leads to another database than DB_AUDIT/;
const REMOVALS = [
  (audit) => audit.erase({ actor: 'bob', reason: 'asked' }),
  (audit) => audit.purge({ before: Date.now() + 1000 }),
];

async function logOfBob(kind = 'sqlite') {
  const store = await newStore(kind);
  const { audit, log } = await openLog(store);
  await audit.record({ event_type: 'login', actor: { id: 'bob' } });
  await log.close();
  return store;
}

async function expectRefused(store, other) {
  const before = [await store.rows('audit_events'), await other.dump()];
  const { audit } = await openLog(store, { adminDb: other.url });
  for (const remove of REMOVALS) await expect(remove(audit)).rejects.toThrow(REFUSAL);
  expect([await store.rows('audit_events'), await other.dump()]).toEqual(before);
}

describeStores(
  'DB_AUDIT_ADMIN',
  (kind) => {
    test('that leads to another log is refused, and neither log changes', async () => {
      await expectRefused(await logOfBob(kind), await logOfBob(kind));
    });

    test('that leads to a database with no log is refused', async () => {
      const { audit } = await openLog(await logOfBob(kind), { adminDb: (await newStore(kind)).url });
      for (const remove of REMOVALS) await expect(remove(audit)).rejects.toThrow(REFUSAL);
    });

    test('that leads to the same log erases and purges, and leaves no row of the check', async () => {
      const store = await logOfBob(kind);
      const { audit } = await openLog(store, { adminDb: store.url });
      expect([(await REMOVALS[0](audit)).actor, await REMOVALS[1](audit)]).toEqual([1, 2]);
      expect(await audit.verify()).toMatchObject({ verified: true });
      expect(await store.dump()).not.toContain('#probe');
    });

    test('init, after a table is lost, remakes the same log and spares another', async () => {
      for (const table of ['audit_migrations', 'audit_settings']) {
        const [damaged, empty] = [await logOfBob(kind), await newStore(kind)];
        await (damaged.sql?.(`DROP TABLE ${table}`) ?? damaged.remove(table, {}));
        const init = (store) => auditcli(['init', '--yes'], { ...store.env, DB_AUDIT_ADMIN: damaged.url });
        expect(await init(empty)).toMatchObject({ code: 1, stderr: expect.stringMatching(REFUSAL) });
        expect(await damaged.rows('audit_events')).toHaveLength(1);
        expect(await init(damaged)).toMatchObject({ code: 0 });
        expect(await damaged.rows('audit_events')).toEqual([]);
      }
    });

    test('that leads elsewhere stops start-up on an empty database, which a restore can then fill', async () => {
      const empty = await newStore(kind);
      for (const other of [await logOfBob(kind), await newStore(kind)])
        await expect(openLog(empty, { adminDb: other.url })).rejects.toThrow(
          /DB_AUDIT_ADMIN has prepared a log that DB_AUDIT does not see/,
        );
      // Only MongoDB lists a collection that does not exist.
      expect(await empty.rows('audit_settings').catch(() => [])).toEqual([]);
    });

    test('init makes the log in an empty database', async () => {
      const store = await newStore(kind);
      expect(await auditcli(['init', '--yes'], { ...store.env, DB_AUDIT_ADMIN: store.url })).toMatchObject({
        code: 0,
      });
      expect((await (await openLog(store)).audit.record({ event_type: 'login' })).seq).toBe(0);
    });
  },
  usually(FAMILIES, [...FAMILIES, 'mariadb']),
);

test('the original of a copy is refused, though it has the same log id, key and events', async () => {
  const original = await logOfBob();
  await expectRefused(await copyOf(original), original);
});

test('a row that a killed check left behind is not taken for tampering', async () => {
  const store = await logOfBob();
  await store.insert('audit_settings', { kind: 'derived', name: '#probe/1', value: '{}', signature: '' });
  expect(await (await openLog(store)).audit.verify()).toMatchObject({ verified: true });
});

test.each(['init --yes', 'resume --reason mended --yes', 'ensure-indexes'])(
  'auditcli %s on a copy leaves its original alone',
  async (command) => {
    const original = await logOfBob();
    const copy = await copyOf(original);
    await copy.update('audit_commits', { tenant: 'default' }, { checkpoint: 'damaged' });
    const before = await original.dump();
    const { code, stderr } = await auditcli(command.split(' '), {
      ...copy.env,
      DB_AUDIT_ADMIN: original.url,
    });
    expect([code, stderr]).toEqual([1, expect.stringMatching(REFUSAL)]);
    expect(await original.dump()).toBe(before);
  },
);

test('auditcli init on a database with no log does not drop the log that DB_AUDIT_ADMIN leads to', async () => {
  const [other, empty] = [await logOfBob(), await newStore()];
  const before = await other.dump();
  const { code, stderr } = await auditcli(['init', '--yes'], { ...empty.env, DB_AUDIT_ADMIN: other.url });
  expect([code, stderr]).toEqual([1, expect.stringMatching(REFUSAL)]);
  expect(await other.dump()).toBe(before);
});
