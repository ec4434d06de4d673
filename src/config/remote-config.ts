import { MAX_SPOOL_BYTES, parseApiKey, parseServiceUrl } from '../client/service-settings.js';
import type { AuditOptions } from './module-options.js';
import { integer, text, type Variables } from './variables.js';

/** The Annal service that keeps an application's log. */
export interface RemoteConfig {
  url: URL;
  apiKey: string;
  spoolBytes: number;
  /** The first seals outbox rows and trigger contexts. What the others sealed is still relayed. */
  outboxSecrets: string[];
}

const MIN_SECRET_LENGTH = 32;

export const isServiceUrl = (value: unknown): boolean => /^\s*https?:/i.test(String(value));

function secrets(value: unknown): string[] {
  const all = (Array.isArray(value) ? value : text(value).split(',')).map(text);
  if (all.every((secret) => secret.length >= MIN_SECRET_LENGTH)) return all;
  throw new Error(
    `must be ${MIN_SECRET_LENGTH} characters or more, or several such secrets by commas. Make one with: openssl rand -hex 32`,
  );
}

/** For a `DB_AUDIT` that names a service. Undefined after a problem. */
export function readRemote(options: AuditOptions, variables: Variables): RemoteConfig | undefined {
  const read = variables.readerOf(options);
  const url = read('DB_AUDIT', (value) => parseServiceUrl(text(value)), 'db');
  const apiKey = read('AUDIT_API_KEY', parseApiKey, 'apiKey');
  const bytes = integer(8192, Number.MAX_SAFE_INTEGER);
  const rest = {
    spoolBytes: read('AUDIT_SPOOL_BYTES', bytes, 'spoolBytes') ?? MAX_SPOOL_BYTES,
    outboxSecrets: read('AUDIT_OUTBOX_SECRET', secrets, 'outboxSecret') ?? [],
  };
  // A missing key is reported as the module starts, so that a command can first say that it needs the store.
  return url && { url, apiKey: apiKey ?? '', ...rest };
}
