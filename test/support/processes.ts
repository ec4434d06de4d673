import { spawn } from 'node:child_process';
import { appendFileSync, existsSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { SignJWT } from 'jose';
import { noteAnswer } from './api-contract.js';
import { cleanUp, tempFolder } from './lifetime.js';
import { V8_FLAGS } from './v8-flags.cjs';

export const CLI = resolve('dist/esm/main.js');
export const JWT_SECRET = 'a-secret-for-tests-of-at-least-32-bytes';

/** Node.js reads this file of certificates at each start. Only npm, which leaves loopback, may need it. */
const NO_EXTRA_CERTIFICATES = { NODE_EXTRA_CA_CERTS: undefined };

export function launch(command, args, { env = {}, cwd = tempFolder(), input = '', group = false } = {}) {
  const isNode = command === process.execPath;
  const child = spawn(command, isNode ? [...V8_FLAGS, ...args] : args, {
    cwd,
    detached: group,
    env: {
      ...process.env,
      NO_COLOR: '1',
      ...(isNode && NO_EXTRA_CERTIFICATES),
      ...env,
    },
  });
  const running = { child, stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => {
    running.stdout += text;
  });
  child.stderr.setEncoding('utf8').on('data', (text) => {
    running.stderr += text;
  });
  child.stdin.on('error', () => {}).end(input);
  const exited = new Promise((done) => child.on('close', (code) => done(code)));
  let isOver = false;
  exited.then(() => {
    isOver = true;
  });
  const stop = (signal = 'SIGTERM') => {
    // A launcher such as npm does not pass every signal on, so its whole process group gets it.
    if (!isOver && group) process.kill(-child.pid, signal);
    else child.kill(signal);
    return exited;
  };
  const waitFor = (pattern) =>
    new Promise((found, failed) => {
      const look = () => {
        if (!pattern.test(running.stdout)) return;
        child.stdout.off('data', look);
        found(pattern.exec(running.stdout));
      };
      child.stdout.on('data', look);
      look();
      exited.then(() => failed(new Error(`It stopped early:\n${running.stdout}${running.stderr}`)));
    });
  cleanUp(() => stop('SIGKILL'));
  return Object.assign(running, { exited, stop, waitFor });
}

export async function run(command, args, options) {
  const running = launch(command, args, options);
  const code = await running.exited;
  const { stdout, stderr } = running;
  return { code, stdout, stderr, json: () => JSON.parse(stdout || `"${code}: ${stderr}"`) };
}

const bundling = new Map();
/** Making a bundle costs about as much as it saves in so many starts, which a short run never reaches. */
const STARTS_THAT_REPAY_A_BUNDLE = 3;

/**
 * The arguments with which Node.js runs a built program. Loading a service's 2,000 files is most of what a short test
 * costs, so the program is bundled once in a run, and starts in a third of the time. It runs from its own files with
 * `TEST_THOROUGH=1`, and where `NODE_OPTIONS` limit its heap or patch one of those files with `--require`.
 */
async function argumentsFor(program, env, leftOut = []) {
  if (process.env.TEST_THOROUGH || /--max-old-space-size|--require/.test(env.NODE_OPTIONS)) return [program];
  const bundle = join(
    process.env.TEST_FOLDER,
    ['bundled', ...[program, ...leftOut].map((path) => basename(path))].join('-'),
  );
  if (!existsSync(bundle)) {
    appendFileSync(`${bundle}.starts`, '.');
    if (statSync(`${bundle}.starts`).size < STARTS_THAT_REPAY_A_BUNDLE) return [program];
    if (!bundling.has(bundle))
      bundling.set(
        bundle,
        run(process.execPath, [resolve('test/support/bundle/make.js'), program, bundle, ...leftOut]),
      );
    const { code, stderr } = await bundling.get(bundle);
    if (code !== 0) throw new Error(`${program} could not be bundled:\n${stderr}`);
  }
  return [resolve('test/support/bundle/run.cjs'), bundle, program];
}

/** Leaving these out keeps Nest from the bundle of the commands that do not load it. */
const WITH_NEST = ['./dist/esm/server/serve.js', '@nestjs/mongoose'];

export async function auditcli(args, env = {}, options = {}) {
  const loadsNest = args.includes('serve') || env.DB_AUDIT?.startsWith('mongodb');
  const program = await argumentsFor(CLI, env, loadsNest ? [] : WITH_NEST);
  return run(process.execPath, [...program, ...args], { env, ...options });
}

/** The path that the service has for a URL of the log, below whatever prefix. Undefined for a host's own routes. */
function documentedPath(url, mount) {
  const { pathname } = new URL(url);
  if (mount === '') return pathname;
  const at = `${pathname}/`.indexOf(`${mount}/`);
  return mount && at >= 0 ? `/audit${pathname.slice(at + mount.length)}` : undefined;
}

function note(method, response, text, mount) {
  const { url, status, headers } = response;
  const path = documentedPath(url, mount);
  if (path) noteAnswer({ method, path, status, type: headers.get('content-type'), text });
}

/** `fetch`, for a caller that reads the body itself. The status and the media type are held to `/docs-json`. */
export async function checkedFetch(url, options = {}) {
  const response = await fetch(url, options);
  note(options.method ?? 'GET', response, undefined, '/audit');
  return response;
}

/** Likewise for a response of `node:http`, which it returns. */
export function checkedResponse(response) {
  const { req, statusCode: status, headers } = response;
  const path = documentedPath(`http://host${req.path}`, '/audit');
  if (path) noteAnswer({ method: req.method, path, status, type: headers['content-type'] });
  return response;
}

/**
 * Calls a server. A body that is not text is sent as JSON. Answers from below `mount` are held to `/docs-json` after
 * the test. A call whose answer is not the log's own, such as a gateway's, says so with `documented: false`.
 */
export function client(origin, defaults = {}, mount = '/audit') {
  return async (method, path, { body = undefined, headers = {}, documented = true, ...rest } = {}) => {
    const isRaw = typeof body === 'string' || body instanceof Uint8Array || body instanceof FormData;
    const type = body === undefined || body instanceof FormData ? {} : { 'content-type': 'application/json' };
    const response = await fetch(origin + path, {
      method,
      redirect: 'manual',
      ...rest,
      headers: { ...type, ...defaults, ...headers },
      body: isRaw ? body : JSON.stringify(body),
    });
    const text = await response.text();
    if (documented) note(method, response, text, mount);
    const isJson = /^application\/json/.test(response.headers.get('content-type')) && text;
    return {
      status: response.status,
      headers: response.headers,
      text,
      body: isJson ? JSON.parse(text) : undefined,
    };
  };
}

export function token(claims, secret = JWT_SECRET) {
  const exp = Math.floor(Date.now() / 1000) + 3600;
  return new SignJWT({ exp, ...claims })
    .setProtectedHeader({ alg: 'HS256' })
    .sign(new TextEncoder().encode(secret));
}

/** `auditcli serve` on a free port. `as(claims)` gives a client with that JWT. */
export async function startService(store, env = {}, cli = CLI) {
  const program = cli === CLI ? await argumentsFor(CLI, env) : [cli];
  const service = launch(process.execPath, [...program, 'serve'], {
    env: { PORT: '0', AUDIT_JWT_SECRET: JWT_SECRET, ...store.env, ...env },
  });
  const [, origin] = await service.waitFor(/listening on (http:\S+?)["\s]/);
  // Another build has a document of its own.
  const mount = cli === CLI ? '' : null;
  const as = async (claims) => client(origin, { authorization: `Bearer ${await token(claims)}` }, mount);
  return Object.assign(service, {
    origin,
    as,
    anonymous: client(origin, {}, mount),
    admin: await as({ sub: 'root', roles: ['admin'] }),
  });
}

/** The service's OpenAPI document, fetched once in a run. */
export async function apiDocument() {
  const file = join(process.env.TEST_FOLDER, 'openapi.json');
  if (!existsSync(file)) {
    const service = await startService({ env: { DB_AUDIT: 'none', HOST: '127.0.0.1' } });
    writeFileSync(`${file}.${process.pid}`, await (await fetch(`${service.origin}/docs-json`)).text());
    renameSync(`${file}.${process.pid}`, file);
    await service.stop('SIGKILL');
  }
  return JSON.parse(readFileSync(file, 'utf8'));
}

/** The hosts that repay a bundle, each with the packages that it loads by a computed name and must share with Annal. */
const BUNDLED_HOSTS = { shop: [], teller: [], portal: [], appender: [], ledger: ['typeorm'] };

/** Starts one of the programs in test/hosts. */
export async function launchHost(name, store, settings = {}, env = {}) {
  const file = resolve(`test/hosts/built/${name}.js`);
  const program = name in BUNDLED_HOSTS ? await argumentsFor(file, env, BUNDLED_HOSTS[name]) : [file];
  return launch(process.execPath, [...program, JSON.stringify(settings)], { env: { ...store.env, ...env } });
}

/** Likewise for one that listens. `as(user)` gives a client that it takes for that user. */
export async function startHost(name, store, settings = {}, env = {}) {
  const host = await launchHost(name, store, settings, env);
  const [, origin] = await host.waitFor(/listening on (\S+)\n/);
  const as = (user) =>
    client(
      origin + (settings.prefix ?? ''),
      user ? { 'x-user': JSON.stringify(user) } : {},
      settings.options?.path,
    );
  const admin = store.admin ?? as({ id: 'root', roles: ['admin'], tenants: { '*': ['admin'] } });
  const events = async (query = '', headers = {}) =>
    (
      await admin(
        'GET',
        `${settings.options?.path ?? '/audit'}?after_seq=${store.lastAtStart?.default ?? -1}&limit=1000&${query}`,
        {
          headers,
        },
      )
    ).body.data;
  return Object.assign(host, { origin, as, admin, anonymous: as(null), events });
}
