import { revisionOf } from '../../compat/settings/webhook-outlines.js';
import { AuditError } from '../../event/errors.js';
import type { SigningKey } from '../../integrity/keys.js';
import { decryptSecret, encryptSecret } from '../../log/keys/encryption.js';
import { retiredOutboxRow } from '../../log/keys/outbox-keys.js';
import { isSignedBy, ROW_KINDS, signSetting } from '../../log/keys/signed-rows.js';
import type { SignedStore } from '../../log/verify/signed-tree.js';
import type { AuditRepository } from '../../repository/audit.repository.js';
import { baselinesOf } from '../../settings/settings.job.js';
import type { Settings } from '../../settings/settings.js';
import type { RecordedErasures } from '../erasure/index.js';
import type { LogParts } from '../log-parts.js';
import type { ResumeParts } from '../resume/index.js';
import { WEBHOOK } from '../webhooks/index.js';

export interface RotationParts extends ResumeParts, LogParts<'messages' | 'anchors' | 'jobs' | 'turns'> {
  erasures: RecordedErasures;
  /** The same store, written under this key. Close only its writer, since the connection is shared. */
  signingWith(key: SigningKey): RotationParts;
}

/** Brings the rows and the log into step under the old key, before that can sign no more. */
export async function settleSettings({ settings, erasures, jobs, writer }: RotationParts): Promise<void> {
  try {
    await settings.changes.finishAbandoned(true);
    await erasures.finishKeys();
    await jobs.runOnce(baselinesOf(settings));
  } finally {
    await writer.close();
  }
}

/** The rows, as `kind name`, that the log does not confirm. */
export async function findStaleSettings(settings: Settings): Promise<Set<string>> {
  const stale = new Set<string>();
  for (const store of settings.all)
    for (const setting of await store.stored())
      if (!setting.ended && !(await store.check(setting)).isConfirmed)
        stale.add(`${setting.kind} ${setting.name}`);
  return stale;
}

/**
 * Signs again what the old key signed and the log confirms. Anything else stays as it is, and so stays ignored.
 * Resolves to the settings that were removed, because only the lost key could read them.
 */
export async function moveSettings(
  { repository, identity, settings }: RotationParts,
  old: SigningKey | undefined,
  next: SigningKey,
  stale: Set<string>,
): Promise<string[]> {
  const dropped: string[] = [];
  for (const kind of settings.kinds.rowKinds) {
    for (const row of await repository.listSettings(kind)) {
      const label = `${kind} ${row.name}`;
      if (!isSignedBy(identity.logId, identity.current, row)) continue;
      const value = JSON.parse(row.value) as { encrypted?: string; revision?: string };
      // No record confirms a session, so one that a thief made with the old key must not be carried over.
      if (kind === ROW_KINDS.change || kind === ROW_KINDS.session || (value.encrypted && !old)) {
        await repository.removeSetting(kind, row.name);
        if (settings.kinds.named(kind)) dropped.push(label);
        continue;
      }
      if (stale.has(label)) continue;
      if (kind === WEBHOOK.name) value.revision = revisionOf(value);
      if (value.encrypted && old) value.encrypted = encryptSecret(next, decryptSecret(old, value.encrypted));
      const moved = signSetting(identity.logId, next, kind, row.name, value);
      if (await repository.writeSetting(moved, row.signature)) continue;
      throw new AuditError(
        409,
        'log_changed',
        'A service is still changing settings. Stop it, and run rotate-key again',
      );
    }
  }
  return dropped;
}

/** Lets the new key's relays deliver the outbox rows that the old key staged. */
export async function handOverOutbox(
  { repository, identity }: SignedStore,
  old: SigningKey,
  next: SigningKey,
): Promise<void> {
  const row = retiredOutboxRow(identity.logId, old, next);
  const stored = await repository.readSetting(row.kind, row.name);
  await repository.writeSetting(row, stored?.signature ?? null);
}

/** Ends every earlier handover. Whoever has a stolen key can read the secrets that were handed to it, or plant some. */
export async function dropOutboxHandovers(repository: AuditRepository): Promise<void> {
  for (const { kind, name } of await repository.listSettings(ROW_KINDS.retiredOutbox))
    await repository.removeSetting(kind, name);
}
