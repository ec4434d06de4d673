import type { Catalogue } from '../event/catalogue.js';
import type { AuditEvent } from '../event/event.js';
import { type Filter, FILTER_NAMES, Parameters, readFilter } from '../event/query/filter.js';
import { inert } from '../event/sentences/phrase.js';
import type { LogFollower } from '../log/follow/log-follower.js';
import type { Scope } from '../log/read/conditions.js';
import { toEvent } from '../log/read/event-rows.js';
import { type AuditSummary, readInterval, readZone, summarise, SUMMARY_NAMES } from '../log/read/summary.js';
import type { AuditCommand } from './audit-command.js';
import { parametersOf, withFilterFlags } from './filter-flags.js';
import { inertJson, print, type Row, withOutputFlags, writeOut } from './output.js';
import { eventRow, type ReadFlags } from './read.commands.js';
import { withRecordedRead } from './with-log.js';

function summaryRows({ total, top_actors, top_ips, histogram, ...by }: AuditSummary): Row[] {
  return [
    { of: 'all', value: '', count: total },
    ...Object.entries(by).flatMap(([name, counts]) =>
      Object.entries(counts).map(([value, count]) => ({ of: name.slice(3), value, count })),
    ),
    ...top_actors.map(({ email, name, id, type, count }) => ({
      of: 'actor',
      value: email ?? name ?? id ?? type,
      count,
    })),
    ...top_ips.map(({ ip, count }) => ({ of: 'ip', value: ip, count })),
    ...histogram.map(({ time, count }) => ({ of: 'time', value: time, count })),
  ];
}

function lineOf(event: AuditEvent, { format, indent }: ReadFlags, catalogue: Catalogue): string {
  if (format !== 'table') return inertJson(event, indent);
  const cells = Object.values(eventRow(event, catalogue)).map((cell) => cell ?? '-');
  return inert(cells.join('  '));
}

/** The positions of the last matches in log order, which `tail` goes on in. An event may be dated long before its append. */
async function lastPositions(
  follower: LogFollower,
  scope: Scope,
  filter: Filter,
  size: number,
  count: number,
): Promise<number[]> {
  let found: number[] = [];
  let below = size;
  let span = count;
  while (below > 0 && found.length < count) {
    let earlier: number[] = [];
    const after = Math.max(below - span, 0) - 1;
    for await (const { rows } of follower.read(scope, filter, { after, below }))
      earlier = [...earlier, ...rows.map(({ seq }) => seq)].slice(-count);
    found = [...earlier, ...found].slice(-count);
    below -= span;
    span *= 4;
  }
  return found;
}

export function addWatchCommands(program: AuditCommand): void {
  withOutputFlags(withFilterFlags(program.command('summary'), SUMMARY_NAMES))
    .description('totals, top actors and addresses, and a histogram')
    .examples('auditcli summary --since 7d --success false --format table')
    .action(async (flags: ReadFlags, command: AuditCommand) => {
      const parameters = parametersOf(command, SUMMARY_NAMES);
      const filter = readFilter(parameters);
      const [interval, zone] = [readInterval(parameters), readZone(parameters)];
      const summary = await withRecordedRead(command, parameters.toObject(), (log) =>
        summarise(log.reader, { tenant: flags.tenant }, filter, interval, zone),
      );
      print(summary, flags, () => summaryRows(summary));
    });

  withOutputFlags(withFilterFlags(program.command('tail'), FILTER_NAMES))
    .description('print the latest events, then new ones as they come, one a line')
    .option('-n, --lines <count>', 'how many to start with, unless --after-seq is given', '10')
    .examples('auditcli tail --severity critical --format table', 'auditcli tail --after-seq 41')
    .action(async (flags: ReadFlags & { lines: string }, command: AuditCommand) => {
      const scope = { tenant: flags.tenant };
      const parameters = parametersOf(command, FILTER_NAMES);
      const filter = readFilter(parameters);
      const lines = new Parameters({ lines: flags.lines }, ['lines']).integer('lines', 0, 1000) ?? 0;
      const stop = new AbortController();
      process.once('SIGINT', () => stop.abort()).once('SIGTERM', () => stop.abort());
      await withRecordedRead(command, parameters.toObject(), async (log) => {
        const size = await log.reader.size(scope.tenant);
        const [start = size] =
          filter.after_seq === undefined ? await lastPositions(log.follower, scope, filter, size, lines) : [];
        const batches = log.follower.follow(scope, filter, filter.after_seq ?? start - 1, stop.signal);
        for await (const { rows } of batches)
          if (rows.length > 0)
            await writeOut(
              rows.map((row) => `${lineOf(toEvent(row), flags, log.config.catalogue)}\n`).join(''),
            );
      });
    });
}
