import { BUILT_IN_TYPES } from './built-in-types.js';
import { SEVERITIES, type Severity } from './event.js';

export interface EventTypeDefinition {
  event_type: string;
  /** Default `general`. */
  category?: string;
  /** Default `info`. */
  severity?: Severity;
}

/** A list of definitions, or a map from type to its defaults. */
export type EventTypes = EventTypeDefinition[] | Record<string, Omit<EventTypeDefinition, 'event_type'>>;

export function listEventTypes(types: EventTypes): EventTypeDefinition[] {
  if (Array.isArray(types)) return types;
  return Object.entries(types).map(([event_type, defaults]) => ({ ...defaults, event_type }));
}

/** Types starting `audit_` are written by the log alone. */
export function isOwnType(type: string): boolean {
  return type.startsWith('audit_');
}

/** The known event types and their default category and severity. */
export class Catalogue {
  private readonly types = new Map<string, Required<EventTypeDefinition>>();

  constructor(
    extra: EventTypes = [],
    readonly closed = false,
  ) {
    for (const [category, bySeverity] of Object.entries(BUILT_IN_TYPES)) {
      for (const severity of SEVERITIES) {
        for (const event_type of bySeverity[severity] ?? []) this.add({ event_type, category, severity });
      }
    }
    for (const definition of listEventTypes(extra)) this.add(definition);
  }

  find(type: string): Required<EventTypeDefinition> | undefined {
    return this.types.get(type);
  }

  list(): Required<EventTypeDefinition>[] {
    return [...this.types.values()].sort((a, b) => (a.event_type < b.event_type ? -1 : 1));
  }

  private add({ event_type, category, severity }: EventTypeDefinition): void {
    const known = this.types.get(event_type);
    this.types.set(event_type, {
      event_type,
      category: category ?? known?.category ?? 'general',
      severity: severity ?? known?.severity ?? 'info',
    });
  }
}
