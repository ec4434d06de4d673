import { once } from 'node:events';
import { resolve } from 'node:path';
import { io } from 'socket.io-client';
import { WebSocket } from 'ws';
import { onEarlierNest } from '../../package/earlier-nest.js';
import { cleanUp, eventually, testIf } from '../../support/lifetime.js';
import { client, launch } from '../../support/processes.js';
import { newLog } from '../../support/remote.js';
import { freePort, isInstalled, serverFolder, startServer } from '../../support/servers.js';

const HOST = resolve('test/hosts/built/switchboard.js');
const bob = { id: 'bob', tenant: 'acme' };
const eve = { id: 'eve', tenant: 'evil' };
const byBob = { actor: { type: 'user', id: 'bob' }, tenant: 'acme' };
const bySystem = { actor: { type: 'system' }, tenant: 'default' };
const headersOf = (user) => (user ? { 'x-user': JSON.stringify(user) } : {});
const hasRedis = isInstalled('redis-server');

const hosts = { 12: HOST };
let redis;
beforeAll(async () => {
  [hosts[10], hosts[11]] = await Promise.all([10, 11].map((version) => onEarlierNest(version, HOST)));
  if (!hasRedis) return;
  redis = await freePort();
  const folder = serverFolder();
  const args = ['--port', `${redis}`, '--bind', '127.0.0.1', '--dir', folder, '--save', ''];
  cleanUp((await startServer('redis-server', args, /Ready to accept connections/, folder)).stop);
});

