import { once } from 'node:events';
import { InvalidArgumentError, Option } from 'commander';
import { inert } from '../event/sentences/phrase.js';
import type { LogMessages } from '../runtime/messages.js';
import type { AuditCommand } from './audit-command.js';

/** JSON that is safe to print: `JSON.stringify` leaves C1 controls and direction marks as they are. */
export function inertJson(value: unknown, indent = 0): string {
  return inertLines(JSON.stringify(value, null, indent));
}

export const inertLines = (text: string): string => text.split('\n').map(inert).join('\n');

export function say(message: string): void {
  process.stderr.write(`${inertLines(message)}\n`);
}

/** Writes to standard output, and waits if its reader has fallen behind. */
export async function writeOut(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, 'drain');
}

export const messages: LogMessages = {
  log: say,
  warn: (message) => say(`warning: ${message}`),
  error: (message) => say(`error: ${message}`),
};

export interface OutputFlags {
  format?: string;
  indent?: number;
}

function indent(text: string): number {
  if (!/^(\d|10)$/.test(text)) throw new InvalidArgumentError('It must be from 0 to 10.');
  return Number(text);
}

export const withIndentFlag = (command: AuditCommand): AuditCommand =>
  command.option('--indent <n>', 'indent the JSON by this many spaces', indent);

export function withOutputFlags(command: AuditCommand): AuditCommand {
  return withIndentFlag(command).addOption(
    new Option('--format <format>', 'json for programs, table for people')
      .choices(['json', 'table'])
      .default('json'),
  );
}

export type Row = Record<string, string | number | boolean | null | undefined>;
const MAX_CELL = 100;
/** A sentence's values are short already, and its end may say that the action failed. */
const roomIn = (column: string): number => (column === 'description' ? Infinity : MAX_CELL);

/** A row with no more text than a table shows. It is a copy, since a slice would keep its whole string in memory. */
export function shortened(row: Row): Row {
  const cut = (value: Row[string], name: string): Row[string] =>
    typeof value === 'string' ? value.slice(0, roomIn(name) + 1) : value;
  return structuredClone(
    Object.fromEntries(Object.entries(row).map(([name, value]) => [name, cut(value, name)])),
  );
}

export function table(rows: Row[]): string {
  const names = Object.keys(rows[0] ?? {});
  const cell = (value: Row[string], name: string): string => {
    const text = inert(String(value ?? ''));
    return text.length > roomIn(name) ? `${text.slice(0, MAX_CELL - 1).toWellFormed()}…` : text;
  };
  const lines = [
    names.map((name) => name.toUpperCase()),
    ...rows.map((row) => names.map((name) => cell(row[name], name))),
  ];
  const widths = names.map((_, column) =>
    lines.reduce((most, line) => Math.max(most, line[column]?.length ?? 0), 0),
  );
  const text = lines.map((line) =>
    line
      .map((value, column) => (column < names.length - 1 ? value.padEnd(widths[column] ?? 0) : value))
      .join('  ')
      .trimEnd(),
  );
  return rows.length === 0 ? '(none)' : text.join('\n');
}

/** Prints data to standard output, as JSON or as the table that `rows` gives. */
export function print(value: unknown, flags: OutputFlags, rows?: () => Row[]): void {
  process.stdout.write(
    `${flags.format === 'table' && rows ? table(rows()) : inertJson(value, flags.indent)}\n`,
  );
}

/** Prints the same JSON as `print` would, a batch at a time. A failure leaves the array unclosed. */
export async function printArray<T>(
  batches: AsyncIterable<T[]> | Iterable<T[]>,
  { indent }: OutputFlags,
  shown: (item: T) => unknown = (item) => item,
): Promise<void> {
  const close = indent ? '\n]' : ']';
  let isFirst = true;
  for await (const batch of batches) {
    if (batch.length === 0) continue;
    const items = batch.map((item) => inertJson([shown(item)], indent).slice(1, -close.length));
    await writeOut(`${isFirst ? '[' : ','}${items.join(',')}`);
    isFirst = false;
  }
  process.stdout.write(`${isFirst ? '[]' : close}\n`);
}
