import { JsonCopier } from '../../src/event/json-copy.js';
import { Redactor } from '../../src/event/redaction.js';

const redact = (value, redactor = new Redactor()) => new JsonCopier(redactor).copy(value);

test.each([
  'clientSecret',
  'secretAccessKey',
  'SecretString',
  'password_hash',
  'X-API-Key',
  'Set-Cookie',
  'refresh token',
  'PRIVATE_KEY',
  'Authorization',
])('%s goes, at any depth', (key) =>
  expect(redact({ a: [{ [key]: { any: 'thing' } }] })).toEqual({ a: [{ [key]: '[REDACTED]' }] }),
);

test('ids, flags and nulls stay, and the input is not changed', () => {
  const kept = { token_id: 't1', had_credentials: true, password: null, secretName: 'db' };
  expect(redact(Object.freeze({ ...kept, token: 'x' }))).toEqual({ ...kept, token: '[REDACTED]' });
});

test.each([
  ['a -----BEGIN RSA PRIVATE KEY-----\nMIIE\n-----END RSA PRIVATE KEY----- b', 'a [REDACTED] b'],
  ['cut short -----BEGIN PRIVATE KEY-----\nMIIE', 'cut short [REDACTED]'],
  ['Bearer eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2ln ok', 'Bearer [REDACTED] ok'],
  ['postgres://app:p@ss@db:5432/x', 'postgres://app:[REDACTED]@db:5432/x'],
  ['Bearer%20eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2ln', 'Bearer%20[REDACTED]'],
  [
    '/reset?token=abc&user[password]=x&user%5Bsecret%5D=y&a=1',
    '/reset?token=[REDACTED]&user[password]=[REDACTED]&user%5Bsecret%5D=[REDACTED]&a=1',
  ],
  ['amqp://u:a/b#c@mq/x', 'amqp://u:[REDACTED]@mq/x'],
  ['ssh://host:22/@team', 'ssh://host:22/@team'],
  [Buffer.from('-----BEGIN PRIVATE KEY-----'), '[REDACTED]'],
  ["https://o'brien:pw@h/", "https://o'brien:[REDACTED]@h/"],
  ["['https://a.org','mailto:b@c.org']", "['https://a.org','mailto:b@c.org']"],
  [`sent annal_${'k-'.repeat(21)}k, not annal_events`, 'sent [REDACTED], not annal_events'],
  ['redis://:hunter2@cache', 'redis://:[REDACTED]@cache'],
  [
    'https://example.org/cb?state=1&access_token=abc',
    'https://example.org/cb?state=1&access_token=[REDACTED]',
  ],
  ['https://example.org:8443/@alice', 'https://example.org:8443/@alice'],
])('secrets inside text go wherever they stand: %j', (text, cleaned) =>
  expect(redact([text])).toEqual([cleaned]),
);

test('keys can be added and exempted, globally and per route', () => {
  const global = new Redactor({ keys: ['ssn'], except: ['pageToken'] });
  const value = { user_ssn: 1, page_token: 2, pin: 3 };
  expect(redact(value, global)).toEqual({ user_ssn: '[REDACTED]', page_token: 2, pin: 3 });
  expect(Object.values(redact(value, global.extend(['pin', 'page_token'])))).toEqual(
    Array(3).fill('[REDACTED]'),
  );
});
