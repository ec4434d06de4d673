import { loadCatalogue } from '../config/audit-config.js';
import { labelActor } from '../event/actor-label.js';
import type { Catalogue } from '../event/catalogue.js';
import { AuditInputError } from '../event/errors.js';
import type { AuditEvent } from '../event/event.js';
import { parseEventId } from '../event/identifiers.js';
import { FILTER_NAMES, readFilter } from '../event/query/filter.js';
import { QUERY_NAMES, readPaging } from '../event/query/paging.js';
import { textOf } from '../event/sentences/phrase.js';
import { sentenceOf } from '../event/sentences/sentence.js';
import type { OpenPage } from '../log/read/event-reader.js';
import { toEvent } from '../log/read/event-rows.js';
import { openMergedPage, readMergedPaging } from '../log/read/merged-page.js';
import type { AuditCommand } from './audit-command.js';
import {
  parametersOf,
  refuseAfterSeq,
  repeated,
  type TenantFlags,
  tenantsOf,
  withAllTenantsFlag,
  withFilterFlags,
  withTenantFlag,
} from './filter-flags.js';
import { type OutputFlags, print, printArray, type Row, say, shortened, withOutputFlags } from './output.js';
import { queryFiles } from './query-files.js';
import { withRecordedRead } from './with-log.js';

export interface ReadFlags extends OutputFlags, TenantFlags {}

interface QueryFlags extends ReadFlags {
  file?: string[];
  key?: string[];
}

const LIST_NAMES = QUERY_NAMES.filter((name) => name !== 'total');

export function eventRow(event: AuditEvent, catalogue: Catalogue): Row {
  const { seq, event_time, actor, event_type, result, source, erased } = event;
  return {
    seq,
    time: event_time,
    actor: erased.includes('actor')
      ? '(erased)'
      : labelActor(actor, ({ email, name, id, type }) => email ?? name ?? id ?? type),
    event: event_type,
    result,
    ip: source.ip,
    description: textOf(sentenceOf(event, catalogue.find(event_type)?.message)),
  };
}

function rowsOf(events: AuditEvent[]): Row[] {
  const catalogue = loadCatalogue();
  return events.map((event) => eventRow(event, catalogue));
}

async function printPage({ batches }: OpenPage, flags: ReadFlags, catalogue: Catalogue): Promise<void> {
  if (flags.format === 'table') {
    const lines: Row[] = [];
    for await (const rows of batches)
      for (const row of rows)
        lines.push(
          shortened({
            ...(flags.allTenants && { tenant: row.tenant }),
            ...eventRow(toEvent(row), catalogue),
          }),
        );
    print(lines, flags, () => lines);
    return;
  }
  await printArray(batches, flags, (row) => toEvent(row));
}

export function addReadCommands(program: AuditCommand): void {
  withOutputFlags(
    withAllTenantsFlag(withFilterFlags(program.command('query', { isDefault: true }), LIST_NAMES)),
  )
    .description('list events, newest first (the default command)')
    .option('--file <archive...>', 'read these archives instead of the store: files, folders or s3://…')
    .option('--key <verifier key>', 'verify the archives as they are read; may be repeated', repeated)
    .examples('auditcli query --event-type login --success false --since 7d --format table')
    .action(async ({ file: paths, key: keys, ...flags }: QueryFlags, command: AuditCommand) => {
      const parameters = parametersOf(command, LIST_NAMES);
      const filter = readFilter(parameters);
      refuseAfterSeq(flags, filter);
      const paging = flags.allTenants ? readMergedPaging(parameters, LIST_NAMES) : readPaging(parameters);
      if (paths) {
        if (flags.allTenants)
          throw new AuditInputError('--file reads one tenant at a time. Choose with --tenant');
        const tenant = command.getOptionValueSource('tenant') === 'default' ? undefined : flags.tenant;
        const { data, next } = await queryFiles({ paths, keys, tenant, filter, paging });
        print(data, flags, () => rowsOf(data));
        if (next) say(`There are more. Go on with --cursor ${next}`);
        return;
      }
      if (keys) throw new AuditInputError('--key goes with --file. To check the store, run auditcli verify');
      const pagination = await withRecordedRead(command, parameters.toObject(), async (log) => {
        const page = flags.allTenants
          ? openMergedPage(log.reader, await tenantsOf(log.repository, flags), filter, paging)
          : log.reader.openPage({ tenant: flags.tenant }, filter, paging);
        await printPage(page, flags, log.config.catalogue);
        return page.pagination();
      });
      if (pagination.has_more) say(`There are more. Go on with --cursor ${pagination.next_cursor}`);
    });

  withOutputFlags(withAllTenantsFlag(withFilterFlags(program.command('count'), FILTER_NAMES)))
    .description('count events')
    .examples('auditcli count --user-email alice@example.org --since 30d')
    .action(async (flags: ReadFlags, command: AuditCommand) => {
      const parameters = parametersOf(command, FILTER_NAMES);
      const filter = readFilter(parameters);
      refuseAfterSeq(flags, filter);
      const count = await withRecordedRead(command, parameters.toObject(), async (log) => {
        let sum = 0;
        for (const tenant of await tenantsOf(log.repository, flags))
          sum += await log.reader.count({ tenant }, filter);
        return sum;
      });
      print(count, flags);
    });

  withOutputFlags(withTenantFlag(program.command('get')))
    .description('print one event, or null')
    .argument('<id>', "the event's id", parseEventId)
    .examples('auditcli get 019b3f0e-7c1a-7d52-9f3e-5a8c2b7d4e10 --indent 2')
    .action(async (id: string, flags: ReadFlags, command: AuditCommand) => {
      const event = await withRecordedRead(command, { id }, (log) =>
        log.reader.get({ tenant: flags.tenant }, id),
      );
      print(event, flags, () => rowsOf(event ? [event] : []));
    });
}
