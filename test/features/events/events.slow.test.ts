import { randomUUID } from 'node:crypto';
import { startService } from '../../support/processes.js';
import { describeWithData, samples } from '../../support/public-data.js';
import { describeOnSqliteAnd, newStore } from '../../support/stores.js';

describeOnSqliteAnd('postgres')('the service', (kind) => {
  let store, service;
  let tenants = 0;
  beforeAll(async () => {
    store = await newStore(kind);
    if (kind === 'postgres') await store.sql(`ALTER DATABASE ${store.name} SET timezone = 'Asia/Shanghai'`);
    service = await startService(store, { TZ: 'America/Los_Angeles' });
  });
  const newTenant = () => service.as({ sub: 'root', roles: ['admin'], tenant: `t${tenants++}` });

  test('awkward values survive in a batch with 99 plain events', async () => {
    const call = await newTenant();
    const details = String.raw`{"name":"a\u0000b","a.b":1,"$set":{"x":1},"cut":"\ud83d","n":9007199254740993,"__proto__":{"é":"😀"}}`;
    const body = `[{"event_type":"odd","details":${details}}${',{"event_type":"plain"}'.repeat(99)}]`;
    const posted = await call('POST', '/audit', { body });
    expect(posted.body.data.map((event) => event.seq)).toEqual([...Array(100).keys()]);
    const { text } = await call('GET', `/audit/${posted.body.data[0].id}`);
    expect(text).toContain(
      String.raw`{"$set":{"x":1},"__proto__":{"é":"😀"},"a.b":1,"cut":"�","n":"9007199254740993","name":"a\u0000b"}`,
    );
    expect((await call('GET', '/audit/count')).body).toEqual({ count: 100 });
  });

  test('an id replays with the same fields, and conflicts with others', async () => {
    const call = await newTenant();
    const event = { id: randomUUID(), event_type: 'login', actor: { id: 1 }, details: { password: 'a' } };
    const first = await call('POST', '/audit', { body: event });
    const again = await call('POST', '/audit/', { body: { ...event, id: event.id.toUpperCase() } });
    expect([first.status, again.status, again.body]).toEqual([201, 200, first.body]);
    expect(first.body.recorded_by).toBe('root');
    const batch = await call('POST', '/audit', {
      body: [{ event_type: 'new' }, { ...event, actor: { id: 2 } }],
    });
    expect(batch.body).toMatchObject({
      statusCode: 409,
      code: 'id_conflict',
      message: expect.stringContaining('Item 1'),
    });
    expect((await call('GET', '/audit/count')).body.count).toBe(1);
    expect((await (await newTenant())('POST', '/audit', { body: event })).status).toBe(201);
  });

  test('a cursor walk over one event_time sees each event once, while others arrive', async () => {
    const call = await newTenant();
    const event = { event_type: 'x', event_time: '2026-03-02T09:15:00.120Z' };
    const ids = (await call('POST', '/audit', { body: Array(250).fill(event) })).body.data.map(
      ({ id }) => id,
    );
    for (const order of ['desc', 'asc']) {
      const seen = [];
      let cursor = '';
      while (cursor !== null) {
        const { body } = await call('GET', `/audit?limit=100&order=${order}&cursor=${cursor}`);
        seen.push(...body.data.map(({ id }) => id));
        cursor = body.pagination.next_cursor;
        await call('POST', '/audit', {
          body: [event, { event_type: 'now' }, { ...event, event_time: '2020-01-01' }],
        });
      }
      expect(new Set(seen).size).toBe(seen.length);
      expect(seen.filter((id) => ids.includes(id))).toEqual(order === 'asc' ? ids : ids.toReversed());
    }
  });

  test('time zones of the database and of Node make no difference', async () => {
    const call = await newTenant();
    const { body } = await call('POST', '/audit', { body: { event_type: 'fresh' } });
    expect((await call('GET', '/audit?since=1m&recorded_since=1m')).body.data).toEqual([body]);
    expect((await call('GET', '/audit?until=1m')).body.data).toEqual([]);
  });

  test('pages, totals and one resource’s history', async () => {
    const call = await newTenant();
    const body = [1, 2, 3, 4, 5].map((n) => ({
      event_type: 'x',
      resource: { type: 'file', id: n % 2 ? 'a/b c' : 'other' },
    }));
    await call('POST', '/audit', { body });
    const page = (await call('GET', '/audit?limit=2&page=3&total=true')).body;
    expect(page.pagination).toEqual({
      limit: 2,
      count: 1,
      has_more: false,
      next_cursor: null,
      total: 5,
      total_pages: 3,
    });
    expect(
      (await call('GET', '/audit/resources/file/a%2Fb%20c?skip=1')).body.data.map(({ seq }) => seq),
    ).toEqual([2, 0]);
  });

  describeWithData('real audit records', () => {
    /** The keys at which the stored value differs from the original. It may differ only by redaction. */
    function redactedKeys(original, stored, key = '') {
      if (typeof stored === 'string' && stored !== original && stored.includes('[REDACTED]')) return [key];
      if (typeof original !== 'object' || original === null) {
        expect(stored).toBe(original);
        return [];
      }
      expect(Object.keys(stored).sort()).toEqual(Object.keys(original).sort());
      return Object.keys(original).flatMap((name) => redactedKeys(original[name], stored[name], name));
    }

    test('all 259 read back equal but for secrets, after a restart', async () => {
      const records = samples();
      const own = await newStore(kind);
      const first = await startService(own);
      for (const details of records)
        expect(
          (await first.admin('POST', '/audit', { body: { event_type: 'sample', details } })).status,
        ).toBe(201);
      expect(await first.stop()).toBe(0);
      const { data } = (await (await startService(own)).admin('GET', '/audit?after_seq=-1&limit=1000')).body;
      expect(data).toHaveLength(259);
      const keys = new Set(data.flatMap((event, at) => redactedKeys(records[at], event.details)));
      expect([...keys].sort()).toEqual([
        'clientToken',
        'clientsecret',
        'hashed_token',
        'imagePullSecrets',
        'masterUserPassword',
        'secret',
        'secrets',
        'serviceAccountToken',
        'tdeCredentialPassword',
      ]);
    });
  });
});

