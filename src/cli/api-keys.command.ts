import { ROLES } from '../access/permissions.js';
import { DEFAULT_TENANT } from '../event/event.js';
import { parseDuration } from '../event/time.js';
import { type ApiKey, checkApiKey } from '../features/api-keys/index.js';
import type { AuditCommand } from './audit-command.js';
import { type OutputFlags, print, type Row, say, withOutputFlags } from './output.js';
import { operator, withLog } from './with-log.js';

interface CreateFlags extends OutputFlags {
  role: string[];
  tenant: string;
  email?: string;
  name?: string;
  expiresIn?: string;
}

function keyRow({ id, roles, tenant, name, email, ...key }: ApiKey): Row {
  const times = { created: key.created_at, expires: key.expires_at, revoked: key.revoked_at ?? key.refused };
  return { id, roles: roles.join(','), tenant, name, email, ...times };
}

export function addApiKeyCommands(program: AuditCommand): void {
  const keys = program.command('api-keys').description("create, list and revoke the service's API keys");

  withOutputFlags(keys.command('create'))
    .description('make a key; it is shown this once')
    .requiredOption(
      '--role <role>',
      `${ROLES.join(', ')}; repeat it or use commas`,
      (text, roles: string[] = []) => [...roles, ...text.split(',')],
    )
    .option('--tenant <name>', "the key's tenant, or * for all", DEFAULT_TENANT)
    .option('--email <address>', 'the person it belongs to, whose own events it may read')
    .option('--name <text>', 'what it is for')
    .option('--expires-in <duration>', 'such as 90d; by default it never expires')
    .addHelpText('after', '\nExample:\n  auditcli api-keys create --role writer --name billing --tenant acme')
    .action(async ({ role: roles, tenant, email, name, expiresIn, ...flags }: CreateFlags) => {
      const lifetime = expiresIn === undefined ? undefined : parseDuration(expiresIn, '--expires-in');
      const expires_at = lifetime === undefined ? undefined : new Date(Date.now() + lifetime).toISOString();
      const wanted = checkApiKey({ roles, tenant, email, name, expires_at });
      const made = await withLog('create', (log) => log.apiKeys.create(wanted, operator()));
      print(made, flags, () => [{ key: made.key, ...keyRow(made) }]);
      say('Keep the key now: only its hash is stored.');
    });

  withOutputFlags(keys.command('list'))
    .description('list the keys, without their secrets')
    .option('--tenant <name>', "only this tenant's")
    .action(async (flags: OutputFlags & { tenant?: string }) => {
      const all = await withLog('read', (log) => log.apiKeys.list());
      const listed = all.filter((key) => flags.tenant === undefined || key.tenant === flags.tenant);
      print(listed, flags, () => listed.map(keyRow));
    });

  withOutputFlags(keys.command('revoke'))
    .description('stop a key, at once and on every replica')
    .argument('<id>', 'its id, as list shows it')
    .action(async (id: string, flags: OutputFlags) => {
      const revoked = await withLog('write', (log) => log.apiKeys.revoke(id, operator()));
      print(revoked, flags, () => [keyRow(revoked)]);
    });
}
