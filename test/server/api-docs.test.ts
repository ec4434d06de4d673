import { Ajv } from 'ajv';
import addFormats from 'ajv-formats';
import { checkAnswers, contractOf } from '../support/api-contract.js';
import { apiDocument, checkedFetch, client, startService, token } from '../support/processes.js';
import { startReceiver } from '../support/receiver.js';
import { newStore } from '../support/stores.js';

let service, document, contract, event;

beforeAll(async () => {
  service = await startService(await newStore(), { AUDIT_WEBHOOK_ALLOW_HOSTS: '127.0.0.1' });
  document = (await service.anonymous('GET', '/docs-json')).body;
  contract = await contractOf(document);
  event = (await service.admin('POST', '/audit', { body: { event_type: 'login' } })).body;
});

const examplesOf = (response) => Object.values(response.content?.['application/json']?.examples ?? {});

describe('the document', () => {
  test('has only schemas that a plain Ajv compiles, and examples that fit them', () => {
    const ajv = addFormats(new Ajv({ strict: false })).addSchema(document, 'document');
    const misfits = [];
    let count = 0;
    (function visit(node, pointer, isSchema) {
      if (!node || typeof node !== 'object') return;
      const given =
        'example' in node ? [node.example] : Object.values(node.examples ?? {}).map((each) => each.value);
      if (isSchema || node.schema) {
        const validate = ajv.getSchema(`document#${pointer}${isSchema ? '' : '/schema'}`);
        count += 1;
        for (const value of given)
          if (!validate(value)) misfits.push(`${pointer}: ${ajv.errorsText(validate.errors)}`);
      }
      for (const [key, child] of Object.entries(node)) {
        // The errors share one schema, and have a test of their own.
        if (
          /^(examples?|[45]\d\d)$/.test(key) ||
          (key === 'parameters' && !child.some((each) => each.example))
        )
          continue;
        const step = encodeURIComponent(key.replaceAll('/', '~1'));
        const holdsSchemas = /^\/components\/schemas$|\/properties$/.test(pointer);
        if (!isSchema || key === 'properties') visit(child, `${pointer}/${step}`, holdsSchemas);
      }
    })(document, '', false);
    expect(misfits).toEqual([]);
    expect(count).toBeGreaterThan(300);
    expect(ajv.validate('document#/components/schemas/AuditEventDto', event)).toBe(true);
    expect(event.changes).toBeNull();
    expect(ajv.validate('document#/components/schemas/AuditEventDto', { ...event, changes: 1 })).toBe(false);
  });

  test('gives every error an example with its own status', () => {
    const lacking = contract.operations.flatMap(({ name, responses }) =>
      Object.entries(responses)
        .filter(([status]) => status >= 400)
        .filter(([status, response]) => examplesOf(response)[0]?.value.statusCode !== Number(status))
        .map(([status]) => `${name} ${status}`),
    );
    expect(lacking).toEqual([]);
  });

  test('has as examples the very errors that each route gives', async () => {
    const [writer, auditor] = await Promise.all(
      ['writer', 'auditor'].map((role) => service.as({ sub: role, roles: [role] })),
    );
    const { admin, anonymous } = service;
    const [{ url }, rule] = [await startReceiver(), { name: 'r', filters: {}, count: 5, within: '1m' }];
    const ids = {
      webhooks: (await admin('POST', '/audit/webhooks', { body: { url, enabled: false } })).body.id,
      alerts: (await admin('POST', '/audit/alerts', { body: rule })).body.id,
    };
    const bodies = { 'PUT /audit/hold': { reason: 'r' }, 'PUT /audit/retention': { retention_days: 900 } };
    const compared = new Set();
    for (const { name, responses } of contract.operations.filter(({ name }) => name.includes(' /audit'))) {
      const [method, template] = name.split(' ');
      const path = template.replace(/\{\w+\}/g, '019b3f0e-7c1a-7d52-9f3e-5a8c2b7d4e10');
      const body = method === 'GET' ? undefined : (bodies[name] ?? {});
      const provocations = {
        unauthorized: () => anonymous(method, path),
        invalid_filter: () => admin(method, `${path}?colour=red`),
        wrong_tenant: () => admin(method, path, { headers: { 'x-tenant-id': 'acme' } }),
        forbidden: () => (name === 'POST /audit' ? auditor : writer)(method, path),
        not_found: () => admin(method, path, { body }),
        invalid_json: () => admin(method, path, { body: Uint8Array.of(0xff) }),
        unsupported_media_type: () =>
          admin(method, path, { body: '{}', headers: { 'content-type': 'text/plain' } }),
        precondition_failed: () =>
          admin(
            method,
            name === 'DELETE /audit'
              ? '/audit?before=30y'
              : template.replace('{id}', ids[template.split('/')[2]]),
            {
              body,
              headers: { 'if-match': '"old"' },
            },
          ),
      };
      for (const { value } of Object.values(responses).flatMap(examplesOf)) {
        if (!provocations[value.code]) continue;
        expect([name, (await provocations[value.code]()).body]).toEqual([name, value]);
        compared.add(value.code);
      }
    }
    expect(compared.size).toBe(8);
  });
});

