import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { isMisread, withoutReleaseMarker, withReleaseMarker } from '../../compat/settings/release-marker.js';
import { badFilter } from '../../event/query/filter.js';
import { readStoredFilter, warningFrom } from '../../event/query/stored-filter.js';
import type { Attribution } from '../../log/attribution.js';
import { etagOfRow } from '../../settings/etag.js';
import type { SettingList } from '../../settings/setting-list.js';
import type { Settings } from '../../settings/settings.js';
import { ALERT_RULE } from './alert-rule.setting.js';
import { type AlertRule, checkDefinition, refuse, type RuleDefinition, termsOf } from './rule-definition.js';

export type RuleChange = Partial<RuleDefinition>;

const REQUIRED = ['name', 'filters', 'count', 'within'] as const;

function definitionOf(rule: RuleDefinition): RuleDefinition {
  const { name, filters, group_by, count, within, cooldown, enabled } = withoutReleaseMarker(rule);
  return { name, filters, group_by, count, within, cooldown, enabled };
}

/** What may be shown of a rule. */
export function describeRule(rule: AlertRule): object {
  const definition = definitionOf(rule);
  const warning = warningFrom((onUnread) => readStoredFilter(definition.filters, onUnread));
  return {
    id: rule.id,
    ...definition,
    created_at: rule.created_at,
    etag: etagOfRow(rule),
    ...(warning !== null && { warning }),
  };
}

const toStored = <T extends RuleDefinition>(rule: T): T =>
  withReleaseMarker(rule, isMisread(termsOf(rule).filter));

/** A new name or cooldown leaves what has been counted valid. */
function countsAlike(before: RuleDefinition, after: RuleDefinition): boolean {
  const counting = (rule: RuleDefinition): object => ({ ...termsOf(rule), cooldown: 0, on: rule.enabled });
  return isDeepStrictEqual(counting(before), counting(after));
}

/** The alert rules that are in force. */
export class AlertRules {
  private readonly store: SettingList<AlertRule>;

  constructor({ settings }: { settings: Settings }) {
    this.store = settings.of(ALERT_RULE);
  }

  list(tenant: string): Promise<AlertRule[]> {
    return this.store.list(tenant);
  }

  get(tenant: string, id: string): Promise<AlertRule> {
    return this.store.get(tenant, id);
  }

  async create(given: RuleChange, by: Attribution): Promise<AlertRule> {
    const missing = REQUIRED.filter((field) => given[field] === undefined);
    if (missing.length > 0) refuse(`A new alert rule needs ${missing.join(', ')}`);
    const definition = { group_by: null, cooldown: null, enabled: true, ...given } as RuleDefinition;
    readStoredFilter(definition.filters, badFilter);
    checkDefinition(definition);
    const salt = randomBytes(16).toString('hex');
    return this.store.create(by, 'al', definition, (base, start) => ({
      ...toStored(definition),
      ...base,
      salt,
      generation: 0,
      start,
    }));
  }

  update(id: string, change: RuleChange, by: Attribution): Promise<AlertRule> {
    return this.store.update(by, id, (before) => {
      // A rule whose stored filter is not understood can still be renamed or switched off.
      if (change.filters) readStoredFilter(change.filters, badFilter);
      const after = toStored({ ...before, ...change });
      checkDefinition(definitionOf(after));
      return {
        changes: { before: definitionOf(before), after: definitionOf(after) },
        row: (start) =>
          countsAlike(before, after) ? after : { ...after, generation: before.generation + 1, start },
      };
    });
  }

  remove(id: string, by: Attribution): Promise<void> {
    return this.store.remove(by, id, definitionOf);
  }
}
