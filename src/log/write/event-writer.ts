import type { AuditConfig } from '../../config/audit-config.js';
import { type Draft, type DraftContext, draftEvent, draftEvents } from '../../event/draft.js';
import type { AuditEvent, AuditEventInput } from '../../event/event.js';
import type { Attribution } from '../attribution.js';

/** Holds events until the log takes them. It is bounded, and logs, counts and records what it drops. */
export interface WriteBuffer {
  /** Whether what it holds outlasts a crash, which makes `add` worth waiting for. */
  readonly isDurable: boolean;
  /** Events lost since start-up. */
  readonly dropped: number;
  /** Never fails. */
  add(draft: Draft): Promise<void> | void;
  /** Resolves once nothing waits. A buffer that the writer's own records pass through too needs none. */
  idle?(): Promise<void>;
}

/** Turns input into drafts, and gets drafts into the log: one in this process's own store, or a service's. */
export abstract class EventWriter {
  abstract readonly buffer: WriteBuffer;

  constructor(private readonly rules: Pick<AuditConfig, 'catalogue' | 'redactor'>) {}

  /** Resolves once the event is durable in the log. */
  abstract append(draft: Draft): Promise<{ event: AuditEvent }>;

  /** Stores one tenant's drafts in order. Each 1,000 of them are stored whole or not at all, unless they are large. */
  abstract appendAll(tenant: string, drafts: Draft[]): Promise<{ event: AuditEvent }[]>;

  /** Records one of the log's own `audit_` events, and resolves once a crash cannot lose it. */
  abstract recordOwn(input: AuditEventInput, by: Attribution): Promise<unknown>;

  /** Whether anything has been written to a tenant's log. */
  abstract hasLog(tenant: string): Promise<boolean>;

  context({ tenant, actor, source, recordedBy }: Attribution, reserved = false): DraftContext {
    const { catalogue, redactor } = this.rules;
    return { tenant, actor, source, recordedBy, reserved, catalogue, redactor };
  }

  draftOwn(input: AuditEventInput, by: Attribution): Draft {
    return draftEvent(input, this.context(by, true));
  }

  draftAll(inputs: unknown[], by: Attribution, draft = draftEvent): Draft[] {
    return draftEvents(inputs, this.context(by), draft);
  }

  /** The record that a buffer has dropped so many of a tenant's events. */
  protected draftLoss(tenant: string, count: number): Draft {
    return this.draftOwn(
      { event_type: 'audit_events_dropped', result: 'error', details: { count } },
      { tenant },
    );
  }
}
