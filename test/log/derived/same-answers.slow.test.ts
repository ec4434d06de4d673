import fc from 'fast-check';
import { ZoneDays } from '../../../src/event/time-zone.js';
import { findDerivedProblems } from '../../../src/log/verify/derived-check.js';
import { describeStores, usually } from '../../support/stores.js';
import {
  DAY,
  DAYS,
  derivedRows,
  expectExact,
  largeLog,
  scanning,
  SCOPE,
  SIZE,
  START,
  withShortcuts,
} from './large-log.js';

const aTime = fc.option(fc.noBias(fc.integer({ min: START - DAY, max: START + (DAYS + 1) * DAY })), {
  nil: undefined,
});

async function everyPage(reader, filter, order) {
  const pages = [];
  for (let after, isMore = true; isMore;) {
    const { data, pagination } = await reader.query(SCOPE, filter, { limit: 4, offset: 0, order, after });
    pages.push(data);
    isMore = pagination.has_more;
    after = isMore && { event_time: Date.parse(data.at(-1).event_time), seq: data.at(-1).seq };
  }
  return pages;
}

describeStores(
  'roll-ups and the search index',
  (kind) => {
    let log, audit;
    beforeAll(async () => {
      ({ log, audit } = await largeLog(kind));
    });

    test('give the summary and facets of a scan, for any period', async () => {
      await expectExact(log, [true]);
      await expectExact(log, [true], { since: START + DAY, until: START + 2 * DAY }, 'hour');
      await expectExact(log, [true], { since: START + 4.9 * DAY }, 'day', ZoneDays.of('Asia/Kolkata'));
      const check = (since, until) => expectExact(log, [true], { since, until });
      await fc.assert(fc.asyncProperty(aTime, aTime, check), {
        seed: 3,
        numRuns: kind === 'sqlite' ? 20 : 2,
      });
    });

    test.each([
      [{ q: 'NEEDLE_100%' }, 9, 'desc'],
      [{ q: '100% "quoted" ünï', since: START + 2 * DAY }, 6, 'asc'],
      [{ q: 'needle_100% "other' }, 0, 'desc'],
      [{ q: 't8192x' }, 1, 'log'],
      [{ q: 't18900x' }, 1, 'desc'],
      [{ q: 'erin-44', event_type: ['type_1'] }, 2, 'desc'],
      [{ impersonator_id: 'root-9' }, 7, 'log'],
    ])('find what a scan finds for %j', async (filter, count, order) => {
      const read = async (reader) => [
        await everyPage(reader, filter, order),
        await reader.count(SCOPE, filter),
      ];
      const scanned = await read(scanning(log));
      expect(scanned[1]).toBe(count);
      expect(await withShortcuts(log, 'search', () => read(log.reader))).toEqual({
        result: scanned,
        taken: [true],
      });
    });

    test("leave other filters, short or common terms, and others' events to the store", async () => {
      await expectExact(log, [], { severity: ['warning'] });
      for (const q of ['ticket', 'Ünï'])
        expect((await withShortcuts(log, 'search', () => audit.query({ q, limit: 1 }))).taken).toEqual([
          false,
        ]);
      const recent = { q: 'needle', after_seq: SIZE - 1000 };
      expect(await withShortcuts(log, 'search', () => audit.count(recent))).toEqual({
        result: 1,
        taken: [false],
      });
      const member = { ...SCOPE, owner: { id: 'u1' } };
      expect(await log.reader.count(member, { q: 'erin-44' })).toBe(0);
    });

    test('forget a person who is erased, are made again without them, and verify', async () => {
      const named = async () =>
        (await derivedRows(log)).filter(({ value }) => /erin|51\.100\.77/.test(value));
      expect(await named()).not.toEqual([]);
      await audit.erase({ actor: 'erin-4417', reason: 'asked' });
      expect(await derivedRows(log)).toEqual([]);
      await log.rollUps.derive('default');
      expect(await named()).toEqual([]);
      await expectExact(log, [true]);
      expect(await findDerivedProblems(log, 'default')).toEqual([]);
    });
  },
  usually(['sqlite', 'postgres', 'mongodb']),
);
