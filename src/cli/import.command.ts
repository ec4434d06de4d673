import { createReadStream, createWriteStream } from 'node:fs';
import { mkdtemp, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { Option } from 'commander';
import { loadConfig } from '../config/audit-config.js';
import { AuditError, AuditInputError, quoted } from '../event/errors.js';
import { filesBelow } from '../evidence/files-below.js';
import {
  type Checked,
  checkFiles,
  type Defaults,
  IMPORT_FORMATS,
  type ImportFile,
  importFiles,
  type ImportOptions,
  isEncoding,
  likelyColumn,
  listed,
  type Misread,
  parseColumnMap,
  parseDefaults,
} from '../features/import/index.js';
import type { AuditCommand } from './audit-command.js';
import { withTenantFlag } from './filter-flags.js';
import { messages, print, say, withIndentFlag } from './output.js';
import { progress } from './terminal.js';
import { withLog } from './with-log.js';

interface ImportFlags extends ImportOptions {
  skipInvalid?: boolean;
  dryRun?: boolean;
  indent?: number;
}

const MAX_REPORTED = 100;
const STAND_INS: Record<string, string> = {
  event_time: 'are dated by their import',
  actor: 'name nobody',
  result: 'count as a success, unless the record suggests otherwise',
};

/** Every file is read twice, to check it and to store it, so what can be read only once is copied first. */
async function rereadable(name: string, copy: string): Promise<ImportFile> {
  if (name !== '-' && (await stat(name)).isFile()) return { name, path: name };
  if (name === '-' && process.stdin.isTTY) throw new AuditInputError('Name a file to import, or pipe one in');
  await pipeline(
    name === '-' ? process.stdin : createReadStream(name),
    createWriteStream(copy, { mode: 0o600 }),
  );
  return { name: name === '-' ? 'standard input' : name, path: copy };
}

async function findFiles(names: string[], scratch: string): Promise<ImportFile[]> {
  const files: ImportFile[] = [];
  for (const [at, name] of names.entries()) {
    if (name !== '-' && (await stat(name)).isDirectory())
      for await (const path of filesBelow(name)) files.push({ name: path, path });
    else files.push(await rereadable(name, join(scratch, String(at))));
  }
  return files;
}

function warnOfAssumptions({ valid, assumed, unmapped }: Checked, stated: Defaults = {}): void {
  const names = [...unmapped];
  for (const [field, count] of Object.entries(assumed)) {
    const start = `${count} of ${valid} events have no ${field === 'event_time' ? 'time' : field} that could be read`;
    const mark = 'and are marked in details._assumed';
    if (field in stated) {
      messages.warn(`${start}. They get the stated default, ${mark}`);
      continue;
    }
    const advice = `Fields that were not mapped: ${listed(names)}. Try --map ${field}=${likelyColumn(field, names)}`;
    messages.warn(`${start}. They ${STAND_INS[field]}, ${mark}${names.length > 0 ? `. ${advice}` : ''}`);
  }
}

async function check(
  files: ImportFile[],
  { skipInvalid, dryRun, indent, ...options }: ImportFlags,
): Promise<Checked> {
  let reported = 0;
  const report = (message: string): void => {
    if (reported < MAX_REPORTED) say(message);
    reported++;
  };
  const onProgress = progress('Checking');
  const checked = await checkFiles(loadConfig(), files, { ...options, onProgress }, report);
  const { valid, invalid, shapes, by_result, assumed, events } = checked;
  if (invalid > MAX_REPORTED) say(`…and ${invalid - MAX_REPORTED} more`);
  if (dryRun) print({ valid, invalid, shapes, by_result, assumed, events }, { indent });
  if (invalid > 0 && !skipInvalid) {
    throw new AuditError(
      422,
      'invalid_records',
      `Nothing was imported, as ${invalid} of ${valid + invalid} records are invalid. Mend them, or add --skip-invalid`,
    );
  }
  if (valid + invalid === 0) messages.warn('There are no records to import');
  warnOfAssumptions(checked, options.default);
  return checked;
}

async function runImport(files: ImportFile[], flags: ImportFlags): Promise<void> {
  const { valid, invalid } = await check(files, flags);
  if (flags.dryRun) return;
  let imported = 0;
  let misread = 0;
  const onStored = (count: number): void => {
    imported += count;
  };
  const onMisread = ({ file, record, id, parts, version }: Misread): void => {
    if (misread < MAX_REPORTED)
      say(`${file}, record ${record}: misread by ${version} as event ${id} (${parts.join(', ')})`);
    misread++;
  };
  try {
    await withLog('create', (log) =>
      importFiles(log, files, { ...flags, onStored, onMisread, onProgress: progress('Importing') }),
    );
  } catch (error) {
    if (imported > 0)
      say(`The import stopped after storing ${imported} events. Run it again to store the rest`);
    throw error;
  }
  if (misread > 0) {
    const next = flags.correctMisread
      ? 'Each now has a corrected event, whose details._corrects names the wrong one'
      : 'They were not imported again. Add --correct-misread to store a corrected event beside each';
    messages.warn(
      `An earlier version misread ${misread} of these records, and its events cannot be changed. ${next}`,
    );
  }
  print(
    { imported, already_present: valid - imported, invalid, ...(misread > 0 && { misread }) },
    { indent: flags.indent },
  );
}

function encoding(name: string): string {
  if (isEncoding(name)) return name;
  throw new AuditInputError(`There is no encoding ${quoted(name)}. Try windows-1252, latin1 or shift_jis`);
}

export function addImportCommand(program: AuditCommand): void {
  withIndentFlag(withTenantFlag(program.command('import')))
    .description("bring in our own exports, other systems' audit logs, or any JSON or CSV")
    .argument('[files...]', 'files, gzipped or not, or folders; - or none is standard input')
    .addOption(new Option('--format <format>', 'default: detected').choices(IMPORT_FORMATS))
    .option('--encoding <name>', 'for a file that is neither UTF-8 nor UTF-16', encoding)
    .addOption(new Option('--date-order <order>', 'for dates such as 03/04/2026').choices(['dmy', 'mdy']))
    .option('--map <field=column,…>', 'which column holds a field, such as actor.id=who.uid', parseColumnMap)
    .option(
      '--default <field=value,…>',
      'for a result, actor, event_time or event_type that cannot be read',
      parseDefaults,
    )
    .option('--correct-misread', 'store a corrected event for each record that an earlier import misread')
    .option('--skip-invalid', 'import the valid records even if some are not')
    .option('--dry-run', 'store nothing, and show how the files would be read')
    .examples(
      'auditcli import cloudtrail/ --tenant aws',
      'auditcli import doors.csv --map actor.name=operator,result=verdict',
      'auditcli import old.csv --encoding windows-1252 --dry-run',
    )
    .action(async (names: string[], flags: ImportFlags) => {
      const folder = await mkdtemp(join(tmpdir(), 'annal-import-'));
      try {
        await runImport(await findFiles(names.length > 0 ? names : ['-'], folder), flags);
      } finally {
        await rm(folder, { recursive: true, force: true });
      }
    });
}