describe.each([
  [12, { sockets: 'ws' }],
  [12, { sockets: 'io', inherit: true, enhancers: ['guards', 'interceptors'], principal: 'async' }],
  [12, { sockets: 'io', remote: true }],
  [11, { sockets: 'ws', inherit: true, enhancers: ['guards', 'interceptors'] }],
  [11, { sockets: 'io', principal: 'sync' }],
  [10, { sockets: 'io', inherit: true, principal: 'sync' }],
])('on Nest %i with %j', (version, settings: Record<string, unknown>) => {
  const isAsync = settings.principal === 'async';
  const seen = { acme: -1, evil: -1, default: -1 };
  let host, log, origin, atStartUp;
  const post = (user, path, body = undefined) => client(origin, headersOf(user))('POST', path, { body });

  /** The events since the last look. It waits for `count` of them, and any more fail this test or the next. */
  async function fresh(count) {
    const admin = log.admin ?? client(origin, headersOf({ id: 'root', tenants: { '*': ['admin'] } }));
    const events = [];
    await eventually(async () => {
      for (const tenant of Object.keys(seen)) {
        const headers = { 'x-tenant-id': tenant };
        const { data } = (await admin('GET', `/audit?after_seq=${seen[tenant]}`, { headers })).body;
        events.push(...data);
        seen[tenant] = data.at(-1)?.seq ?? seen[tenant];
      }
      expect(events.length).toBeGreaterThanOrEqual(count);
    }, 10_000);
    return events;
  }

  async function expectEvents(...expected) {
    expect(await fresh(expected.length)).toMatchObject(expected);
  }

  beforeAll(async () => {
    const given = { ...settings, redis: isAsync ? undefined : redis, port: await freePort() };
    const args = [hosts[version], JSON.stringify(given)];
    log = await newLog(settings.remote);
    Object.assign(seen, log.lastAtStart);
    host = launch(process.execPath, args, { env: log.env });
    [, origin] = await host.waitFor(/listening on (\S+)\n/);
    atStartUp = await fresh(2);
  });
  // Each host's worker would take the next host's jobs.
  afterAll(() => host.stop('SIGKILL'));

  test('start-up names each member where @Audit cannot work, and no other', () => {
    expect(host.stderr.match(/@Audit on \S+/g)).toEqual(['@Audit on Vault.make', '@Audit on Vault.hasty']);
  });

  test('a route has one event, with the arguments of its call', async () => {
    await post(bob, '/route/7');
    await expectEvents({ ...byBob, event_type: 'route', status: 201, details: { args: ['7'] } });
  });

  describe('GraphQL', () => {
    const ask = async (user, query) => (await post(user, '/graphql', { query })).body;

    test('a query and its field resolver have one event each, from one request', async () => {
      expect(await ask(bob, '{ account(id: 7) { iban(masked: true) } }')).toEqual({
        data: { account: { iban: '**7' } },
      });
      const events = await fresh(2);
      expect(events).toMatchObject([
        { ...byBob, result: 'success', resource: { route: 'account', method: 'GRAPHQL' } },
        { ...byBob, event_type: 'field', details: { args: [{ id: '7' }, true], body: { masked: true } } },
      ]);
      expect(events[0].details).toEqual({ args: ['7'] });
      expect(events[0].source).toMatchObject({ ip: '127.0.0.1', request_id: expect.any(String) });
      expect(events[1].source).toEqual(events[0].source);
    });

    test.each([
      ['returned', 'error'],
      ['forbidden', 'forbidden'],
      ['guarded', 'forbidden'],
    ])('the query "%s" has the result %s', async (name, result) => {
      expect((await ask(bob, `{ ${name} }`)).errors).toHaveLength(1);
      await expectEvents({ ...byBob, event_type: name, result });
    });

    test('a mutation is by whoever began it, or else by whom it signs in', async () => {
      await ask(bob, 'mutation { become(id: "ann") }');
      await expectEvents({ ...byBob, event_type: 'inside' }, { ...byBob, event_type: 'mutation' });
      await ask(null, 'mutation { become(id: "ann") }');
      await expectEvents({ actor: { id: 'ann' } }, { actor: { id: 'ann' }, event_type: 'mutation' });
    });

    // Nest's adapter for ws closes every upgrade that is not for one of its gateways.
    if (settings.sockets === 'io')
      test("a subscription delivers every value, and its fields are the subscriber's", async () => {
        const socket = new WebSocket(`${origin}/graphql`, 'graphql-transport-ws', {
          headers: headersOf(bob),
        });
        cleanUp(() => socket.terminate());
        const messages = [];
        socket.on('message', (text) => messages.push(JSON.parse(`${text}`)));
        await once(socket, 'open');
        socket.send('{"type":"connection_init"}');
        await once(socket, 'message');
        const payload = { query: 'subscription { opened { iban } }' };
        socket.send(JSON.stringify({ id: '1', type: 'subscribe', payload }));
        await eventually(() => expect(messages.at(-1).type).toBe('complete'));
        expect(messages.slice(1, -1).map((each) => each.payload.data.opened.iban)).toEqual(['DE1', 'DE2']);
        const field = { ...byBob, event_type: 'field' };
        await expectEvents({ ...byBob, event_type: 'subscription' }, field, field);
      });
  });

  describe('a microservice', () => {
    test("streams every value, and the actor is the message's", async () => {
      expect((await post(eve, '/message/stream', { token: bob, items: [1, 2, 3] })).body).toEqual([1, 2, 3]);
      await expectEvents({ ...byBob, resource: { method: 'RPC' }, details: { items: [1, 2, 3] } });
    });

    test('takes no actor from the payload, or from the message before', async () => {
      await post(eve, '/message/stream', { user: bob, items: [1] });
      await expectEvents({ ...bySystem, event_type: 'message', result: 'success' });
    });

    test("records an error's result, and passes the error on", async () => {
      expect((await post(eve, '/message/broken', {})).body).toEqual({ error: { code: 'NOT_FOUND' } });
      await expectEvents({ event_type: 'broken', result: 'failure' });
    });

    test("records a guard's refusal, also before the application has started", async () => {
      const refusal = { ...bySystem, event_type: 'guarded', result: 'forbidden' };
      await post(eve, '/message/guarded', {});
      await expectEvents(refusal);
      expect(atStartUp[0]).toMatchObject(refusal);
    });

    test('attributes what a handler without @Audit records', async () => {
      await post(eve, '/message/unaudited', { token: bob });
      await expectEvents({ ...byBob, event_type: 'inside' });
    });
  });

  describe('a gateway', () => {
    async function connect(user) {
      const items = [];
      let send;
      if (settings.sockets === 'io') {
        const socket = io(origin, { path: '/socket', extraHeaders: headersOf(user), forceNew: true });
        cleanUp(() => socket.close());
        socket.on('item', (item) => items.push(item));
        send = (event, data) => socket.emit(event, data);
      } else {
        const socket = new WebSocket(`${origin}/socket`, { headers: headersOf(user) });
        cleanUp(() => socket.terminate());
        socket.on('message', (text) => {
          const { event, data } = JSON.parse(`${text}`);
          if (event === 'item') items.push(data);
        });
        await once(socket, 'open');
        send = (event, data) => socket.send(JSON.stringify({ event, data }));
      }
      await expectEvents({ event_type: 'connected', actor: user ? { id: user.id } : { type: 'anonymous' } });
      return { send, items };
    }

    test("streams every value, and the actor is the socket's", async () => {
      const { send, items } = await connect(bob);
      send('stream', { items: [1, 2, 3], user: eve });
      const source = { ip: '127.0.0.1' };
      await expectEvents({ ...byBob, source, resource: { method: 'WS' }, details: { args: [[1, 2, 3]] } });
      await eventually(() => expect(items).toEqual([1, 2, 3]));
    });

    test('a stream that breaks has the result of its error', async () => {
      const { send, items } = await connect(null);
      send('broken', { user: eve });
      await expectEvents({ event_type: 'broken', result: 'unauthorized', actor: { type: 'anonymous' } });
      await eventually(() => expect(items).toEqual([1]));
    });

    test("records a guard's refusal", async () => {
      (await connect(bob)).send('guarded', {});
      await expectEvents({ ...byBob, event_type: 'guarded', result: 'forbidden' });
    });
  });

  test("a scheduled job is the system's, even if a request started its timer", async () => {
    expect(atStartUp.slice(1)).toMatchObject([{ ...bySystem, event_type: 'interval' }]);
    await post(bob, '/cron');
    await expectEvents({ ...bySystem, event_type: 'cron', resource: { route: 'sweep', method: 'SCHEDULE' } });
  });

  if (!isAsync)
    testIf(hasRedis, 'redis-server')('a BullMQ job carries its cause through context and runAs', async () => {
      for (const [id, result] of Object.entries({ 7: 'success', missing: 'failure' })) {
        await post(bob, `/invoices/${id}`);
        const events = await fresh(2);
        expect(events.sort((a, b) => a.event_type.localeCompare(b.event_type))).toMatchObject([
          { ...byBob, event_type: 'invoice_sent', result, resource: { id }, source: { ip: '127.0.0.1' } },
          { ...bySystem, event_type: 'job', result, details: { id, name: 'send' } },
        ]);
      }
    });

  describe('a plain method', () => {
    test.each([
      ['sum', [1, 2], 3, { event_type: 'sum', details: { args: [1, 2] }, resource: { method: 'CALL' } }],
      ['open', ['42'], '42', { event_type: 'inherited' }],
      ['close', [], 'closed', { event_type: 'overridden' }],
      ['listener', [], 'bound', { event_type: 'bound' }],
      ['decorated', [], 'decorated', { event_type: 'decorated' }],
    ])("%s stays synchronous, and has one event, its caller's", async (name, args, value, event) => {
      expect((await post(bob, `/vault/${name}`, args)).body).toEqual({ isSync: true, value });
      await expectEvents({ ...byBob, result: 'success', ...event });
    });

    test('has the result of what it throws', async () => {
      expect((await post(bob, '/vault/denied', [])).status).toBe(403);
      await expectEvents({ ...byBob, event_type: 'denied', result: 'forbidden' });
    });

    test('yields every value of a generator', async () => {
      expect((await post(bob, '/vault/count', [])).body.value).toEqual([1, 2, 3]);
      await expectEvents({ ...byBob, event_type: 'counted', result: 'success' });
    });

    test('does not run a query that it returns, or call it a success', async () => {
      expect((await post(bob, '/vault/lazy', [])).body.value).toBe('still a query');
      await expectEvents({ result: 'attempted', details: { outcome_unknown: true } });
    });

    test('runs after its intent is durable', async () => {
      expect((await post(bob, '/vault/intended', [])).body.value).toBe(1);
      await expectEvents({ ...byBob, result: 'attempted' }, { ...byBob, result: 'success' });
    });

    test('of a request-scoped provider is audited by its class', async () => {
      expect((await post(bob, '/basket')).body).toEqual({ value: 'added' });
      await expectEvents({ ...byBob, event_type: 'scoped', resource: { route: 'add' } });
    });
  });

  test("context gives the request's attribution, and never an empty one", async () => {
    expect((await post(bob, '/context')).body).toMatchObject({ ...byBob, source: { ip: '127.0.0.1' } });
    const hasty = await post(bob, '/hasty-context');
    expect(hasty).toMatchObject(isAsync ? { status: 500 } : { body: { audit: byBob } });
    if (isAsync) await eventually(() => expect(host.stderr).toContain('use await audit.context()'));
  });

  test.each([
    [1000, { type: 'user', id: 'ann' }],
    [31_000, { type: 'system' }],
  ])('work that runAs left running is, %i ms later, by %j', async (after, actor) => {
    await post(bob, `/leave/${after}`);
    await post(eve, `/resume/${after}`, { after });
    await expectEvents({ event_type: 'left_behind', actor });
  });
});
