import { Logger } from '@nestjs/common';
import { badCredentials } from '../../src/server/jwt-verifier.js';
import { SignInLimiter } from '../../src/server/sign-in-limiter.js';

Logger.overrideLogger(false);

const statusOf = (limiter, ip, error = badCredentials('no')) =>
  limiter.attempt(ip, 'guess', () => Promise.reject(error)).catch(({ statusCode }) => statusCode);

test.each([
  ['2001:db8::1', '2001:DB8:0:0:ffff::2', 429],
  ['2001:db8::1', '2001:db8:0:1::1', 401],
  ['203.0.113.7', '::ffff:203.0.113.7', 429],
  ['::ffff:203.0.113.7', '::ffff:203.0.113.8', 401],
])('after a failure from %s, one from %s gets %i', async (first, second, status) => {
  const limiter = new SignInLimiter(1);
  await statusOf(limiter, first);
  expect(await statusOf(limiter, second)).toBe(status);
});

test('the count starts afresh each minute, and an outage is not a failed sign-in', async () => {
  let now = 0;
  const limiter = new SignInLimiter(1, () => now);
  await statusOf(limiter, '::1', new Error('the store is down'));
  expect([await statusOf(limiter, '::1'), await statusOf(limiter, '::1')]).toEqual([401, 429]);
  now += 60_000;
  expect(await statusOf(limiter, '::1')).toBe(401);
});
