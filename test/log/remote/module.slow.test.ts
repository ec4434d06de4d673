import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { CAPTURE_NOTICES } from '../../../src/features/events/posted-event.js';
import { SigningKey } from '../../../src/integrity/keys.js';
import { LEDGER_TYPES } from '../../../src/log/verify/ledger.js';
import { newClient, numbersOf, startGateway, upTo } from '../../client/service.js';
import { eventually } from '../../support/lifetime.js';
import { openLog } from '../../support/open-log.js';
import { auditcli, client, startService } from '../../support/processes.js';
import { newKeys } from '../../support/remote.js';
import { newStore } from '../../support/stores.js';
import { down, startApp } from './host.js';

let service, db, central, keys;
beforeAll(async () => {
  const store = await newStore();
  const tenants = ['solo', 'strict', 'buffered', 'full', 'notices', 'mended'];
  const wanted = [
    ...tenants.map((tenant) => [tenant, 'writer']),
    ['*', 'writer', 'auditor'],
    ['*', 'writer'],
    ['*', 'auditor'],
    ['*', 'admin'],
  ];
  const made = await newKeys(store, wanted);
  keys = Object.fromEntries(
    [...tenants, 'all', 'writer', 'auditor', 'admin'].map((name, at) => [name, made[at]]),
  );
  service = await startService(store);
  db = `${service.origin}/audit`;
  central = await openLog(store);
});

const stored = async (tenant, event_type = 'step') =>
  (await central.audit.query({ event_type, after_seq: -1, limit: 1000 }, { tenant })).data;
const eventTypes = {
  refund: { message: '{actor} refunded {details.amount}', details: z.object({ amount: z.number() }) },
};

test('an application records and reads through the service, and serves no route of the log', async () => {
  const { audit, call, options } = await startApp({ db, apiKey: keys.all, eventTypes });
  const [tenant, resource] = ['shop', { type: 'order', id: 'a/7 ü' }];
  const refund = await audit.runAs({ actor: { name: 'ann' }, tenant }, () =>
    audit.record({ event_type: 'refund', details: { amount: 5, password: 'CANARY' } }),
  );
  expect(refund).toMatchObject({
    tenant,
    seq: 0,
    actor: { name: 'ann' },
    details: { password: '[REDACTED]' },
  });
  await expect(audit.record({ event_type: 'refund', details: {} })).rejects.toThrow('details.amount');
  await audit.recordMany([{ event_type: 'entity_created', resource, changes: { after: { total: 3 } } }], {
    tenant,
  });

  const { data } = await audit.query(
    { event_type: 'refund', 'details.amount': 5, describe: true },
    { tenant },
  );
  expect(data).toEqual([{ ...refund, description: expect.stringContaining('ann refunded 5') }]);
  expect(await audit.count({ since: new Date(0) }, { tenant })).toBe(2);
  expect(await audit.get(refund.id, { tenant })).toEqual(refund);
  expect(await audit.get(refund.id)).toBeNull();
  expect(await audit.state('order', resource.id, { tenant, at_seq: 1 })).toMatchObject({
    state: { total: 3 },
  });
  expect(await audit.verify({ tenant })).toMatchObject({ verified: true, checked: 2 });
  expect(audit.coverage().map(({ route }) => route)).toEqual(['/step', '/login']);
  for (const path of ['/audit', '/audit/me', '/audit/ui', '/audit/coverage'])
    expect((await call('GET', path)).body.message).toBe(`Cannot GET ${path}`);
  expect(readFileSync(join(options.dataDir, '.gitignore'), 'utf8')).toMatch(/^\*$/m);

  for (const refused of [
    () => audit.purge({ olderThan: '1d' }),
    () => audit.erase({ actor: 'ann', reason: 'asked' }),
    () => audit.verify({ checkpoint: 'saved' }),
  ])
    await expect(refused()).rejects.toMatchObject({ code: 'service_only' });
});

