import { Command, CommanderError } from 'commander';
import { AuditError, AuditInputError, AuditTamperError, messageOf } from '../event/errors.js';
import { addApiKeyCommands } from './api-keys.command.js';
import { say } from './output.js';

export const EXIT = { done: 0, failed: 1, usage: 2, tampering: 3 };

function buildProgram(version: string): Command {
  const program = new Command('auditcli')
    .description('Annal, the tamper-evident audit log. The store is DB_AUDIT, else DB, else ./data/audit.db.')
    .version(version)
    .showHelpAfterError('(--help shows the usage)')
    .exitOverride();
  program
    .command('serve')
    .description('run the service')
    .option('--port <port>', 'default: PORT, else 3000')
    .option('--host <address>', 'default: HOST, else 127.0.0.1')
    .action(async (flags: { port?: string; host?: string }) => {
      const { serve } = await import('../server/serve.js');
      await serve(flags, version);
    });
  addApiKeyCommands(program);
  return program;
}

function exitCodeOf(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.usage;
  say(`error: ${error instanceof AuditError ? error.message : ((error as Error).stack ?? messageOf(error))}`);
  if (error instanceof AuditTamperError) return EXIT.tampering;
  return error instanceof AuditInputError && error.statusCode === 400 ? EXIT.usage : EXIT.failed;
}

export async function runCli(argv: string[], version: string): Promise<void> {
  try {
    await buildProgram(version).parseAsync(argv, { from: 'user' });
  } catch (error) {
    process.exitCode = exitCodeOf(error);
  }
}
