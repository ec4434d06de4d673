import { loadConfig } from '../config/audit-config.js';
import { asAdmin } from '../log/admin-store.js';
import { requireStore } from '../log/open-store.js';
import { openRepository } from '../repository/open-repository.js';
import { describeStore } from '../repository/store-target.js';
import type { AuditCommand } from './audit-command.js';
import { say } from './output.js';
import { confirm } from './terminal.js';
import { withLog } from './with-log.js';

async function init({ yes }: { yes?: boolean }): Promise<void> {
  const config = loadConfig();
  const store = requireStore(config);
  await confirm(
    `This deletes every event, API key, webhook and alert rule of every tenant in ${describeStore(store)}.`,
    yes,
  );
  // The repository is opened directly: the log would refuse a store that is damaged or under another key.
  const repository = await openRepository(store, config.timeouts);
  await asAdmin(config, repository, async (admin) => {
    await admin.drop();
    // On the same connection, so that the tables come back in the schema where they stood.
    await admin.migrate();
  }).finally(() => repository.close());
  const logId = await withLog('create', (log) => Promise.resolve(log.identity.logId));
  say(`The log is empty, with the new id ${logId}. Restart any service that uses it.`);
}

export function addStoreCommands(program: AuditCommand): void {
  program
    .command('init')
    .description("drop and recreate the log's own tables")
    .option('--yes', 'do not ask')
    .examples('auditcli init --yes')
    .action(init);

  program
    .command('ensure-indexes')
    .description(
      'create or upgrade the schema, and any missing index; rebuild roll-ups and the search index; keeps all events',
    )
    .examples('DB_AUDIT_ADMIN=postgres://annal_admin@db/audit auditcli ensure-indexes')
    .action(async () => {
      await withLog('prepare', async (log) => {
        await asAdmin(log.config, log.repository, (admin) => admin.migrate());
        await log.rollUps.rebuild((tenant) => say(`Rolling up tenant ${tenant}`));
        if (!log.identity.signer)
          say('With no signing key here, a running service makes the roll-ups again.');
      });
      say('The schema and its indexes are up to date.');
    });
}
