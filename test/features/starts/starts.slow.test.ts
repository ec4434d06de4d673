import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { StoredRoster } from '../../../src/features/starts/roster.js';
import { StartsJob } from '../../../src/features/starts/starts.job.js';
import { SigningKey } from '../../../src/integrity/keys.js';
import { controlClock } from '../../support/clock.js';
import { eventually } from '../../support/lifetime.js';
import { openLog } from '../../support/open-log.js';
import { startHost, startService } from '../../support/processes.js';
import { newLog } from '../../support/remote.js';
import { newStore } from '../../support/stores.js';
import { startApp } from '../reads/host.js';

const ON = { AUDIT_LOG_STARTS: 'true' };
const recordsIn = async (audit) => (await audit.query({ event_type: 'audit_st*', after_seq: -1 })).data;
const outline = ({ event_type, severity, details }) => [
  event_type,
  severity,
  details.unclean,
  details.running,
];

test('a start has the version, settings and coverage, and no secret; the stop is the last event', async () => {
  const store = await newStore();
  const signingKey = SigningKey.generate().reveal();
  const options = { signingKey, anchors: [`file:${store.dataDir}/anchors`], logReads: true };
  const rules = [{ path: '/activity', methods: 'GET', event_type: 'viewed' }];
  const host = await startApp(store, {
    ...options,
    rules,
    logStarts: true,
    redact: ['iban'],
    capture: { ip: false },
  });
  for (let times = 0; times < 2; times++) await host.as('ann')('GET', '/audit');
  await host.close();
  const { data } = await (await openLog(store, options)).audit.query({ after_seq: -1 });
  expect(data.map(({ event_type }) => event_type)).toEqual([
    'audit_started',
    'audit_log_read',
    'audit_log_read',
    'audit_stopped',
  ]);
  expect(data[0].details).toMatchObject({
    version: JSON.parse(readFileSync('package.json', 'utf8')).version,
    instance: data[3].details.instance,
    unclean: false,
    settings: {
      store: 'sqlite',
      log_ip_address: false,
      log_reads: true,
      anchors: 1,
      redact: { added: ['iban'] },
      rules: [{ path: '/activity', methods: ['GET'] }],
    },
    coverage: { audited: 1, exempt: 1, missing: 0, unaudited: [{ route: '/ping', reason: 'A probe' }] },
  });
  // Nothing had to be redacted, either.
  for (const text of ['PRIVATE', 'REDACTED', store.dataDir])
    expect(JSON.stringify(data[0])).not.toContain(text);
});

test('in buffered mode the stop comes after the events that were still waiting', async () => {
  const store = await newStore();
  const { log, close } = await startApp(store, { logStarts: true, mode: 'buffered' });
  log.writer.buffer.add(log.writer.draftOwn({ event_type: 'logout' }, { tenant: 'default' }));
  await close();
  const { data } = await (await openLog(store)).audit.query({ after_seq: -1 });
  expect(data.map(({ event_type }) => event_type)).toEqual(['audit_started', 'logout', 'audit_stopped']);
});

test('a start after a kill is told from one beside a running replica, and from one after a stop', async () => {
  const store = await newStore();
  const [killed, steady] = [await startService(store, ON), await startService(store, ON)];
  await killed.stop('SIGKILL');
  await (await startService(store, ON)).stop();
  await steady.stop();
  await startApp(store, { logStarts: true });
  await startApp(store, { logStarts: true });
  const { audit } = await openLog(store);
  const records = await recordsIn(audit);
  expect(records.map(outline)).toEqual([
    ['audit_started', 'info', false, 0],
    ['audit_started', 'info', false, 1],
    ['audit_started', 'warning', true, 1],
    ['audit_stopped', 'info', undefined, undefined],
    ['audit_stopped', 'info', undefined, undefined],
    ['audit_started', 'info', false, 0],
    ['audit_started', 'info', false, 1],
  ]);
  expect(records[2].details.missing_stops).toMatchObject([{ instance: records[0].details.instance }]);
  expect((await audit.verify()).problems).toEqual([]);
});

test('a replica that falls silent elsewhere is named once, but not for an outage that hit both', async () => {
  const store = await newStore();
  const { log, audit } = await openLog(store);
  const clock = controlClock();
  const signIn = (instance, host = 'elsewhere', pid = 1) =>
    new StoredRoster(log.signedRows).signIn(
      {
        instance,
        host,
        pid,
        started_at: '2020-01-01T00:00:00.000Z',
        last_seen_at: '',
        until: Date.now() + 60_000,
      },
      () => false,
    );
  await signIn('other');
  await signIn('container', hostname(), process.pid);
  const host = await startApp(store, { logStarts: true });
  const beat = async (seconds) => {
    clock.pass(seconds * 1000);
    await host.log.jobs.runOnce(host.app.get(StartsJob));
  };
  expect(await recordsIn(audit)).toMatchObject([
    { details: { running: 1, missing_stops: [{ instance: 'container' }] } },
  ]);
  await beat(600);
  await beat(15);
  await signIn('other');
  expect(await recordsIn(audit)).toHaveLength(1);
  for (let n = 0; n < 10; n++) await beat(15);
  expect((await recordsIn(audit)).slice(1)).toMatchObject([
    { event_type: 'audit_stop_missing', details: { instance: 'other' } },
  ]);
});

test("a service's client sends its own starts and stops, and the service records its reads", async () => {
  const store = await newLog(true, { AUDIT_LOG_READS: 'true' });
  const { audit } = await openLog(store);
  const killed = await startHost('shop', store, {}, ON);
  await eventually(async () => expect(await recordsIn(audit)).toHaveLength(1));
  await killed.stop('SIGKILL');
  const host = await startApp(store, { ...store.options, logStarts: true, logReads: true });
  expect((await host.as('ann')('GET', '/activity')).status).toBe(200);
  await host.close();
  const records = await recordsIn(audit);
  expect(records.map(outline)).toEqual([
    ['audit_started', 'info', false, 0],
    ['audit_started', 'warning', true, 0],
    ['audit_stopped', 'info', undefined, undefined],
  ]);
  expect(records[1]).toMatchObject({
    recorded_by: expect.stringMatching(/^key_/),
    details: { settings: { store: 'service' } },
  });
  expect(JSON.stringify(records)).not.toContain(store.options.apiKey);
  expect(await audit.count({ event_type: 'audit_log_read', q: 'invoice' })).toBe(1);
  expect(host.said.join()).toContain('the audit service records reads');
});
