import { appendFileSync, mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const cleanUps = { test: [], file: [] };

/** Runs after the current test, or after the file when called from `beforeAll`. */
export function cleanUp(work) {
  cleanUps[globalThis.insideTest ? 'test' : 'file'].push(work);
}

export async function runCleanUps(kind) {
  globalThis.insideTest = false;
  for (const work of cleanUps[kind].splice(0).reverse()) await work();
}

export const tempFolder = () => mkdtempSync(join(process.env.TEST_FOLDER, 'case-'));

/** Retries an assertion until it holds. A long wait looks less often, since looking takes the cores from the work. */
export async function eventually(check, timeout = 20_000) {
  const started = performance.now();
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (performance.now() - started > timeout) throw error;
    }
    await sleep(Math.min(25 + (performance.now() - started) / 10, 250));
  }
}

function orLeftOut(declare, available, missing) {
  if (available) return declare;
  if (process.env.CI) {
    const fail = (name) => test(name, () => Promise.reject(new Error(`CI lacks ${missing}`)));
    return Object.assign(fail, { each: () => fail });
  }
  appendFileSync(join(process.env.TEST_FOLDER, 'left-out'), `${missing}\n`);
  return declare.skip;
}

/** `describe`, where something may be missing: the tests are then left out loudly, and fail in CI. */
export const describeIf = (available, missing) => orLeftOut(describe, available, missing);

/** `test`, likewise. */
export const testIf = (available, missing) => orLeftOut(test, available, missing);
