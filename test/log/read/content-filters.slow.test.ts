import fc from 'fast-check';
import { parseFilter } from '../../../src/event/query/filter.js';
import { RuleMatcher } from '../../../src/features/alerts/rule-matcher.js';
import { MIN_EVENTS } from '../../../src/log/derived/derivations.js';
import { FilePage } from '../../../src/log/read/file-page.js';
import { positionOf } from '../../../src/log/read/row-finder.js';
import { summarise } from '../../../src/log/read/summary.js';
import { findDerivedProblems } from '../../../src/log/verify/derived-check.js';
import { openLog } from '../../support/open-log.js';
import { describeStores, newStore, usually } from '../../support/stores.js';
import { derivedRows, scanning, START, withShortcuts } from '../derived/large-log.js';
import { aFilter, anEvent, FILTERS, select } from './content-model.js';

const POOL = fc.sample(anEvent, { seed: 1, numRuns: 300 });
/** So many lists of these end a segment of the index early. */
const PATIENTS = Array.from({ length: 1000 }, (_, id) => ({ type: 'patient', id }));
const anOrder = fc.constantFrom('desc', 'asc', 'log');
const seqsOf = (rows) => rows.map(({ seq }) => seq);
/** Events share times, and every seventh is backdated. */
const timeAt = (n) => START + 1000 * Math.floor((n % 7 === 0 ? (n * 31) % (n + 1000) : n + 1000) / 3);

async function walk(reader, scope, filter, order, limit) {
  const seqs: number[] = [];
  for (let after, isMore = true; isMore;) {
    const { data, pagination } = await reader.query(scope, filter, { limit, offset: 0, order, after });
    seqs.push(...seqsOf(data));
    isMore = pagination.has_more;
    after = isMore && positionOf(data.at(-1));
  }
  return seqs;
}

describeStores('the filters on content', (kind) => {
  let log, audit;
  beforeAll(async () => {
    ({ log, audit } = await openLog(await newStore(kind)));
  });

  test('give what a plain model does: from the store, a follower, an archive and an alert rule', async () => {
    const scope = { tenant: 'small' };
    const drafts = POOL.slice(0, 120).map((event, n) => ({ ...event, event_time: timeAt(n) }));
    const events = await audit.recordMany(drafts, scope);
    const rows = await log.reader.rows.page({ ...scope, where: [], order: 'log' }, 1000);
    const matched = new Set();
    const check = async (given, order) => {
      const [filter, expected] = [parseFilter(given), select(events, given, order)];
      if (expected.length > 0) for (const name of Object.keys(given)) matched.add(name);
      expect(await walk(log.reader, scope, filter, order, 40)).toEqual(expected);
      expect(await audit.count(given, scope)).toBe(expected.length);
      const page = new FilePage(scope.tenant, filter, { limit: 1000, offset: 0, order, total: false });
      for (const event of events) page.add(event);
      expect(seqsOf(page.read().data)).toEqual(expected);

      const inLogOrder = select(events, given, 'log');
      const followed: number[] = [];
      for await (const advance of log.follower.read(scope, filter, { after: -1, below: events.length }))
        followed.push(...seqsOf(advance.rows));
      expect(followed).toEqual(inLogOrder);
      const matcher = new RuleMatcher(scope.tenant, { filter, groupBy: null });
      expect(seqsOf(rows.filter((row) => matcher.mayCount(row)))).toEqual(inLogOrder);
    };
    await fc.assert(fc.asyncProperty(aFilter, anOrder, check), { seed: 2, numRuns: 70, endOnFailure: true });
    expect(matched).toEqual(new Set(Object.keys(FILTERS)));
  });

  test('a user and a service that share an id are two of the top actors', async () => {
    const scope = { tenant: 'shared' };
    const actors = [{ id: '7' }, { id: '7' }, { id: '7', type: 'service', name: 'billing' }];
    await audit.recordMany(
      actors.map((actor) => ({ event_type: 'x', actor })),
      scope,
    );
    for (const filter of [{}, { q: 'x' }]) {
      expect((await summarise(log.reader, scope, filter, 'day')).top_actors).toEqual([
        { type: 'user', id: '7', count: 2 },
        { type: 'service', id: '7', name: 'billing', count: 1 },
      ]);
    }
  });
});

