import { createInterface } from 'node:readline/promises';
import { CommanderError } from 'commander';
import { AuditError, AuditInputError, AuditTamperError, messageOf } from '../event/errors.js';
import { inert } from '../event/sentences/phrase.js';
import type { Progress } from '../log/verify/log-walk.js';
import { say } from './output.js';

export const EXIT = { done: 0, failed: 1, usage: 2, tampering: 3 };

const WIDTH = 24;

/** Shows long work on standard error: a bar on a terminal, else a line every few seconds. Quick work shows nothing. */
export function progress(label: string): Progress {
  const { isTTY } = process.stderr;
  let due = performance.now() + (isTTY ? 300 : 2000);
  let isDrawn = false;
  return (done, total) => {
    if (done >= total && isDrawn) {
      process.stderr.write('\r\x1b[K');
      isDrawn = false;
    }
    if (done >= total || performance.now() < due) return;
    due = performance.now() + (isTTY ? 100 : 5000);
    const isKnown = Number.isFinite(total);
    const amount = isKnown ? `${Math.floor((100 * done) / total)}%` : done.toLocaleString('en');
    if (!isTTY) return say(`${label}: ${amount}`);
    const bar = isKnown ? ` [${'#'.repeat(Math.floor((WIDTH * done) / total)).padEnd(WIDTH, '-')}]` : '';
    process.stderr.write(`\r${inert(label)}${bar} ${amount}\x1b[K`);
    isDrawn = true;
  };
}

/** Asks before something that cannot be undone. Without a terminal only `--yes` will do. */
export async function confirm(what: string, yes: boolean | undefined): Promise<void> {
  if (yes) return;
  if (!process.stdin.isTTY) throw new AuditInputError(`${what} There is no terminal to ask on: add --yes`);
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => terminal.once('close', () => resolve('')));
  const answer = await Promise.race([terminal.question(`${inert(what)} Type yes to go on: `), closed]).catch(
    () => '',
  );
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new AuditError(409, 'cancelled', 'Nothing was changed');
}

function exitCodeOf(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.usage;
  if (error instanceof AuditTamperError) return EXIT.tampering;
  return error instanceof AuditInputError && error.statusCode === 400 ? EXIT.usage : EXIT.failed;
}

/** Says what went wrong and sets the exit code. Only an error that nobody foresaw shows its stack. */
export function reportFailure(error: unknown): void {
  process.exitCode = Math.max(Number(process.exitCode ?? 0), exitCodeOf(error));
  if (error instanceof CommanderError) return;
  const isForeseen = error instanceof AuditError || Object.hasOwn(Object(error) as object, 'syscall');
  say(`error: ${isForeseen ? messageOf(error) : ((error as Error).stack ?? messageOf(error))}`);
}
