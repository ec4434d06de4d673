import { randomUUID } from 'node:crypto';
import { rename, rm, writeFile } from 'node:fs/promises';
import type { AuditLog } from '../audit-log.js';
import {
  type Export,
  EXPORT_NAMES,
  type ExportRequest,
  joinExports,
  openExport,
  readExportRequest,
} from '../features/export/index.js';
import { ReportOnce } from '../runtime/messages.js';
import type { AuditCommand } from './audit-command.js';
import {
  parametersOf,
  refuseAfterSeq,
  type TenantFlags,
  tenantsOf,
  withAllTenantsFlag,
  withFilterFlags,
} from './filter-flags.js';
import { inertLines, messages, say, writeOut } from './output.js';
import { progress } from './terminal.js';
import { tryToRecord, withLog } from './with-log.js';

type Output = ReturnType<typeof joinExports>;

/** Each is recorded in its own tenant's log, before any of it is written. */
function recordingExports(log: AuditLog, request: ExportRequest): (tenant: string) => Promise<Export> {
  const warnings = new ReportOnce(messages, 'warn');
  return async (tenant) => {
    const file = await openExport(log, { tenant }, request);
    const reason = await tryToRecord(log, file.record, tenant);
    if (reason !== undefined) warnings.report(`This export is not recorded in the log: ${reason}`);
    return file;
  };
}

export async function* counted(text: AsyncIterable<string> | Iterable<string>): AsyncGenerator<string> {
  const show = progress('Exporting, kB');
  let size = 0;
  for await (const piece of text) {
    size += piece.length;
    show(Math.round(size / 1000), Infinity);
    yield piece;
  }
  show(0, 0);
}

/** The file has its name only once it is whole. */
async function toFile(file: Output, path: string): Promise<void> {
  const partial = `${path}.${randomUUID().slice(0, 8)}.partial`;
  try {
    await writeFile(partial, counted(file.text), { mode: 0o600, flush: true });
    await rename(partial, path);
    say(`Wrote ${path}`);
  } finally {
    await rm(partial, { force: true });
  }
}

async function toStandardOutput({ text, failureMarker }: Output): Promise<void> {
  const { stdout } = process;
  try {
    for await (const piece of stdout.isTTY ? text : counted(text))
      await writeOut(stdout.isTTY ? inertLines(piece.replaceAll('\r\n', '\n')) : piece);
  } catch (error) {
    stdout.write(failureMarker);
    throw error;
  }
}

export function addExportCommand(program: AuditCommand): void {
  withAllTenantsFlag(
    withFilterFlags(program.command('export'), EXPORT_NAMES),
    "every tenant's log, one after another",
  )
    .description('write every match, in log order')
    .option('-o, --output <file>', 'default: standard output. The ending .csv or .jsonl implies the format')
    .examples('auditcli export --since 30d -o march.csv', 'auditcli export --proofs -o audit.jsonl')
    .action(async ({ output, ...flags }: TenantFlags & { output?: string }, command: AuditCommand) => {
      const named = /\.(csv|jsonl)$/i.exec(output ?? '')?.[1]?.toLowerCase();
      if (named && !command.getOptionValue('format')) command.setOptionValue('format', [named]);
      const request = readExportRequest(parametersOf(command, EXPORT_NAMES));
      refuseAfterSeq(flags, request.filter);
      await withLog('record', async (log) => {
        const open = recordingExports(log, request);
        const file = flags.allTenants
          ? joinExports(await tenantsOf(log.repository, flags), open, request)
          : await open(flags.tenant);
        await (output === undefined ? toStandardOutput(file) : toFile(file, output));
      });
    });
}