test("with a key bound to one tenant, an application that has none writes that tenant's log", async () => {
  const { audit, step } = await startApp({ db, apiKey: keys.solo });
  expect(await step(1)).toBe(201);
  expect(await stored('solo')).toMatchObject([{ details: { n: 1 }, resource: { route: '/step' } }]);
  await expect(audit.query()).rejects.toMatchObject({ statusCode: 403 });
  await expect(audit.record({ event_type: 'step' }, { tenant: 'other' })).rejects.toMatchObject({
    statusCode: 503,
    message: expect.stringContaining("Check the key's role and tenant"),
  });
});

test("a stranger's failed sign-in reaches a log that exists, and starts none", async () => {
  await central.audit.record({ event_type: 'step' }, { tenant: 'known' });
  const { call } = await startApp({ db, apiKey: keys.writer });
  for (const [org, password] of [
    ['known', 'wrong'],
    ['invented', 'wrong'],
    ['known', 'right'],
  ])
    await call('POST', '/login', { body: { email: 'bo@example.org', org, password } });
  expect((await stored('known', 'login')).map(({ actor }) => actor.type)).toEqual(['anonymous', 'user']);
  expect(await stored('default', 'login')).toMatchObject([{ details: { _requested_tenant: 'invented' } }]);
});

test('in strict mode a request fails while the service is down, and its event follows', async () => {
  const gateway = Object.assign(await startGateway(service.origin), { answer: down });
  const { step, remote } = await startApp({ db: gateway.url, apiKey: keys.strict, writeTimeoutMs: 300 });
  expect(await step(1)).toBe(503);
  expect(await remote.backlog()).toEqual({ spooled: 1, refused: 0, dropped: 0 });
  expect(await remote.findProblem()).toMatch('is unavailable');
  gateway.answer = undefined;
  await eventually(async () => expect((await remote.backlog()).spooled).toBe(0));
  expect(numbersOf(await stored('strict'))).toEqual([1]);
  await eventually(async () => expect(await remote.findProblem()).toBeUndefined());
});

test('in strict mode an event that the service refuses is logged with its reason, and asks for no retry', async () => {
  const gateway = await startGateway(service.origin);
  const refusal = JSON.stringify({ statusCode: 400, code: 'invalid_event', message: 'Not in the catalogue' });
  gateway.answer = (response, _forward, body) => body !== '' && void response.writeHead(400).end(refusal);
  const { call, said } = await startApp({ db: gateway.url, apiKey: keys.strict });
  const { status, body } = await call('POST', '/step', { body: {} });
  expect([status, body.message]).toEqual([503, expect.stringContaining('An operator must')]);
  expect(said).toContainEqual(expect.stringContaining('refuses this event (Not in the catalogue)'));
});

test('in buffered mode an event is in the spool by the time of its response, and a refused one is kept', async () => {
  const gateway = Object.assign(await startGateway(service.origin), { answer: down });
  const { step, remote } = await startApp({ db: gateway.url, apiKey: keys.buffered, mode: 'buffered' });
  for (const n of upTo(5)) expect([await step(n), (await remote.backlog()).spooled]).toEqual([201, n + 1]);
  gateway.answer = (response, _forward, body) => body.includes('"n":2') && void response.writeHead(413).end();
  await remote.flush();
  expect(numbersOf(await stored('buffered'))).toEqual([0, 1, 3, 4]);
  expect(await remote.backlog()).toEqual({ spooled: 0, refused: 1, dropped: 0 });
});

test('a full spool fails no request, and its loss is recorded though the application stops first', async () => {
  const gateway = Object.assign(await startGateway(service.origin), { answer: down });
  const options = { db: gateway.url, apiKey: keys.full, mode: 'buffered', spoolBytes: 8192 };
  const first = await startApp({ ...options, writeTimeoutMs: 1000 });
  for (const n of upTo(30)) expect(await first.step(n)).toBe(201);
  const { dropped } = await first.remote.backlog();
  expect(dropped).toBeGreaterThan(0);
  expect(first.said).toContainEqual(expect.stringMatching(/^Dropping audit events.* is full/));
  await first.close();

  gateway.answer = undefined;
  await (await startApp({ ...options, dataDir: first.options.dataDir })).remote.flush();
  const reports = await stored('full', 'audit_events_dropped');
  expect(reports.reduce((sum, { details }) => sum + details.count, 0)).toBe(dropped);
  expect(await stored('full')).toHaveLength(30 - dropped);
});

