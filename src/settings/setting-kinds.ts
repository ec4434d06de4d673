import { ROW_KINDS } from '../log/keys/signed-rows.js';
import { BASELINE } from '../log/verify/ledger.js';
import type { RecordContent, RecordedState, SettingKind } from './setting-kind.js';

/**
 * The details that the log reads back from its own records. They hold no secret, and a host that redacts a key
 * such as `content` must not take an erasure's positions with it.
 */
const READ_BACK = [
  'actor',
  'content',
  'keys',
  'set_aside',
  'settings',
  'revision',
  'retention',
  'retention_days',
  'first_kept',
  'cold_archive',
  'handovers',
  'old_key',
  'new_key',
  'breaks',
  'damaged',
  'anchors',
  'from_seq',
  'through_seq',
  'reviewed_at',
  'checkpoint',
];

/** The records that carry forward what earlier ones said, so that those may be removed. */
export const CARRYING_TYPES = [BASELINE, 'audit_purge', 'audit_erase', 'audit_resume'];

/** Every kind of setting that the features declare. */
export class SettingKinds {
  /** In order of name, on which a group's ETag depends. */
  readonly all: SettingKind[];
  /** The types of record that bear on settings. */
  readonly recordTypes: Set<string>;
  /** Every kind of signed row: the settings, their jobs' state, and the log's own. */
  readonly rowKinds: string[];

  constructor(kinds: SettingKind[]) {
    this.all = kinds.toSorted((a, b) => a.name.localeCompare(b.name));
    const types = this.all.flatMap(({ records }) => Object.keys(records));
    this.recordTypes = new Set([...types, ...CARRYING_TYPES, 'audit_key_rotated']);
    const declared = this.all.flatMap(({ name, stateKinds = [] }) => [name, ...stateKinds]);
    this.rowKinds = [...new Set([...declared, ...Object.values(ROW_KINDS)])];
  }

  named(name: string): SettingKind | undefined {
    return this.all.find((kind) => kind.name === name);
  }

  /** The state that a record at this position gives a setting, if it is a change to one. */
  stateIn(seq: number, type: string, content: RecordContent): RecordedState | undefined {
    const kind = this.all.find(({ records }) => Object.hasOwn(records, type));
    const state = kind?.records[type]?.(content);
    return kind && state && { kind: kind.name, ...state, seq };
  }

  /** The members of `details` that redaction must leave alone in one of the log's own records. */
  readonly readBack = (type: string): string[] | undefined =>
    this.recordTypes.has(type) ? READ_BACK : undefined;
}