describe("the suites' check of answers", () => {
  test.each([
    ['a status', '/audit/count', [418, {}], /GET \/audit\/count answered 418: the status is not documented/],
    ['a type', '/audit/count', [200, { count: '1' }], /body\/count must be integer/],
    ['a missing field', '/audit/count', [200, {}], /required property 'count'/],
    ['an extra field', '/api/audit/count', [200, { count: 1, more: 2 }], /additional properties more/],
    ['an error', '/audit/7', [404, { message: 'Gone' }], /GET \/audit\/\{id\} answered 404: .*statusCode/],
    ['a media type', '/audit/count', [200, { count: 1 }, 'text/html'], /text\/html is not documented/],
    ['a line', '/audit/export', [200, { id: 1 }, 'application/x-ndjson'], /must match exactly one schema/],
  ])('fails on %s that the document does not have', async (_name, path, answer, fault) => {
    const [status, body, type = 'application/json'] = answer;
    const { port } = await startReceiver(() => [status, body, { 'content-type': type }]);
    await client(`http://127.0.0.1:${port}`)('GET', path);
    await expect(checkAnswers(apiDocument)).rejects.toThrow(fault);
  });
});

describe('an export', () => {
  test.each([
    ['text/csv', '', 'text/csv'],
    ['TEXT/CSV; charset=utf-8', '', 'text/csv'],
    ['application/x-ndjson', '', 'application/x-ndjson'],
    ['application/json;q=0.5, text/*', '', 'text/csv'],
    ['text/csv;q=0, */*', '', 'application/json'],
    ['*/*', '', 'application/json'],
    ['', '', 'application/json'],
    ['application/json, text/plain, */*', '', 'application/json'],
    ['text/html,application/xhtml+xml,*/*;q=0.8', '', 'application/json'],
    ['application/xml', '', 'application/json'],
    ['text/csv', 'format=json', 'application/json'],
    ['application/json', 'format=csv', 'text/csv'],
    ['application/json', 'format=ocsf', 'application/x-ndjson'],
    ['application/json', 'proofs=true', 'application/x-ndjson'],
  ])('with Accept "%s" and "%s" is %s', async (accept, query, type) => {
    const { headers, text } = await service.admin('GET', `/audit/export?event_type=login&${query}`, {
      headers: { accept },
    });
    expect(headers.get('content-type')).toBe(`${type}; charset=utf-8`);
    expect(text).toContain(event.id);
  });

  test('is recorded with the format that Accept picked', async () => {
    await service.admin('GET', '/audit/export', { headers: { accept: 'text/csv' } });
    const { data } = (await service.admin('GET', '/audit?event_type=audit_export&limit=1')).body;
    expect(data[0].details.format).toBe('csv');
  });
});

test('a stream ends after its duration, and says so', async () => {
  const headers = { authorization: `Bearer ${await token({ roles: ['auditor'] })}` };
  const url = `${service.origin}/audit/stream?after_seq=-1&event_type=login&duration=`;
  const text = await (await checkedFetch(`${url}2s`, { headers })).text();
  expect(text).toContain(event.id);
  expect(text).toMatch(/event: end\ndata: \{"statusCode":200,"code":"duration_reached".*\n\n$/);
  expect((await (await checkedFetch(`${url}soon`, { headers })).json()).message).toMatch(/^duration/);
});

test('the bare address points to the docs and the viewer', async () => {
  const { name, ...links } = (await service.anonymous('GET', '/')).body;
  expect(links).toEqual({ viewer: '/audit/ui', docs: '/docs', openapi: '/docs-json' });
  expect((await service.anonymous('GET', '/?utm_source=mail')).body).toEqual({ name, ...links });
  for (const path of Object.values(links)) expect((await service.anonymous('GET', path)).status).toBe(200);
});
