import { randomUUID } from 'node:crypto';
import { mkdir, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { AuditInputError } from '../../event/errors.js';
import {
  Evidence,
  EVIDENCE_NAMES,
  type EvidenceFolder,
  FILES,
  readPeriod,
} from '../../features/evidence/index.js';
import { describePeriod } from '../../integrity/period.js';
import type { AuditCommand } from '../audit-command.js';
import { counted } from '../export.command.js';
import { parametersOf, withTenantFlag } from '../filter-flags.js';
import { messages, say } from '../output.js';
import { EXIT } from '../terminal.js';
import { operator, withLog } from '../with-log.js';

async function requireEmpty(path: string): Promise<void> {
  const names = await readdir(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT') return [];
    throw error;
  });
  if (names.length > 0) throw new AuditInputError(`${path} is not empty. Give --out a new folder`);
}

/** The files have their places only once all are whole. An empty folder is kept, as it may be a mounted volume. */
async function writeFolder({ files }: EvidenceFolder, path: string): Promise<void> {
  const partial = join(path, `.${randomUUID().slice(0, 8)}.partial`);
  await mkdir(partial, { recursive: true });
  try {
    for (const { name, text } of files)
      await writeFile(join(partial, name), counted(text()), { mode: 0o600, flush: true });
    for (const { name } of files) await rename(join(partial, name), join(path, name));
  } finally {
    await rm(partial, { recursive: true, force: true });
  }
}

export function addEvidenceCommand(program: AuditCommand): void {
  withTenantFlag(program.command('evidence'))
    .description("write a period's report for an auditor, with the signed files that prove it")
    .requiredOption('--since <when>', "the period's start, by when the log took each event")
    .option('--until <when>', 'its end, exclusive; default: now')
    .requiredOption('-o, --out <folder>', 'a new or empty folder')
    .examples(
      'auditcli evidence --since 2026-01-01 --until 2026-04-01 --out q1',
      'auditcli verify --file q1 --key "$(cat verifier.key)"',
    )
    .action(async ({ tenant, out }: { tenant: string; out: string }, command: AuditCommand) => {
      const period = readPeriod(parametersOf(command, EVIDENCE_NAMES));
      await requireEmpty(out);
      const {
        proven,
        damage,
        period: held,
      } = await withLog('write', async (log) => {
        const folder = await new Evidence(log).open(period, { tenant, actor: operator() });
        await writeFolder(folder, out);
        return folder.manifest();
      });
      say(`Wrote ${join(out, FILES.report)}, and the signed files beside it.`);
      if (proven && damage.length === 0)
        return say(`Its ${held.to - held.from} events are ${describePeriod(proven)}.`);
      const codes = [...new Set(damage.map(({ code }) => code))].join(', ');
      messages.error(`The log is DAMAGED (${codes}), and the report says so. Run auditcli verify`);
      process.exitCode = EXIT.tampering;
    });
}
