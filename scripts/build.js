// Builds the ESM and CommonJS forms of the package, and checks its types.
// With --if-stale, only when a source is newer than they are, and with no check, so that a start does not wait for one.
// With --service, only what the image runs: ESM, with its types neither checked nor declared.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';

const STAMP = 'dist/cjs/package.json';
const isService = process.argv.includes('--service');
const isOnDemand = process.argv.includes('--if-stale');

function isFresh() {
  if (!existsSync(STAMP)) return false;
  const sources = readdirSync('src', { recursive: true }).map((name) => join('src', name));
  return [...sources, 'src', 'tsconfig.json'].every(
    (path) => statSync(path).mtimeMs <= statSync(STAMP).mtimeMs,
  );
}

async function compile(project, ...flags) {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  // npm pack reads this script's standard output.
  const [code] = await once(
    spawn(process.execPath, [tsc, '-p', project, ...flags], { stdio: ['ignore', 2, 2] }),
    'exit',
  );
  if (code !== 0) process.exit(1);
}

/** Replaces a module that reads files with what it read, so that a host's bundle needs nothing beside it. */
function inline(file) {
  const value = JSON.stringify(createRequire(import.meta.url)(resolve('dist/esm', file)));
  for (const format of isService ? ['esm'] : ['esm', 'cjs'])
    writeFileSync(join('dist', format, file), `module.exports = ${value};\n`);
}

const commonJsFiles = (pattern) =>
  readdirSync('dist/cjs', { recursive: true })
    .filter((name) => pattern.test(name))
    .map((name) => join('dist/cjs', name));

/**
 * For CommonJS, TypeScript turns `await import('package')` into a `require` inside a callback. That hides the
 * try block around it from bundlers, which then fail on an optional package that is not installed.
 */
function unwrapRequires() {
  const wrapped = /await Promise\.resolve\(\)\.then\(\(\) => (__importStar\(require\(['"][^.][^)]*\)\))\)/g;
  for (const path of commonJsFiles(/\.js$/))
    writeFileSync(path, readFileSync(path, 'utf8').replace(wrapped, '$1'));
}

/** Both forms have the same declarations. */
function copyDeclarations() {
  for (const path of commonJsFiles(/\.c?js$/)) {
    const declaration = path.replace(/\.(c?)js$/, '.d.$1ts');
    copyFileSync(declaration.replace('cjs', 'esm'), declaration);
  }
}

if (!(isOnDemand && isFresh())) {
  console.error('Building nestjs-annal…');
  rmSync('dist', { recursive: true, force: true });
  const compiling = isService
    ? [compile('tsconfig.json', '--noCheck', '--noResolve', '--declaration', 'false', '--types', 'null')]
    : [compile('tsconfig.json', ...(isOnDemand ? ['--noCheck'] : [])), compile('tsconfig.cjs.json')];
  await Promise.all([...compiling, (await import('vite')).build()]);
  inline('repository/sql/sqlite/sqlite-worker-text.cjs');
  inline('features/viewer/viewer-files.cjs');
  chmodSync('dist/esm/main.js', 0o755);
  if (!isService) {
    unwrapRequires();
    copyDeclarations();
    writeFileSync(STAMP, '{ "type": "commonjs" }\n');
  }
}
