// Makes a fresh clone runnable: installs if that has not been done, and builds if the sources have changed.
import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';

if (!existsSync('node_modules/.package-lock.json')) {
  console.error('Installing dependencies. SQLite may need a few minutes to compile…');
  execSync('npm ci --include=dev --no-audit --no-fund', { stdio: 'inherit' });
}
process.argv.push('--if-stale');
await import('./build.js');
