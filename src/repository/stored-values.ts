import type { CommitRow, CommitSummary, SettingRow } from './rows.js';

// A value of another type is hidden from the database's comparisons, so it must not read back as the true one.
const asText = (value: unknown): string => (typeof value === 'string' ? value : '(not text)');

/** A settings row as it came from a store, whatever somebody has put in it. */
export function toSetting({
  kind,
  name,
  value,
  signature,
}: Partial<Record<keyof SettingRow, unknown>>): SettingRow {
  return { kind: asText(kind), name: asText(name), value: asText(value), signature: asText(signature) };
}

type StoredCommit = Partial<Record<keyof CommitRow, unknown>>;

const asPosition = (value: unknown): number => (typeof value === 'number' ? value : NaN);

/** A commit without its hashes, likewise. */
export function toCommitSummary(tenant: string, stored: StoredCommit): CommitSummary {
  return {
    tenant,
    first_seq: asPosition(stored.first_seq),
    size: asPosition(stored.size),
    checkpoint: stored.tenant === tenant ? asText(stored.checkpoint) : '(of another tenant)',
  };
}

export function toCommit(tenant: string, stored: StoredCommit): CommitRow {
  return { ...toCommitSummary(tenant, stored), hashes: asText(stored.hashes) };
}
