import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { resolve } from 'node:path';
import { json } from 'node:stream/consumers';
import { onEarlierNest } from '../package/earlier-nest.js';
import { client, launch } from '../support/processes.js';

const HOST = resolve('test/hosts/built/enhancers.js');
const ADMIN = { 'x-user': JSON.stringify({ id: 'root', roles: ['admin'] }) };
const ID = '019b3f0e-7c1a-7d52-9f3e-5a8c2b7d4e10';
const EVENT = `{"id":"${ID}","event_type":"x","resource":{"type":"a","id":" b "},"details":{"text":" c ","n":12345678901234567890}}`;

/** Requests in order, each with its status. Together they use every kind of parameter and of result. */
const REQUESTS = [
  [201, 'POST', '/audit', EVENT],
  [200, 'POST', '/audit', EVENT],
  [200, 'GET', '/audit/count'],
  [201, 'POST', '/audit', [{ event_type: 'y' }]],
  [200, 'GET', '/audit/count'],
  [200, 'GET', `/audit/${ID}`],
  [200, 'GET', '/audit/resources/a/%20b%20?total=true'],
  [200, 'GET', '/audit/count?resource_id=%20b%20'],
  [200, 'GET', '/audit/me'],
  [200, 'GET', '/audit/export?format=jsonl&event_type=x'],
  [200, 'GET', '/audit/checkpoint'],
  [200, 'PUT', '/audit/retention', { retention_days: 400 }],
  [400, 'PUT', '/audit/retention', { retention_days: '400' }],
  [400, 'PUT', '/audit/hold', { reason: 'x', other: 1 }],
  [400, 'GET', '/audit?limit=many'],
  [404, 'DELETE', '/audit/alerts/none'],
  [403, 'GET', '/audit/count', undefined, { 'x-tenant-id': 'other' }],
];

/** What differs from log to log: times, ids that the log makes, hashes, salts and signatures. */
const VARYING = /\d{4}-?\d\d-?\d\dT[\d:.]+Z|[\da-f-]{36,}|[\w+/=]{22,}|^.*\/default$/gm;

async function answersOf(origin) {
  const call = client(origin, ADMIN);
  const answers = [];
  for (const [, method, path, body, headers] of REQUESTS) {
    const answer = await call(method, path, { body, headers });
    const shown = [...answer.headers].filter(([name]) => name !== 'date').join('\n');
    answers.push({ path, status: answer.status, text: `${shown}\n${answer.text}`.replace(VARYING, '*') });
  }
  const rule = { name: 'r', filters: {}, count: 5, within: '1m' };
  const { id } = (await call('POST', '/audit/alerts', { body: rule })).body;
  expect(await call('DELETE', `/audit/alerts/${id}`)).toMatchObject({ status: 204, text: '' });
  return answers;
}

const hosts = { 12: HOST };
beforeAll(async () => {
  hosts[11] = await onEarlierNest(11, HOST);
});

describe.each([
  [12, 'express'],
  [12, 'fastify'],
  [11, 'express'],
  [11, 'fastify'],
])('on Nest %i with %s', (version, platform) => {
  let host, origins, plain;
  beforeAll(async () => {
    host = launch(process.execPath, [hosts[version], platform]);
    origins = JSON.parse((await host.waitFor(/listening on (\S+)\n/))[1]);
    plain = await answersOf(origins.plain);
  });

  test('a host without enhancers gives the documented answers', () => {
    expect(plain.map(({ status }) => status)).toEqual(REQUESTS.map(([status]) => status));
    expect(plain[0].text).toContain('"text":" c "');
    expect(plain[0].text).toContain('"n":"12345678901234567890"');
    expect(plain[6].text).toContain('"total":1');
  });

  test.each([
    'validation',
    'trimming',
    'refusingPipe',
    'envelope',
    'hiddenErrors',
    'replacedErrors',
    'retrying',
    'serializer',
    'cache',
    'timeOut',
    'filter',
  ])('the global enhancer %s changes no answer', async (name) => {
    expect(await answersOf(origins[name])).toEqual(plain);
  });

  test('an interceptor that skips the handler fails the request, unless it answers by itself', async () => {
    const post = (origin, documented = true) =>
      client(origin, ADMIN)('POST', '/audit', {
        body: EVENT,
        documented,
        signal: AbortSignal.timeout(20_000),
      });
    expect(await post(origins.skipping)).toMatchObject({ status: 500, body: { code: 'intercepted' } });
    expect(await post(origins.answering, false)).toMatchObject({ status: 418, text: 'mine' });
    const own = await client(origins.skipping)('PUT', '/audit/notes/mine/own', { body: {} });
    expect(own.body).toEqual({ maintenance: true });
  });

  test("a request that outlasts the host's time-out is still answered by the log", async () => {
    const headers = { ...ADMIN, 'content-type': 'application/json' };
    const put = request(`${origins.timeOut}/audit/retention/`, { method: 'PUT', headers });
    const answered = once(put, 'response');
    put.write('{"retention_days":');
    await host.waitFor(/timed out: PUT \/audit\/retention\//);
    put.end('500}');
    const [response] = await answered;
    expect([response.statusCode, await json(response)]).toEqual([200, { retention_days: 500 }]);
  });

  test("every route with a body in the OpenAPI document answers bad JSON in the log's shape", async () => {
    const { paths } = JSON.parse(readFileSync('test/snapshots/openapi.json', 'utf8'));
    const routes = Object.entries(paths)
      // Only the service has these, and it has no body parser.
      .filter(([path]) => path !== '/audit/api-keys')
      .flatMap(([path, operations]) =>
        Object.keys(operations)
          .filter((method) => operations[method].requestBody)
          .map((method) => [method.toUpperCase(), path.replace('{id}', 'any')]),
      );
    expect(routes).toContainEqual(['PUT', '/audit/hold']);
    for (const [method, path] of [...routes, ['POST', '/audit/webhooks/any/test']]) {
      const { status, body } = await client(origins.plain, ADMIN)(method, path, { body: '{"a":' });
      expect([method, path, status, body.code]).toEqual([method, path, 400, 'invalid_json']);
    }
  });

  test("a host's own route below the log's path keeps its body", async () => {
    const answer = await client(origins.plain)('PUT', '/audit/notes/mine/own', { body: { a: 1 } });
    expect(answer.body).toEqual({ a: 1 });
  });
});
