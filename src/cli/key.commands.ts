import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { loadConfig } from '../config/audit-config.js';
import { AuditConfigError, AuditInputError } from '../event/errors.js';
import { syncFolder } from '../evidence/sync-folder.js';
import { SigningKey } from '../integrity/keys.js';
import type { AuditLog } from '../audit-log.js';
import { ignoreDataFolder } from '../log/keys/git-ignore.js';
import {
  ensureSigningKey,
  keepSigningKey,
  readSigningKey,
  readVerifierKey,
  signingKeyPath,
  writeVerifierKey,
} from '../log/keys/key-file.js';
import { outboxKeysOf, printOutboxKeys } from '../log/keys/outbox-keys.js';
import { rotateKey, type RotationReport } from '../features/key-rotation/rotate-key.js';
import type { AuditCommand } from './audit-command.js';
import { messages, type OutputFlags, print, say, withOutputFlags } from './output.js';
import { operator, withLog } from './with-log.js';

interface RotateFlags extends OutputFlags {
  newKeyFile?: string;
  oldKeyLost?: boolean;
  oldKeyStolen?: boolean;
}

async function rotate(
  log: AuditLog,
  { newKeyFile, oldKeyLost, oldKeyStolen }: RotateFlags,
): Promise<RotationReport> {
  const { dataDir, signingKey } = log.config;
  const path = signingKeyPath(dataDir);
  const old = oldKeyLost ? undefined : (signingKey ?? readSigningKey(path));
  if (!old && !oldKeyLost)
    throw new AuditConfigError([
      'the current signing key is not here. If it is gone for good, add --old-key-lost',
    ]);
  if (signingKey && !newKeyFile && !oldKeyLost)
    throw new AuditInputError(
      'The key comes from the environment, so say where the new one goes: --new-key-file FILE',
    );
  // The new key is on disk before it signs anything, and a second run finds it there.
  const nextPath = newKeyFile ?? `${path}.next`;
  const configured = oldKeyLost && !newKeyFile ? signingKey : undefined;
  const next = configured ?? ensureSigningKey(nextPath);
  const replacesFile = !newKeyFile && !configured;
  const kept = replacesFile ? keepSigningKey(path) : undefined;
  ignoreDataFolder(log.config, messages);
  const isStored = log.identity.stored.keys[0].text === next.verifier.text;
  const report = isStored
    ? {
        old_key: log.identity.stored.keys[1]?.text ?? '',
        new_key: next.verifier.text,
        tenants: 0,
        dropped: [],
      }
    : await rotateKey(log, old, next, operator(), oldKeyStolen);
  // The rename comes last: until then, a second run finds the new key and finishes this rotation.
  if (existsSync(dataDir)) writeVerifierKey(dataDir, next.verifier);
  if (replacesFile) {
    renameSync(nextPath, path);
    syncFolder(dataDir);
  }
  for (const setting of report.dropped)
    messages.warn(`Removed the ${setting}: only the lost key could read its secrets`);
  say(
    `The signing key is now ${configured ? 'the one in the environment' : (newKeyFile ?? path)}. Start every replica with it, and give auditors the new verifier key.`,
  );
  if (kept) say(`The key that was there is kept as ${kept}.`);
  if (old) say('Keep the old key for as long as any back-up from before now, since restoring one needs it.');
  if (oldKeyStolen)
    say(
      'As it was stolen, start no replica with it. After such a restore, rotate again with --old-key-stolen.',
    );
  return report;
}

export function addKeyCommands(program: AuditCommand): void {
  program
    .command('keygen')
    .description('make a signing key; its verifier key goes to standard error')
    .option('--name <name>', "the key's name, which appears in checkpoints", 'annal')
    .option('--out <file>', 'write it to this new file, mode 0600, and print the verifier key instead')
    .examples('auditcli keygen --out signing.key > verifier.key')
    .action(({ name, out }: { name: string; out?: string }) => {
      const key = SigningKey.generate(name);
      if (out === undefined) say(`Verifier key: ${key.verifier.text}`);
      else writeFileSync(out, `${key.reveal()}\n`, { flag: 'wx', mode: 0o600, flush: true });
      process.stdout.write(`${out === undefined ? key.reveal() : key.verifier.text}\n`);
    });

  program
    .command('outbox-secret')
    .description("print the AUDIT_OUTBOX_SECRET under which this log's waiting rows are relayed to a service")
    .examples('auditcli outbox-secret')
    .action(() =>
      withLog('write', ({ identity }) => {
        process.stdout.write(`${printOutboxKeys(outboxKeysOf(identity.requireSigner(), identity.logId))}\n`);
        return Promise.resolve();
      }),
    );

  withOutputFlags(program.command('rotate-key'))
    .description('hand the log over to a new signing key; stop the writers first')
    .option(
      '--new-key-file <file>',
      'the new key, made if missing; default: replace signing.key in the data folder',
    )
    .option('--old-key-lost', 'go on with only the old verifier key')
    .option('--old-key-stolen', 'relay no outbox row that the old key signed')
    .examples(
      'auditcli rotate-key',
      'AUDIT_SIGNING_KEY_FILE=old.key auditcli rotate-key --new-key-file new.key',
    )
    .action(async (flags: RotateFlags) => {
      const { dataDir, trustedKeys } = loadConfig();
      // With the old key lost, the configured signing key is the new one, so only verifier keys can check the store.
      const verifierKeys = flags.oldKeyLost
        ? [readVerifierKey(dataDir) ?? [], trustedKeys].flat().map((key) => key.text)
        : undefined;
      print(await withLog('read', (log) => rotate(log, flags), verifierKeys), flags);
    });
}
