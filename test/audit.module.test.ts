import { readdirSync } from 'node:fs';
import { Test } from '@nestjs/testing';
import { SETTING_KINDS } from '../src/audit.providers.js';
import { findSettingKinds } from '../src/cli/open-log.js';
import { AUDIT_REPOSITORY, AuditModule, AuditRepository, AuditService } from '../src/index.js';
import { auditEvents, AuditTestingModule, MemoryAuditRepository } from '../src/testing/index.js';
import { startHost } from './capture/calls/host.js';
import { cleanUp, eventually, tempFolder } from './support/lifetime.js';
import { startReceiver } from './support/receiver.js';
import { newStore } from './support/stores.js';

async function compile(options, override = (builder) => builder) {
  const module = await override(
    Test.createTestingModule({ imports: [AuditModule.forRoot(options)] }),
  ).compile();
  cleanUp(() => module.close());
  return module;
}

test.each([
  ['class', 'useValue', AuditRepository, (value) => value],
  ['class', 'useFactory', AuditRepository, (value) => ({ factory: async () => value })],
  ['token', 'useValue', AUDIT_REPOSITORY, (value) => value],
  ['token', 'useFactory', AUDIT_REPOSITORY, (value) => ({ factory: async () => value })],
])('overriding the repository by its %s, with %s, replaces the store', async (_, use, token, given) => {
  const [repository, dataDir] = [new MemoryAuditRepository(), tempFolder()];
  const module = await compile({ dataDir, logStarts: true }, (builder) =>
    builder.overrideProvider(token)[use](given(repository)),
  );
  await module.init();
  const audit = module.get(AuditService);
  await audit.record({ event_type: 'login' });
  expect(repository.allEvents()).toMatchObject([{ event_type: 'audit_started' }, { event_type: 'login' }]);
  expect(repository.allEvents()[0].content_part).toContain('"store":"repository"');
  expect(await audit.verify()).toMatchObject({ verified: true, checked: 2 });
  expect(module.get(AuditRepository)).toBe(repository);
  expect(readdirSync(dataDir)).not.toContain('audit.db');
});

describe('the option repository', () => {
  const principal = () => ({ id: 'ada', roles: ['admin'] });

  test.each([
    ['nothing', async () => ''],
    ['none', async () => 'none'],
    ['a store', async () => (await newStore()).url],
    ['a service', async () => (await startReceiver()).url],
  ])('is the store of the service and the routes, where DB_AUDIT names %s', async (_, url) => {
    process.env.DB_AUDIT = await url();
    cleanUp(() => delete process.env.DB_AUDIT);
    const [repository, dataDir] = [new MemoryAuditRepository(), tempFolder()];
    const useFactory = () => ({ repository, dataDir, principal });
    const { app, audit, call } = await startHost('express', {
      audit: AuditModule.forRootAsync({ useFactory }),
    });
    cleanUp(() => app.close());
    const { id } = await audit.record({ event_type: 'login' });
    expect(repository.allEvents()).toMatchObject([{ id }]);
    expect((await call('GET', '/audit')).body.data).toMatchObject([{ id }]);
    expect(await audit.verify()).toMatchObject({ verified: true, checked: 1 });
    expect(app.get(AuditRepository)).toBe(repository);
    expect(readdirSync(dataDir)).not.toContain('audit.db');
  });

  test("keeps to a tenant's plan", async () => {
    const options = { repository: new MemoryAuditRepository(), dataDir: tempFolder(), principal };
    const audit = AuditModule.forRoot({ ...options, entitlements: () => false });
    const { app, call } = await startHost('express', { audit });
    cleanUp(() => app.close());
    expect((await call('GET', '/audit')).status).toBe(402);
  });

  test.each([
    [{ db: 'sqlite:other.db' }, /only one of the options db, dataSource, connection and repository/],
    [{ adminDb: 'sqlite:other.db' }, /DB_AUDIT_ADMIN \(option adminDb\) cannot reach the option repository/],
    [{ repository: MemoryAuditRepository }, /option repository: must be an instance/],
  ])('with %p stops start-up', async (options, problem) => {
    const repository = new MemoryAuditRepository();
    await expect(compile({ repository, dataDir: tempFolder(), ...options })).rejects.toThrow(problem);
  });

  test('is left alone by the testing module', async () => {
    const repository = new MemoryAuditRepository();
    const module = await compile({ repository }, (builder) => AuditTestingModule.override(builder));
    await module.get(AuditService).record({ event_type: 'login' });
    expect([(await auditEvents(module)).length, repository.allEvents()]).toEqual([1, []]);
  });
});

test('jobs start once the application has booted, and not while its providers are built', async () => {
  const store = await newStore();
  const anchors = tempFolder();
  const options = {
    db: store.url,
    dataDir: store.dataDir,
    anchors: [`file:${anchors}`],
    anchorInterval: '1s',
  };
  const unbooted = await compile(options);
  await unbooted.get(AuditService).record({ event_type: 'login' });
  // A job that had started would publish at shutdown.
  await unbooted.close();
  expect(readdirSync(anchors)).toEqual([]);
  await (await compile(options)).init();
  await eventually(() => expect(readdirSync(anchors)).not.toEqual([]));
});

test('the command line finds every kind of setting that the module has', async () => {
  const names = (kinds) => kinds.map(({ name }) => name).sort();
  expect(names(await findSettingKinds())).toEqual(names(SETTING_KINDS));
  expect(names(SETTING_KINDS)).toEqual(
    expect.arrayContaining(['alert_rule', 'api_key', 'hold', 'retention', 'webhook']),
  );
});
