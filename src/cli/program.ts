import { readEnvFile, warnOfOtherStore } from '../config/env-file.js';
import { useEnvFile } from '../config/variables.js';
import { AuditInputError } from '../event/errors.js';
import { VERSION } from '../runtime/version.js';
import { addAnchorCommand } from './anchor.command.js';
import { addApiKeyCommands } from './api-keys.command.js';
import { AuditCommand } from './audit-command.js';
import { addExportCommand } from './export.command.js';
import { respellDetails } from './filter-flags.js';
import { addHoldCommands } from './hold.commands.js';
import { addImportCommand } from './import.command.js';
import { addKeyCommands } from './key.commands.js';
import { messages } from './output.js';
import { addReadCommands } from './read.commands.js';
import { addRemovalCommands } from './removal.commands.js';
import { addServeCommand } from './serve.command.js';
import { addStoreCommands } from './store.commands.js';
import { reportFailure } from './terminal.js';
import { addEvidenceCommand } from './verify/evidence.command.js';
import { addVerifyCommands } from './verify/verify.commands.js';
import { addWatchCommands } from './watch.commands.js';

const ABOUT = `Annal, the tamper-evident audit log. It works straight on the store, with full privilege:
DB_AUDIT, else DB, else ./data/audit.db. Settings come from the environment, else the file
that AUDIT_CONFIG names, else ./.env. Data goes to standard output, messages to standard error.
Exit codes: 0 done, 1 failed, 2 usage, 3 tampering found.`;

const AS_FLAGS = /^--(query|count|get|purge-older-than|init|ensure-indexes)(?:=(.*))?$/s;

/** Turns a command that is spelled as a flag, wherever it stands, into the command. */
function respell(argv: string[]): string[] {
  if (!argv[0]?.startsWith('-')) return argv;
  const [flag, ...others] = argv.filter((argument) => AS_FLAGS.test(argument));
  if (flag === undefined) return argv;
  if (others.length > 0) throw new AuditInputError(`Give only one of ${[flag, ...others].join(' and ')}`);
  const [, name = '', value] = AS_FLAGS.exec(flag) ?? [];
  const isPurge = name === 'purge-older-than';
  const inPlace = [...(isPurge ? ['--older-than'] : []), ...(value === undefined ? [] : [value])];
  return [isPurge ? 'purge' : name, ...argv.flatMap((argument) => (argument === flag ? inPlace : argument))];
}

function loadEnvFile(): void {
  const warn = (message: string): void => messages.warn(message);
  const envFile = readEnvFile('.env', warn);
  useEnvFile(envFile);
  warnOfOtherStore(envFile, warn);
}

export function buildProgram(): AuditCommand {
  const program = new AuditCommand('auditcli')
    .description(ABOUT)
    .version(VERSION)
    .showHelpAfterError('(--help shows the usage)')
    .examples('auditcli --actor alice --since 7d --format table', 'auditcli verify', 'auditcli purge --help')
    .hook('preAction', loadEnvFile)
    .exitOverride();
  const groups = [
    addServeCommand,
    addReadCommands,
    addWatchCommands,
    addExportCommand,
    addEvidenceCommand,
    addImportCommand,
    addVerifyCommands,
    addAnchorCommand,
    addRemovalCommands,
    addHoldCommands,
    addKeyCommands,
    addApiKeyCommands,
    addStoreCommands,
  ];
  for (const add of groups) add(program);
  return program;
}

export async function runCli(argv: string[]): Promise<void> {
  try {
    const program = buildProgram();
    const [first = '-'] = argv;
    // The default command would take a mistyped name for one argument too many.
    const isKnown = first === 'help' || program.commands.some((command) => command.name() === first);
    if (!isKnown && !first.startsWith('-'))
      throw new AuditInputError(`There is no command ${first}. auditcli --help lists them`);
    await program.parseAsync(respell(respellDetails(argv)), { from: 'user' });
  } catch (error) {
    reportFailure(error);
  }
}
