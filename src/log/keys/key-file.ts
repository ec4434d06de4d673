import { randomUUID } from 'node:crypto';
import { linkSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { AuditConfigError, messageOf } from '../../event/errors.js';
import { syncFolder } from '../../evidence/sync-folder.js';
import { SigningKey, VerifierKey } from '../../integrity/keys.js';

export const signingKeyPath = (dataDir: string): string => join(dataDir, 'signing.key');
const verifierKeyPath = (dataDir: string): string => join(dataDir, 'verifier.key');

function readKey<T>(path: string, parse: (text: string) => T, mayBeUnreadable: boolean): T | undefined {
  try {
    return parse(readFileSync(path, 'utf8'));
  } catch (error) {
    const { code } = error as { code?: string };
    if (code === 'ENOENT' || (code === 'EACCES' && mayBeUnreadable)) return undefined;
    throw new AuditConfigError([`${path}: ${messageOf(error)}`]);
  }
}

export function readSigningKey(path: string, mayBeUnreadable = false): SigningKey | undefined {
  return readKey(path, (text) => SigningKey.parse(text), mayBeUnreadable);
}

export function readVerifierKey(dataDir: string): VerifierKey | undefined {
  return readKey(verifierKeyPath(dataDir), (text) => VerifierKey.parse(text), false);
}

/** Replaces the file whole, since one that a crash left empty would stop every command. */
export function writeVerifierKey(dataDir: string, key: VerifierKey): void {
  const temporary = `${verifierKeyPath(dataDir)}.${randomUUID()}`;
  writeFileSync(temporary, `${key.text}\n`, { flush: true });
  renameSync(temporary, verifierKeyPath(dataDir));
}

/** Writes a key file, mode 0600, whole or not at all. A file that is already there stays as it is. */
function writeIfAbsent(path: string, key: SigningKey): void {
  const temporary = `${path}.${randomUUID()}`;
  try {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(temporary, `${key.reveal()}\n`, { mode: 0o600, flush: true });
    linkSync(temporary, path);
    syncFolder(dirname(path));
  } catch (error) {
    if ((error as { code?: string }).code !== 'EEXIST') {
      throw new AuditConfigError([`cannot write a signing key (${messageOf(error)}). Set AUDIT_SIGNING_KEY`]);
    }
  } finally {
    rmSync(temporary, { force: true });
  }
}

/** Makes a key file unless it exists. Of several processes that try at once, all get one key. */
export function ensureSigningKey(path: string): SigningKey {
  writeIfAbsent(path, SigningKey.generate());
  return SigningKey.parse(readFileSync(path, 'utf8'));
}

/** Copies the key in `path`, if there is one, to `PATH.ID`, and returns the copy's path. It overwrites nothing. */
export function keepSigningKey(path: string): string | undefined {
  const key = readSigningKey(path);
  if (!key) return undefined;
  for (let attempt = 1; ; attempt++) {
    const copy = `${path}.${key.verifier.id}${attempt > 1 ? `.${attempt}` : ''}`;
    writeIfAbsent(copy, key);
    if (readFileSync(copy, 'utf8').trim() === key.reveal()) return copy;
  }
}
