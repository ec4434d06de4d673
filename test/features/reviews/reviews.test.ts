import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { OverdueReviewsJob } from '../../../src/features/reviews/overdue.job.js';
import { REVIEW_PLACE } from '../../../src/features/reviews/review.setting.js';
import { Reviews } from '../../../src/features/reviews/reviews.js';
import { openCheckpoint } from '../../../src/integrity/signed-note.js';
import { controlClock } from '../../support/clock.js';
import { tempFolder } from '../../support/lifetime.js';
import { auditcli } from '../../support/processes.js';
import { describeStores, FAMILIES, newStore } from '../../support/stores.js';
import { startApp } from '../reads/host.js';

const DAY = 86_400_000;
const rangeOf = ({ details }) => [details.from_seq, details.through_seq];

async function start(store, options = {}) {
  const host = await startApp(store, options);
  const review = (body = {}, id = 'ann') =>
    host.as(id)('POST', '/audit/reviews', { body: { note: 'Fine', ...body } });
  const list = async (query = '') => (await host.as('ann')('GET', `/audit/reviews${query}`)).body;
  const add = (count) => host.audit.recordMany(Array(count).fill({ event_type: 'login' }));
  return { ...host, review, list, add };
}

test('reviews follow one another, each with its reviewer, note and checkpoint', async () => {
  const { review, list, add, log } = await start(await newStore(), { redact: ['seq', 'checkpoint'] });
  expect(await list()).toMatchObject({ data: [], unreviewed: 0, newest_seq: null, due_at: null });
  expect((await review()).body).toMatchObject({ statusCode: 409, code: 'nothing_to_review' });
  await add(5);
  const first = await review({ through_seq: 2, note: 'Three sign-ins' });
  expect([first.status, first.body.actor.id, first.body.details.note]).toEqual([
    201,
    'ann',
    'Three sign-ins',
  ]);
  expect(openCheckpoint(first.body.details.checkpoint, log.identity.keys).size).toBe(5);
  expect(await list()).toMatchObject({ unreviewed: 2, from_seq: 3, newest_seq: 5 });

  expect((await review({ through_seq: 2 })).body).toMatchObject({
    statusCode: 409,
    code: 'already_reviewed',
  });
  const wrong = [
    { through_seq: 6 },
    { through_seq: -1 },
    { through_seq: '4' },
    { note: ' ' },
    { note: 7 },
    { from_seq: 5 },
  ];
  for (const body of wrong) expect([body, (await review(body)).status]).toEqual([body, 400]);
  await review();
  expect(await list()).toMatchObject({ unreviewed: 0, from_seq: 6 });
  const page = await list('?limit=1');
  const rest = await list(`?cursor=${page.pagination.next_cursor}`);
  expect([...page.data, ...rest.data].map(rangeOf)).toEqual([
    [3, 5],
    [0, 2],
  ]);
});

describeStores(
  'reviewers at once',
  (kind) => {
    test('on two replicas leave no gap and no overlap', async () => {
      const store = await newStore(kind);
      const replicas = [await start(store), await start(store)];
      await replicas[0].add(3);
      const all = (body) =>
        Promise.all([0, 1, 2, 3, 4, 5].map((n) => replicas[n % 2].review(body, `r${n % 3}`)));
      expect((await all({ through_seq: 1 })).map(({ status }) => status).sort()).toEqual([
        201, 409, 409, 409, 409, 409,
      ]);
      expect((await all()).map(({ status }) => status)).toEqual(Array(6).fill(201));
      const ranges = (await replicas[1].stored('audit_review')).map(rangeOf);
      expect(ranges).toEqual([
        [0, 1],
        [2, 3],
        [4, 4],
        [5, 5],
        [6, 6],
        [7, 7],
        [8, 8],
      ]);
    });
  },
  FAMILIES,
);

test('an erasure, a purge and a new key do not lose the place', async () => {
  const store = await newStore();
  let host = await start(store);
  const restart = async (meanwhile = () => undefined) => {
    await host.log.repository.removeSetting('bookmark', 'default');
    await host.close();
    await meanwhile();
    host = await start(store);
    expect((await host.audit.verify()).problems).toEqual([]);
  };
  await host.add(4);
  await host.review({ through_seq: 1, note: 'Asked bob@example.org' });
  await host.audit.erase({ actor: 'bob@example.org', reason: 'Asked' });
  await restart();
  expect(await host.list()).toMatchObject({ from_seq: 2, data: [{ erased: ['content'] }] });

  expect(await host.audit.purge({ before: Date.now() + 1000 })).toBe(6);
  await restart(async () => expect((await auditcli(['rotate-key'], store.env)).code).toBe(0));
  expect(await host.list()).toMatchObject({ data: [], from_seq: 2, purged: 4, unreviewed: 2 });
  expect((await host.review()).body.details).toMatchObject({ from_seq: 2, through_seq: 7, purged: 4 });
});

