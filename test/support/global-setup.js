import { mkdirSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import ts from 'typescript';
import teardown from './global-teardown.js';
import { startMongoDb } from './mongodb-server.js';
import { startMySql } from './mysql-server.js';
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

const SERVERS = {
  // Autovacuum would visit each of the tests' hundreds of databases every minute. A test that crashes a server starts its own.
  postgres: () => PostgresServer.start(['max_connections=300', 'autovacuum=off', 'fsync=off']),
  mysql: () => startMySql('mysql'),
  mariadb: () => startMySql('mariadb'),
  mongodb: () => startMongoDb(),
};

/** Leaves the server's address in `TEST_<KIND>_URL`, which may name one already. `TEST_STORES` picks among the kinds. */
async function findServer(kind) {
  const variable = `TEST_${kind.toUpperCase()}_URL`;
  if (process.env.TEST_STORES && !process.env.TEST_STORES.split(',').includes(kind)) {
    delete process.env[variable];
    return;
  }
  if (process.env[variable]) return;
  const server = await SERVERS[kind]();
  if (!server) return;
  globalThis.testServers.push(server);
  process.env[variable] = server.url;
}

export default async function setup() {
  // A developer's own settings must not point a test at their real log.
  for (const name of Object.keys(process.env))
    if (/^(AUDIT_|DB_AUDIT|DB$|PORT$|HOST$)/.test(name)) delete process.env[name];
  process.env.TEST_FOLDER = mkdtempSync(join(tmpdir(), 'annal-test-'));
  buildHosts();
  globalThis.testServers = [];
  const starts = await Promise.allSettled(Object.keys(SERVERS).map(findServer));
  const failed = starts.find(({ status }) => status === 'rejected');
  if (!failed) return;
  // Jest runs no teardown after a failed set-up, which would leave the other servers running.
  await teardown();
  throw failed.reason;
}
