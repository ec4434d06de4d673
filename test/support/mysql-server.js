import { execFile } from 'node:child_process';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { findPrograms, freePort, isRoot, serverFolder, startServer } from './servers.js';

const USER = 'nobody';
/** Defaults as unhelpful as real ones can be. */
const AWKWARD = [
  '--default-time-zone=+08:00',
  '--sql-mode=NO_BACKSLASH_ESCAPES',
  '--character-set-server=latin1',
];

const SERVERS = {
  mysql: {
    // MariaDB installs a link of this name to its own server.
    program: findPrograms('mysqld').find((path) => basename(path) === 'mysqld'),
    initialise: (program, common) => [program, [...common, '--initialize-insecure']],
    settings: ['--mysqlx=OFF'],
  },
  mariadb: {
    program: findPrograms('mariadbd')[0],
    initialise: (_program, common) => [
      'mariadb-install-db',
      [...common, '--auth-root-authentication-method=normal', '--skip-test-db'],
    ],
    settings: [],
  },
};

/** The path of this kind's server; undefined if it is not installed. */
export const mySqlProgram = (kind) => SERVERS[kind].program;

/**
 * A real `mysql` or `mariadb` on loopback; undefined if it is not installed. `halt` kills it and keeps its data,
 * and `resume` starts it again on the same port, with other settings if given.
 */
export async function startMySql(kind, { awkward = true, settings = [] } = {}) {
  const { program, initialise, settings: own } = SERVERS[kind];
  if (!program) return undefined;
  const folder = serverFolder(USER);
  const port = await freePort();
  const common = [
    '--no-defaults',
    `--datadir=${join(folder, 'data')}`,
    // A server that starts deletes every `#sql…` file in its folder for temporary tables, also another server's.
    `--tmpdir=${folder}`,
    ...(isRoot ? [`--user=${USER}`] : []),
  ];
  await promisify(execFile)(...initialise(program, common));
  const args = [
    ...common,
    `--port=${port}`,
    '--bind-address=127.0.0.1',
    `--socket=${join(folder, 'socket')}`,
    '--max-connections=300',
    ...own,
    ...(awkward ? AWKWARD : []),
  ];
  let running;
  const resume = async (chosen = settings) => {
    running = await startServer(program, [...args, ...chosen], /ready for connections/, folder);
  };
  await resume();
  return {
    url: `${kind}://root@127.0.0.1:${port}/mysql`,
    folder,
    resume,
    halt: (signal) => running.halt(signal),
    stop: () => running.stop(),
  };
}