test("a wrong key is an error at start-up, is never the caller's 401, and loses nothing", async () => {
  const wrong = await startApp({ db, apiKey: 'annal_wrong' });
  await eventually(() => expect(wrong.said.join()).toMatch(/401.*Check the API key/));
  expect(await wrong.step(1)).toBe(503);
  await expect(wrong.audit.record({ event_type: 'step' })).rejects.toMatchObject({ statusCode: 503 });
  await wrong.close();
  await (await startApp({ ...wrong.options, apiKey: keys.mended })).remote.flush();
  expect(numbersOf(await stored('mended'))).toEqual([1]);

  const { said } = await startApp({ db, apiKey: keys.auditor });
  await eventually(() => expect(said.join()).toMatch('Use a key with the role writer'));
});

test('start-up names every setting that only the service can use', async () => {
  const given = {
    db,
    signingKey: SigningKey.generate().reveal(),
    anchors: 'file:anchors',
    retentionDays: 30,
  };
  await expect(startApp(given)).rejects.toMatchObject({
    problems: ['AUDIT_API_KEY', 'AUDIT_SIGNING_KEY', 'AUDIT_ANCHORS', 'RETENTION_DAYS'].map((name) =>
      expect.stringContaining(name),
    ),
  });
});

test.each([
  ['count', 'only that service can'],
  ['serve', 'needs a store of its own'],
])("auditcli %s refuses a service's URL", async (command, message) => {
  const { code, stderr } = await auditcli([command], { DB_AUDIT: db, PORT: '0' });
  expect([code > 0, stderr]).toEqual([true, expect.stringContaining(message)]);
});

test("the service takes capture's notices from a writer, and no other type of its own", async () => {
  const app = await startApp({ db, apiKey: keys.notices, anonymousRefusalsPerMinute: 0 });
  await app.call('POST', '/login', { body: { email: 'bo@example.org' } });
  await app.close();
  expect(await stored('notices', 'audit_refusals_folded')).toMatchObject([{ details: { count: 1 } }]);

  const writer = client(service.origin, { 'x-api-key': keys.notices });
  const post = async (caller, event_type) =>
    (await caller('POST', '/audit', { body: { event_type } })).status;
  const own = central.log.config.catalogue.list().filter(({ event_type }) => event_type.startsWith('audit_'));
  const taken = [];
  for (const { event_type } of own) if ((await post(writer, event_type)) !== 400) taken.push(event_type);
  // Folded refusals need their details.
  expect(taken).toEqual(CAPTURE_NOTICES.filter((type) => type !== 'audit_refusals_folded'));
  const read = [...LEDGER_TYPES, ...central.log.kinds.recordTypes];
  expect(read.filter((type) => CAPTURE_NOTICES.includes(type))).toEqual([]);
  expect(await post(service.admin, 'audit_events_dropped')).toBe(400);
});

test('the client checks typed details before they leave', async () => {
  const typed = newClient({ url: db, apiKey: keys.writer, eventTypes });
  const [good, bad] = [{ amount: 1 }, { amount: 'one' }].map((details) => ({
    event_type: 'refund',
    details,
  }));
  await expect(typed.record(bad)).rejects.toThrow('details.amount');
  await expect(typed.enqueue(bad)).rejects.toThrow('details.amount');
  await expect(typed.recordMany([good, bad], { tenant: 'typed' })).rejects.toThrow('Item 1');
  expect(await typed.record(good, { tenant: 'typed' })).toMatchObject({ seq: 0 });
});

test.each([
  ['admin', 1],
  ['writer', 0],
])(
  'a key with the role %s is reported %i times, as the service takes notices only from a writer',
  async (role, times) => {
    const { remote, said } = await startApp({ db, apiKey: keys[role] });
    for (let asked = 0; asked < 2; asked++) expect(await remote.findProblem()).toBeUndefined();
    expect(said.filter((line) => line.includes('lacks the role writer'))).toHaveLength(times);
  },
);