test('the place survives a purge by a replica that knows no reviews, while the review is kept', async () => {
  const store = await newStore();
  const host = await start(store);
  const clock = controlClock();
  await host.add(2);
  clock.pass(DAY);
  await host.review();
  const { carry } = Object.getPrototypeOf(host.log.settings);
  jest.spyOn(host.log.settings, 'carry').mockImplementation(async (...args) => ({
    ...(await carry.apply(host.log.settings, args)),
    entries: [],
  }));
  expect(await host.audit.purge({ olderThan: '1h' })).toBe(2);
  const other = await start(store);
  expect((await other.log.settings.of(REVIEW_PLACE).recorded('default', 'review')).state).toBeUndefined();
  expect(rangeOf((await other.review()).body)).toEqual([2, 3]);
});

test('neither a writer nor an import can forge a review', async () => {
  const store = await newStore();
  const { as, audit, list } = await start(store);
  const forged = {
    event_type: 'audit_review',
    event_time: new Date().toISOString(),
    details: { from_seq: 0, through_seq: 99 },
  };
  for (const role of ['writer', 'admin'])
    expect((await as('eve', role)('POST', '/audit', { body: forged })).status).toBe(400);
  await expect(audit.record(forged)).rejects.toThrow('audit_');
  const file = join(tempFolder(), 'reviews.jsonl');
  writeFileSync(file, JSON.stringify(forged));
  expect((await auditcli(['import', file], store.env)).code).toBe(0);
  expect(await list()).toMatchObject({ data: [], from_seq: 0, unreviewed: 1 });
});

test('a late review is recorded once, by whichever replica, also after a purge or with no job running', async () => {
  const store = await newStore();
  const clock = controlClock();
  const [one, other] = [
    await start(store, { reviewInterval: '1d' }),
    await start(store, { reviewInterval: '1d' }),
  ];
  const overdueAfter = async (days, tenant = 'default') => {
    clock.pass(days * DAY);
    for (const { log, app } of [one, other]) await log.jobs.runOnce(app.get(OverdueReviewsJob));
    return (await one.stored('audit_review_overdue', tenant)).map(({ details }) => details.from_seq);
  };
  await one.add(2);
  await one.audit.record({ event_type: 'login' }, { tenant: 'acme' });
  expect(await overdueAfter(0.5)).toEqual([]);
  await one.review();
  expect(await overdueAfter(0.75)).toEqual([]);
  expect(await overdueAfter(0, 'acme')).toEqual([0]);
  expect(await overdueAfter(0.5)).toEqual([2]);
  expect(await overdueAfter(3)).toEqual([2]);
  await one.audit.purge({ olderThan: '1h' });
  expect(await overdueAfter(3)).toEqual([]);
  expect(await one.list()).toMatchObject({ overdue: true });

  await other.review();
  expect(await one.list()).toMatchObject({ overdue: false });
  clock.pass(2 * DAY);
  await other.review();
  expect(await overdueAfter(0)).toEqual([5]);
});

test('an edited review is not believed, and does not stop the next', async () => {
  const store = await newStore();
  const host = await start(store);
  await host.add(3);
  await host.review({ through_seq: 0 });
  await host.add(1);
  await host.close();
  await store.sql(
    `UPDATE audit_events SET content_part = replace(content_part, '"through_seq":0', '"through_seq":2')`,
  );
  // A signed bookmark would still know where it ended.
  await store.sql("DELETE FROM audit_settings WHERE kind = 'bookmark'");
  const again = await start(store);
  expect(rangeOf((await again.review()).body)).toEqual([0, 4]);
  expect((await again.audit.verify()).problems).toMatchObject([{ seq: 3 }]);
});

test('SQLite looks for later reviews by the index of types, and not through every unreviewed event', async () => {
  const store = await newStore('sqlite');
  const { review, add, log } = await start(store);
  await add(3);
  await review();
  await add(3);
  const statements = jest.spyOn(log.repository, 'scan');
  await new Reviews(log).status('default');
  const searches = statements.mock.calls.filter(([, parameters]) => parameters.includes('audit_review'));
  expect(searches).toHaveLength(1);
  const [sql, [...parameters]] = searches[0];
  const filled = sql
    .replace('annal_in_time()', '1')
    .replace(/\?/g, () => JSON.stringify(parameters.shift()).replaceAll('"', "'"));
  const plan = await store.sql(`EXPLAIN QUERY PLAN ${filled}`);
  expect(plan.map(({ detail }) => detail).join('\n')).toContain('audit_events_event_type');
});
