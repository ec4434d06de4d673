import { existsSync } from 'node:fs';
import { freePort, isInstalled, serverFolder, startServer } from './servers.js';

const STAND_IN = 'node_modules/@jongodb/memory-server-bin-linux-x64-gnu/bin/jongodb';

/** `TEST_MONGODB_URL`, else a `mongod` on the path, else the wire-compatible stand-in. */
export async function startMongoDb() {
  if (process.env.TEST_MONGODB_URL)
    return { name: 'TEST_MONGODB_URL', url: process.env.TEST_MONGODB_URL, stop: () => {} };
  if (isInstalled('mongod')) {
    const [folder, port] = [serverFolder(), await freePort()];
    const args = [`--dbpath=${folder}`, `--port=${port}`, '--bind_ip=127.0.0.1', '--nounixsocket'];
    const { stop } = await startServer('mongod', args, /Waiting for connections/, folder);
    return { name: 'a standalone mongod', url: `mongodb://127.0.0.1:${port}/t`, stop };
  }
  if (!existsSync(STAND_IN)) return undefined;
  const { match, stop } = await startServer(
    STAND_IN,
    ['--host=127.0.0.1', '--port=0', '--database=t'],
    /JONGODB_URI=(\S+)\s/,
  );
  return { name: 'jongodb, a stand-in and not MongoDB itself', url: match[1], stop };
}
