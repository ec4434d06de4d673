import { rm } from 'node:fs/promises';

export default async function teardown() {
  await Promise.all(globalThis.testServers.map((server) => server.stop()));
  // The package's tests leave several whole installs, which the thread pool removes sooner than `rmSync`.
  await rm(process.env.TEST_FOLDER, { recursive: true, force: true });
}
