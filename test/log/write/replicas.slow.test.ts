import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { SigningKey } from '../../../src/integrity/keys.js';
import { tempFolder } from '../../support/lifetime.js';
import { startLoad } from '../../support/load.js';
import { auditcli, launchHost, startService } from '../../support/processes.js';
import { expectSoundLog } from '../../support/sound-log.js';
import { describeStores, newStore, testOn } from '../../support/stores.js';

describeStores(
  'three processes',
  (kind) => {
    test('start together on an empty store and make one log, with no writer starved', async () => {
      const [store, gates] = [await newStore(kind), tempFolder()];
      const writers = await Promise.all(
        ['a', 'b', 'c'].map((name) => launchHost('appender', store, { name, count: 500, gates })),
      );
      for (const gate of ['open', 'write']) {
        await Promise.all(writers.map((writer) => writer.waitFor(new RegExp(`at ${gate}`))));
        writeFileSync(join(gates, gate), '');
      }
      expect(await Promise.all(writers.map(async (writer) => [await writer.exited, writer.stderr]))).toEqual(
        Array(3).fill([0, '']),
      );
      const acknowledged = writers.flatMap(({ stdout }) => JSON.parse(stdout.trim().split('\n').at(-1)));
      const order = (await expectSoundLog(store, acknowledged)).map((row) => row.event_type).join('');
      expect(order).toHaveLength(1500);
      // Starved would mean waiting for another to finish. Each has a fair share of the log's first half.
      for (const name of 'abc') expect(order.slice(0, 750).split(name).length - 1).toBeGreaterThanOrEqual(75);
    });
  },
  ['postgres', 'mysql', 'mongodb', 'sqlite'],
);

describeStores(
  'SIGKILL',
  (kind) => {
    test('at 20 random moments under load loses nothing that was acknowledged', async () => {
      const store = await newStore(kind);
      let service = await startService(store);
      const load = startLoad(() => service.admin);
      for (const delay of fc.sample(fc.nat(150), { seed: 7, numRuns: 20, unbiased: true })) {
        await load.progress(10);
        await sleep(delay);
        await service.stop('SIGKILL');
        service = await startService(store);
      }
      await load.progress();
      await load.stop();
      expect(load.failures).toEqual([]);
      await expectSoundLog(store, load.acknowledged);
    });
  },
  ['sqlite', 'postgres'],
);

testOn('postgres')('a replica with the wrong signing key refuses to start, and says why', async () => {
  const store = await newStore('postgres');
  const { body } = await (await startService(store)).admin('POST', '/audit', { body: { event_type: 'x' } });
  const replica = await auditcli(['serve'], {
    ...store.env,
    PORT: '0',
    AUDIT_SIGNING_KEY: SigningKey.generate().reveal(),
  });
  expect(replica).toMatchObject({ code: 1, stderr: expect.stringMatching(/wrong signing key.*same key/) });
  await expectSoundLog(store, [body]);
});
