import { rmSync } from 'node:fs';

export default async function teardown() {
  await Promise.all(globalThis.testServers.map((server) => server.stop()));
  rmSync(process.env.TEST_FOLDER, { recursive: true, force: true });
}
