import type { AuditCommand } from './audit-command.js';
import { withTenantFlag } from './filter-flags.js';
import { messages, print, say, withOutputFlags } from './output.js';
import type { ReadFlags } from './read.commands.js';
import { operator, withLog } from './with-log.js';

export function addHoldCommands(program: AuditCommand): void {
  withOutputFlags(withTenantFlag(program.command('hold')))
    .description('set a legal hold, which stops every purge and erasure of the tenant')
    .requiredOption('--reason <text>', 'why; it is recorded for good')
    .examples('auditcli hold --tenant acme --reason "Case 2026-114"')
    .action(async ({ reason, tenant, ...flags }: ReadFlags & { reason: string }) => {
      const hold = await withLog('write', async (log) => {
        if ((await log.reader.size(tenant)) === 0) messages.warn(`The tenant ${tenant} has no events`);
        return log.holds.set(reason, { tenant, actor: operator() });
      });
      print(hold, flags);
    });

  withOutputFlags(withTenantFlag(program.command('release')))
    .description("lift the tenant's legal hold")
    .examples('auditcli release --tenant acme')
    .action(async ({ tenant, ...flags }: ReadFlags) => {
      const hold = await withLog('write', async (log) => {
        if (!(await log.holds.get(tenant)).held) say(`The tenant ${tenant} was not under a hold.`);
        return log.holds.lift({ tenant, actor: operator() });
      });
      print(hold, flags);
    });
}
