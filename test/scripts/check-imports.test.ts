import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { tempFolder } from '../support/lifetime.js';
import { run } from '../support/processes.js';

function check(imports) {
  const cwd = tempFolder();
  for (const [name, specifier] of Object.entries(imports)) {
    const path = join(cwd, 'src', name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, `import '${specifier}';`);
  }
  return run(process.execPath, [resolve('scripts/check-imports.js')], { cwd });
}

test('imports along the arrows pass', async () => {
  const imports = {
    'features/a/a.ts': '../b/index.js',
    'log/write/a.ts': '../read/b.js',
    'cli/a.ts': '../audit-log.js',
    'compat/settings/a.ts': '../../settings/b.js',
    '../test/log/write/a.test.ts': 'x',
  };
  expect(await check(imports)).toMatchObject({ code: 0 });
});

test.each([
  ['against the layers', { 'log/a.ts': '../access/b.js' }, 'may not import'],
  ['from a feature to capture', { 'features/a/a.ts': '../../capture/index.js' }, 'may not import'],
  ['of a DTO as code by the viewer', { 'viewer/a.ts': '../features/a/a.dto.js' }, 'may not import'],
  ['from reading to writing', { 'log/read/a.ts': '../write/b.js' }, 'may not import'],
  ["past a feature's entry", { 'features/a/a.ts': '../b/b.js' }, 'through an index.ts'],
  ["past capture's entry", { 'cli/a.ts': '../capture/calls/b.js' }, 'through an index.ts'],
  ['of the composition root', { 'server/a.ts': '../audit-log.js' }, 'composition root'],
  ["of Nest's internals", { 'access/a.ts': '@nestjs/core/injector/module.js' }, 'only nest/internals'],
  ['of Nest by the command line', { 'main.ts': './cli/a.js', 'cli/a.ts': '@nestjs/common' }, 'command line'],
  ['in a test folder of its own', { 'log/a.ts': 'x', '../test/upkeep/a.test.ts': 'x' }, 'mirrors no folder'],
  [
    'in a pile of files',
    Object.fromEntries(Array.from({ length: 21 }, (_, n) => [`log/${n}.ts`, 'x'])),
    '21 files',
  ],
  ['of Nest in a pure folder', { 'event/a.ts': '@nestjs/common' }, 'is pure'],
  ['in a cycle', { 'log/a.ts': './b.js', 'log/b.ts': './a.js' }, 'cycle'],
])('an import %s is refused', async (_name, imports, message) => {
  expect(await check(imports)).toMatchObject({ code: 1, stdout: expect.stringContaining(message) });
});
