import { readFileSync } from 'node:fs';
import { ignoredOptions } from '../../src/config/ignored-options.js';
import { AuditModule } from '../../src/index.js';
import { startHost } from '../capture/calls/host.js';
import { cleanUp } from '../support/lifetime.js';

test.each([
  [{ redacts: ['iban'] }, /^AuditModule has no option "redacts"/],
  [{ redact: { key: ['iban'] } }, /^The option redact has no field "key".*\{ keys, except \}/],
  [{ redact: 'iban' }, /^The option redact is no object/],
  [{ capture: { user_agent: false } }, /^The option capture has no field "user_agent".*userAgent/],
  [{ capture: false }, /^The option capture is no object/],
  [
    { rules: [{ path: '/a', event_type: 'x', method: 'GET' }] },
    /^The option rules\[0\] has no field "method"/,
  ],
])('%j is warned of', (options, warning) => {
  expect(ignoredOptions(options)).toEqual([expect.stringMatching(warning)]);
});

test('no option of the reference, which is made from their type, is warned of', () => {
  const table = readFileSync('docs/reference/configuration.md', 'utf8').split('<!-- end -->')[0];
  const names = [...table.matchAll(/^\| `(\w+)`/gm)].map(([, name]) => name);
  expect(names).toEqual(expect.arrayContaining(['db', 'redact', 'imports']));
  const options = Object.fromEntries(names.map((name) => [name, name === 'capture' ? {} : []]));
  expect(ignoredOptions({ ...options, unset: undefined })).toEqual([]);
});

test('options that are misspelt or misplaced are named at start-up, without their values, and the application starts', async () => {
  const useFactory = () => ({ db: 'none', signingkey: 'CANARY' });
  const { app, warnings } = await startHost('express', {
    audit: AuditModule.forRootAsync({ useFactory, gaurds: [], redact: ['iban'], swagger: true }),
  });
  cleanUp(() => app.close());
  expect(warnings.filter((warning) => warning.includes('ignore'))).toEqual([
    expect.stringContaining('forRootAsync ignores the option "gaurds"'),
    expect.stringContaining('forRootAsync ignores the option "redact"'),
    expect.stringContaining('no option "signingkey"'),
  ]);
  expect(warnings.join()).not.toContain('CANARY');
});

test.each([[{ path: '/a', event_type: 'x' }], [null], [['/a']]])(
  'rules: %j stops start-up, and is named',
  async (rules) => {
    await expect(startHost('express', { options: { rules } })).rejects.toThrow(
      'option rules: must be a list',
    );
  },
);
