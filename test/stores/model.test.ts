import fc from 'fast-check';
import { Parameters, parseFilter } from '../../src/event/filter.js';
import { QUERY_NAMES, readPaging } from '../../src/event/paging.js';
import { openLog } from '../support/open-log.js';
import { describeStores, newStore } from '../support/stores.js';
import { aFilter, anEvent, anOwner, select } from './model.js';

describeStores('random events and filters', (kind) => {
  let log, events;
  beforeAll(async () => {
    const opened = await openLog(await newStore(kind));
    log = opened.log;
    await opened.audit.recordMany(fc.sample(anEvent, { seed: 1, numRuns: 30 }), { tenant: 'T' });
    events = await opened.audit.recordMany(fc.sample(anEvent, { seed: 2, numRuns: 120 }), { tenant: 't' });
  });

  test('lists, cursors, offsets and counts agree with a plain model', () => {
    const check = async (given, owner, wanted, limit, offset) => {
      const order = 'after_seq' in given ? 'asc' : wanted;
      const [scope, filter, expected] = [
        { tenant: 't', owner },
        parseFilter(given),
        select(events, given, owner, order),
      ];
      const page = (more) =>
        log.reader.query(
          scope,
          filter,
          readPaging(new Parameters({ ...given, order, limit, ...more }, QUERY_NAMES)),
        );
      const walked = [];
      for (let cursor = ''; cursor !== null;) {
        const { data, pagination } = await page({ cursor });
        walked.push(...data);
        cursor = pagination.next_cursor;
      }
      expect(walked).toEqual(expected);
      expect((await page({ offset })).data).toEqual(expected.slice(offset, offset + limit));
      expect(await log.reader.count(scope, filter)).toBe(expected.length);
    };
    const paging = [fc.constantFrom('asc', 'desc'), fc.integer({ min: 7, max: 60 }), fc.nat(10)];
    return fc.assert(fc.asyncProperty(aFilter, anOwner, ...paging, check), {
      seed: 3,
      numRuns: 150,
      endOnFailure: true,
    });
  });
});
