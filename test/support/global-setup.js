import { mkdirSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import ts from 'typescript';
import { startMariaDb } from './mariadb-server.js';
import { startMongoDb } from './mongodb-server.js';
import { PostgresServer } from './postgres-server.js';

/** The host applications run as processes of their own, against the built package. */
function buildHosts() {
  const compilerOptions = {
    target: 'es2023',
    module: 'esnext',
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  mkdirSync('test/hosts/built', { recursive: true });
  for (const name of readdirSync('test/hosts').filter((file) => file.endsWith('.ts'))) {
    const { outputText } = ts.transpileModule(readFileSync(`test/hosts/${name}`, 'utf8'), {
      compilerOptions,
    });
    writeFileSync(`test/hosts/built/${name.replace(/\.ts$/, '.js')}`, outputText);
  }
}

export default async function setup() {
  // A developer's own settings must not point a test at their real log.
  for (const name of Object.keys(process.env))
    if (/^(AUDIT_|DB_AUDIT|DB$|PORT$|HOST$)/.test(name)) delete process.env[name];
  process.env.TEST_FOLDER = mkdtempSync(join(tmpdir(), 'annal-test-'));
  buildHosts();
  const [postgres, mariadb, mongodb] = await Promise.all([
    PostgresServer.start(['max_connections=300']),
    startMariaDb(),
    startMongoDb(),
  ]);
  process.env.TEST_POSTGRES_URL = postgres.url;
  process.env.TEST_MARIADB_URL = mariadb?.url ?? '';
  process.env.TEST_MONGODB_SERVER = mongodb?.url ?? '';
  console.log(`\nMongoDB tests run on: ${mongodb?.name ?? 'nothing'}`);
  globalThis.testServers = [postgres, mariadb, mongodb].filter(Boolean);
}