describeStores(
  'the filters on content, in a log with indexes',
  (kind) => {
    let log, audit;
    const scope = { tenant: 'default' };
    const events = [];
    const filler = (n) => ({
      event_type: n % 2 ? 'filler' : 'login',
      details: { note: { 11: 'Großfußball', 9001: 'GROSSFUSSBALL' }[n] },
      actor: n % 20 === 0 ? { type: 'service', id: 'cron' } : {},
      resource: {
        related: n > 16_000 && n < 16_110 ? PATIENTS : n % 16 === 1 ? [{ type: 'shop', id: 1 }] : [],
      },
    });
    beforeAll(async () => {
      ({ log, audit } = await openLog(await newStore(kind), { searchIndex: true }));
      for (let from = 0; from < MIN_EVENTS + 1000; from += 1000) {
        const positions = Array.from({ length: 1000 }, (_, n) => from + n);
        const drafts = positions.map((n) => ({ ...(POOL[n / 60] ?? filler(n)), event_time: timeAt(n) }));
        events.push(...(await audit.recordMany(drafts)));
      }
      await log.rollUps.derive(scope.tenant);
    });

    async function expectSame(given, order, limit) {
      const [filter, expected] = [parseFilter(given), select(events, given, order)];
      for (const reader of [log.reader, scanning(log)])
        expect(await walk(reader, scope, filter, order, limit)).toEqual(expected);
      return expected.length;
    }

    test('about gives the same with its index as without', async () => {
      const aTime = fc.noBias(fc.integer({ min: timeAt(1), max: timeAt(MIN_EVENTS) }));
      const others = { since: aTime, until: aTime, event_type: fc.constant('login') };
      const given = fc.record({ about: FILTERS.about, ...others }, { requiredKeys: ['about'] });
      const check = async (filter, order) => void (await expectSame(filter, order, 10));
      const { taken } = await withShortcuts(log, 'related', async () => {
        await fc.assert(fc.asyncProperty(given, anOrder, check), {
          seed: 3,
          numRuns: 10,
          endOnFailure: true,
        });
        expect(await expectSame({ about: 'shop:1' }, 'desc', 700)).toBeGreaterThan(1000);
        expect(await audit.count({ about: 'patient:999' })).toBe(107);
      });
      expect(taken).toEqual([true]);
    });

    test('so does every other filter', async () => {
      for (const [name, values] of Object.entries(FILTERS)) {
        const given = { [name]: fc.sample(values, { seed: 4, numRuns: 1 })[0] };
        await expectSame(name === 'exclude' ? { exclude: ['filler', 'login*'] } : given, 'desc', 1000);
      }
    });

    test('the search index finds a word in each of its spellings', async () => {
      for (const q of ['GROSSFUSS', 'fußball'])
        expect(await withShortcuts(log, 'search', () => audit.count({ q }))).toEqual({
          result: 2,
          taken: [true],
        });
    });

    test('a client is found through the list of clients, and others stay with the store', async () => {
      const answers = [];
      for (const id of ['A', 'cron']) answers.push(await log.derived.mayHaveClient(scope, id));
      expect(answers).toEqual([true, false]);
    });

    test('an edited row changes no answer, and a row or a head that hides an event fails verification', async () => {
      const derivationOf = (name) =>
        log.derived.of('default').find((each) => each.derivation.name === name).derivation;
      const [index, clients] = ['related index', 'client list'].map(derivationOf);
      const [head, listed] = [await index.currentHead(), await clients.currentHead()];
      const problems = async () =>
        (await findDerivedProblems(log, 'default', 0, 1000)).map(({ message }) => message);
      const rows = (await derivedRows(log)).filter(({ name }) =>
        name.includes('related-index/000000000000/'),
      );
      await log.repository.derived.write(rows.map((row) => ({ ...row, value: '' })));
      expect(await expectSame({ about: 'customer:7' }, 'desc', 100)).toBeGreaterThan(0);
      await log.rollUps.derive('default');
      expect(await derivedRows(log)).toEqual(expect.arrayContaining(rows));

      // These have true seals, as if they had been made from events that were then put back.
      await index.rows.write(head.generation, new Map(rows.map(({ name }) => [name.split('index/')[1], ''])));
      await clients.rows.writeHead({ ...listed, clients: {} });
      expect(await problems()).toEqual([
        expect.stringMatching(/related index.*000000000000/),
        expect.stringMatching(/client list.*head/),
      ]);
      await log.repository.derived.write(rows);
      await clients.rows.writeHead(listed);
      await index.rows.writeHead({ ...head, segments: head.segments.slice(1) });
      expect(await problems()).toEqual([expect.stringMatching(/related index.*head/)]);
      await index.rows.writeHead(head);
    });

    test('a purge and an erasure reach the index, which then verifies', async () => {
      const names = async () =>
        (await derivedRows(log)).map(({ name }) => name).filter((name) => /related-index\/\d/.test(name));
      expect(await findDerivedProblems(log, 'default')).toEqual([]);
      expect(await names()).toContainEqual(expect.stringContaining('/000000000000/'));
      events.splice(0, await audit.purge({ before: events[9000].created_at }));
      expect(await names()).not.toContainEqual(expect.stringContaining('/000000000000/'));
      expect(await expectSame({ about: 'customer:7' }, 'asc', 100)).toBeGreaterThan(0);
      expect(await findDerivedProblems(log, 'default')).toEqual([]);

      await audit.erase({ actor: '7', reason: 'asked' });
      expect(await names()).toEqual([]);
      expect(await audit.count({ about: 'customer:7' })).toBe(0);
    });
  },
  usually(['sqlite', 'mysql']),
);
