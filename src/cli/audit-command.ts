import { Command } from 'commander';

/** `auditcli`, or one of its commands. */
export class AuditCommand extends Command {
  override createCommand(name?: string): AuditCommand {
    return new AuditCommand(name);
  }

  /** Ends its help with these command lines. */
  examples(...lines: string[]): this {
    return this.addHelpText('after', `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`);
  }
}
