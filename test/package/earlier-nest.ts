import { cpSync, existsSync, readFileSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { install, project } from './projects.js';

const NEST =
  `common core platform-express platform-fastify microservices websockets platform-ws platform-socket.io
  bullmq`.split(/\s+/);

/** The packages that go with each earlier Nest, and whose versions are not its own. */
const COMPANIONS = {
  10: '@nestjs/graphql@12 @nestjs/apollo@12 @apollo/server@4 @nestjs/swagger@7 @nestjs/schedule@4',
  11: '@nestjs/graphql@13 @nestjs/apollo@13 @apollo/server@5 @as-integrations/express5 @nestjs/swagger@11 @nestjs/schedule@6',
};

/** An earlier Nest from the registry, with the built package and this checkout's SQLite, which is compiled already. */
async function installNest(version) {
  const folder = project({ 'package.json': { private: true, type: 'module' } });
  const nest = NEST.map((name) => `@nestjs/${name}@${version}`);
  const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
  const own = Object.entries(manifest.dependencies).map(([name, range]) => `'${name}@${range}'`);
  const rest = 'graphql@16 bullmq@5 typeorm@0.3 class-validator class-transformer reflect-metadata rxjs';
  await install(folder, `--ignore-scripts ${nest.join(' ')} ${COMPANIONS[version]} ${rest} ${own.join(' ')}`);
  const copy = (from, to) => cpSync(from, join(folder, to), { recursive: true, dereference: true });
  for (const name of ['package.json', 'dist', 'config']) copy(name, `node_modules/nestjs-annal/${name}`);
  for (const name of ['better-sqlite3', 'bindings', 'file-uri-to-path'])
    copy(`node_modules/${name}`, `node_modules/${name}`);
  return folder;
}

/** A copy of a built host that runs on an earlier Nest, which is installed once in a run. */
export async function onEarlierNest(version, host) {
  const link = join(process.env.TEST_FOLDER, `nest-${version}`);
  if (!existsSync(link)) {
    const folder = await installNest(version);
    // Another worker may have finished first.
    if (!existsSync(link)) symlinkSync(folder, link);
  }
  cpSync(host, join(link, basename(host)));
  return join(link, basename(host));
}
