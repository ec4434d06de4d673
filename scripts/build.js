// Builds the ESM and CommonJS forms of the package. With --if-stale, only when a source is newer than they are.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

const STAMP = 'dist/cjs/package.json';

function isFresh() {
  if (!existsSync(STAMP)) return false;
  const sources = readdirSync('src', { recursive: true }).map((name) => join('src', name));
  return [...sources, 'src', 'tsconfig.json'].every(
    (path) => statSync(path).mtimeMs <= statSync(STAMP).mtimeMs,
  );
}

async function compile(project) {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  // npm pack reads this script's standard output.
  const [code] = await once(
    spawn(process.execPath, [tsc, '-p', project], { stdio: ['ignore', 2, 2] }),
    'exit',
  );
  if (code !== 0) process.exit(1);
}

if (!(process.argv.includes('--if-stale') && isFresh())) {
  console.error('Building nestjs-annal…');
  rmSync('dist', { recursive: true, force: true });
  await Promise.all([compile('tsconfig.json'), compile('tsconfig.cjs.json'), (await import('vite')).build()]);
  chmodSync('dist/esm/main.js', 0o755);
  writeFileSync(STAMP, '{ "type": "commonjs" }\n');
}
