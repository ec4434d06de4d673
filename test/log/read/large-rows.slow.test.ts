import { randomUUID } from 'node:crypto';
import { bytesOf } from '../../../src/repository/rows.js';
import { readPaging } from '../../../src/event/query/paging.js';
import { Parameters } from '../../../src/event/query/filter.js';
import { openLog } from '../../support/open-log.js';
import { describeOnSqliteAnd, newStore } from '../../support/stores.js';

const MIB = 1024 * 1024;

/** The bytes of events that each query brings from now on. */
function watchQueries({ repository }) {
  const sizes = [];
  const watched = (reader) => {
    const find = reader.findEvents.bind(reader);
    return async (...args) => {
      const rows = await find(...args);
      sizes.push(rows.reduce((sum, row) => sum + bytesOf(row), 0));
      return rows;
    };
  };
  const appendInTurn = repository.appendInTurn.bind(repository);
  repository.findEvents = watched(repository);
  repository.appendInTurn = (tenants, seal) =>
    appendInTurn(tenants, (reader) =>
      seal(Object.assign(Object.create(reader), { findEvents: watched(reader) })),
    );
  return sizes;
}

describeOnSqliteAnd('mysql')('large events among small ones', (kind) => {
  let audit, log, sizes, stored;
  const inputs = Array.from({ length: 140 }, (_, at) => ({
    id: randomUUID(),
    event_type: at % 2 ? 'odd' : 'even',
    actor: { id: `u${at % 3}` },
    details: { at, text: at >= 60 && at % 5 === 0 ? `needle ${'é'.repeat(250_000)}` : 'small' },
  }));

  beforeAll(async () => {
    ({ audit, log } = await openLog(await newStore(kind), { writeTimeoutMs: 60_000 }));
    stored = await audit.recordMany(inputs);
    sizes = watchQueries(log);
  });
  beforeEach(() => {
    sizes.length = 0;
  });
  afterEach(() => expect(Math.max(...sizes)).toBeLessThan(1.1 * MIB));

  test.each([
    [{}, () => true],
    [{ event_type: 'odd,even' }, () => true],
    [{ actor: 'u1' }, ({ seq }) => seq % 3 === 1],
    [{ q: 'needle' }, ({ seq }) => seq >= 60 && seq % 5 === 0],
    [{ q: 'text' }, () => true],
  ])('pages of %j are full and in order, by cursor and by offset', async (filter, isMatch) => {
    const expected = stored.filter(isMatch).reverse();
    const limit = Math.floor(expected.length / 2) + 1;
    const first = await audit.query({ ...filter, limit, total: true });
    expect(first.pagination).toMatchObject({ count: limit, has_more: true, total: expected.length });
    for (const next of [{ cursor: first.pagination.next_cursor }, { offset: limit }]) {
      const second = await audit.query({ ...filter, limit, ...next });
      expect([...first.data, ...second.data]).toEqual(expected);
      expect(second.pagination).toMatchObject({ has_more: false, next_cursor: null });
    }
  });

  test('a page of small events takes one query', async () => {
    expect((await audit.query({ order: 'asc', limit: 60 })).data).toEqual(stored.slice(0, 60));
    expect(sizes).toHaveLength(1);
  });

  test('a replay gives the stored events, and other events with their ids are refused', async () => {
    expect(await audit.recordMany(inputs)).toEqual(stored);
    const others = inputs.map((input) =>
      input.details.text === 'small' ? input : { ...input, details: {} },
    );
    await expect(audit.recordMany(others)).rejects.toMatchObject({
      code: 'id_conflict',
      message: expect.stringContaining('Item 60'),
    });
  });

  test('they verify, also after an erasure', async () => {
    expect(await audit.verify()).toMatchObject({ verified: true, checked: 140 });
    await audit.erase({ actor: 'u1', reason: 'asked' });
    expect((await audit.verify()).verified).toBe(true);
    expect((await audit.get(stored[70].id)).erased).toEqual(['actor']);
  });

  test('those that are purged while a page is read are left out, and never shown as erased', async () => {
    const page = log.reader.openPage(
      { tenant: 'default' },
      {},
      readPaging(new Parameters({ order: 'asc', limit: 140 }, ['order', 'limit'])),
    );
    const rows = [...(await page.batches.next()).value];
    await audit.purge({ before: new Date(Date.parse(stored[0].created_at) + 1) });
    for await (const batch of page.batches) rows.push(...batch);
    expect(rows.filter((row) => row.content_part === null)).toEqual([]);
    expect((await page.pagination()).count).toBe(126);
  });
});

test('a replay whose stored events are far larger than itself is refused, and alone', async () => {
  const { audit, log } = await openLog(await newStore(), { writeTimeoutMs: 60_000 });
  const bare = Array.from({ length: 40 }, () => ({ id: randomUUID(), event_type: 'x' }));
  await audit.recordMany(bare.map((event) => ({ ...event, actor: { name: 'n '.repeat(500_000) } })));
  // Inside a request, an event with no actor of its own replays one with any.
  const replay = (events) =>
    log.writer.appendAll('default', log.writer.draftAll(events, { tenant: 'default', actor: { id: 'ann' } }));
  const outcomes = await Promise.allSettled([replay(bare), replay(bare.slice(0, 5))]);
  expect(outcomes.map(({ reason, value }) => reason?.code ?? value.length)).toEqual(['replay_too_large', 5]);
});