describe('bad requests', () => {
  let service, store;
  beforeAll(async () => {
    store = await newStore();
    service = await startService(store);
  });
  const event = { event_type: 'x' };

  test.each([
    [[event, { event_type: 5 }], 400, /Item 1: event_type/],
    [[event, null], 400, /Item 1/],
    [{ ...event, tenant: 'other' }, 400, /no field "tenant"/],
    ['{"password":CANARY}', 400, /not valid JSON/],
    [Buffer.from('{"event_type":"\xe9"}', 'latin1'), 400, /not UTF-8/],
    [`{"event_type":"x","details":{"a":${'['.repeat(50_000)}${']'.repeat(50_000)}}}`, 400, /deeper than 64/],
    [{ ...event, severity: 'bad', details: { items: [{ clientSecret: 'CANARY' }] } }, 400, /severity/],
    [{ ...event, details: { text: 'x'.repeat(1 << 20) } }, 413, /1 MiB/],
    [Array(1001).fill(event), 413, /1,000 events/],
    [Array(11).fill({ ...event, details: { text: 'x'.repeat(1_000_000) } }), 413, /10 MiB/],
  ])('body %# is refused with its cause, and nothing is stored', async (body, statusCode, message) => {
    const response = await service.admin('POST', '/audit', { body });
    expect(response.body).toEqual({
      statusCode,
      code: expect.any(String),
      message: expect.stringMatching(message),
    });
    expect(response.text + service.stdout + service.stderr).not.toContain('CANARY');
    expect(await store.sql('SELECT 1 FROM audit_events')).toEqual([]);
  });

  test.each([
    ['/audit/not-an-id', 400],
    ['/audit?limit=1001', 400],
    ['/audit?cursor=x', 400],
    ['/audit?page=2&offset=1', 400],
    ['/audit/count?limit=1', 400],
    ['/audit/%E0%A4', 400],
    [`/audit/${randomUUID()}`, 404],
    ['/nowhere', 404],
  ])('GET %s is a %i', async (path, statusCode) => {
    expect((await service.admin('GET', path)).body).toEqual({
      statusCode,
      code: expect.any(String),
      message: expect.any(String),
    });
  });

  test('a form post is told what to send', async () => {
    const response = await service.admin('POST', '/audit', {
      body: 'a=1',
      headers: { 'content-type': 'text/plain' },
    });
    expect(response.body).toMatchObject({
      statusCode: 415,
      message: expect.stringContaining('application/json'),
    });
  });
});
