import { parseDuration } from '../event/time.js';
import { type Location, parseLocation } from '../evidence/location.js';
import type { AuditOptions } from './module-options.js';
import { text, type Variables } from './variables.js';

export interface EvidenceConfig {
  anchors: Location[];
  /** In milliseconds. Null where this process publishes no anchors. */
  anchorInterval: number | null;
  /** Null where this process does no background verification. */
  verifyInterval: number | null;
}

/** A duration in milliseconds, or null for `off`. */
export function interval(value: unknown): number | null {
  return /^(off|false)$/i.test(String(value)) ? null : parseDuration(text(value), 'the interval');
}

export function readEvidence(options: AuditOptions, variables: Variables): EvidenceConfig {
  const read = variables.readerOf(options);
  const locations = (value: unknown): Location[] => {
    // Only commas part them, since a folder's name may hold a space.
    const entries = (Array.isArray(value) ? value : text(value).split(',')).map(text).filter(Boolean);
    const parsed = entries.map((entry) => parseLocation(entry, variables.aws));
    return [...new Map(parsed.map((location) => [location.url, location])).values()];
  };
  const anchorEvery = read('AUDIT_ANCHOR_INTERVAL', interval, 'anchorInterval');
  const verifyEvery = read('AUDIT_VERIFY_INTERVAL', interval, 'verifyInterval');
  return {
    anchors: read('AUDIT_ANCHORS', locations, 'anchors') ?? [],
    anchorInterval: anchorEvery === undefined ? 60_000 : anchorEvery,
    verifyInterval: verifyEvery === undefined ? 300_000 : verifyEvery,
  };
}
