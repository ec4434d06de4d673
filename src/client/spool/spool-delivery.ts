import { messageOf } from '../../event/errors.js';
import { parseObject } from '../../event/event.js';
import type { Job } from '../../runtime/jobs.js';
import type { LogMessages } from '../../runtime/messages.js';
import type { Run } from '../../runtime/task.js';
import { type Connection, isOfOneTenant, ServiceRefusedError } from '../connection.js';
import { countFitting, type Group, postGroups } from '../posting.js';
import { KeyTenants } from './key-tenants.js';
import type { Segment, Segments } from './segments.js';
import type { SpoolWriter } from './spool-writer.js';

interface DeliveryParts {
  segments: Segments;
  writer: SpoolWriter;
  connection: Connection;
  messages: LogMessages;
}

/** In milliseconds. The folder is listed soon after a write of this process's, and otherwise slowly, for others'. */
const POLL = { busy: 100, idle: 1000 };
/** In milliseconds: how long a tenant's backlog is worked on before the others get their turn. */
const TURN = 1000;
/** In milliseconds. Nobody waits for these requests, and a full one may be slow. */
const TIMEOUT = 30_000;
/** In milliseconds: the rest after a wrong key or tenant. The service records each such attempt, and limits their rate. */
const REST = 30_000;
const TENANTS_AT_ONCE = 8;

function readLine(text: string): Group | undefined {
  const id = parseObject(text)?.id;
  if (typeof id !== 'string') return undefined;
  return { events: [{ id, text, bytes: Buffer.byteLength(text) + 1 }] };
}

/** Posts the spool's segments, in order for each tenant. A segment goes once the service has stored or refused all of it. */
export class SpoolDelivery implements Job {
  readonly failure = 'Spooled audit events are waiting';
  readonly interval = POLL.busy;
  readonly delay = 0;
  /** Why the last pass left segments behind. */
  obstacle: Error | undefined;
  private began = -Infinity;
  private restUntil = 0;
  /** The tenants whose events were refused for no fault of their own, and when each is tried again. */
  private readonly held = new Map<string | undefined, { until: number; problem: string }>();

  private readonly tenants: KeyTenants;

  constructor(private readonly parts: DeliveryParts) {
    this.tenants = new KeyTenants(parts.segments.folder, parts.connection, parts.messages);
  }

  isDue(): boolean {
    if (performance.now() < this.restUntil) return false;
    return this.parts.writer.writtenAt > this.began || performance.now() - this.began >= POLL.idle;
  }

  /** Has the next pass try every tenant. */
  endRests(): void {
    this.held.clear();
    this.restUntil = 0;
  }

  async run({ signal, report }: Run): Promise<void> {
    const { held } = this;
    let outage: Error | undefined;
    let hasBacklog: boolean;
    const work = async (turns: Iterable<[string | undefined, Segment[]]>): Promise<void> => {
      for (const [tenant, segments] of turns) {
        if (outage) return;
        try {
          if (!(await this.takeTurn(segments, signal))) hasBacklog = true;
        } catch (error) {
          this.obstacle = error as Error;
          const until = performance.now() + REST;
          if (isOfOneTenant(error)) held.set(tenant, { until, problem: messageOf(error) });
          else outage = this.obstacle;
          if (outage instanceof ServiceRefusedError) this.restUntil = until;
        }
      }
    };
    do {
      hasBacklog = false;
      const turns = (
        await this.findTurns(signal).catch((error: Error) => {
          this.obstacle = error;
          if (error instanceof ServiceRefusedError) this.restUntil = performance.now() + REST;
          throw error;
        })
      ).entries();
      await Promise.all(Array.from({ length: TENANTS_AT_ONCE }, () => work(turns)));
    } while (hasBacklog && !outage);
    for (const { problem } of held.values()) report(`${this.failure}: ${problem}`);
    if (outage) throw outage;
    if (held.size === 0) this.obstacle = undefined;
  }

  /** The segments of each tenant that is not resting. */
  private async findTurns(signal: AbortSignal): Promise<Map<string | undefined, Segment[]>> {
    this.began = performance.now();
    for (const [tenant, { until }] of this.held) if (until <= this.began) this.held.delete(tenant);
    const byTenant = new Map<string | undefined, Segment[]>();
    for (const listed of await this.parts.segments.list()) {
      const tenant = await this.tenants.of(listed, { timeout: TIMEOUT, signal });
      const segment = { ...listed, tenant };
      if (!this.held.has(tenant) && !byTenant.get(tenant)?.push(segment)) byTenant.set(tenant, [segment]);
    }
    return byTenant;
  }

  /** False if the turn ended before the segments did. */
  private async takeTurn(segments: Segment[], signal: AbortSignal): Promise<boolean> {
    const end = performance.now() + TURN;
    for (const segment of segments) {
      if (performance.now() > end) return false;
      await this.deliver(segment, signal);
    }
    return true;
  }

  private async deliver({ name, tenant }: Segment, signal: AbortSignal): Promise<void> {
    const { segments, connection, messages, writer } = this.parts;
    const refused: { code: string; message: string; [more: string]: unknown }[] = [];
    const groups: Group[] = [];
    for (const line of (await segments.seal(name)) ?? []) {
      const group = readLine(line);
      if (group) groups.push(group);
      else
        refused.push({
          tenant,
          code: 'torn_write',
          message:
            'The line is not whole. A crash cut a write that was never acknowledged, or the file was damaged later',
          line,
        });
    }
    let storedIn: string | undefined;
    while (groups.length > 0) {
      const batch = groups.splice(0, countFitting(groups) || 1);
      await postGroups(connection, batch, { tenant, timeout: TIMEOUT, signal }, ({ events }, outcome) => {
        if (!(outcome instanceof Error)) return void (storedIn = outcome[0]?.tenant);
        const event: unknown = JSON.parse(events[0]?.text ?? '');
        refused.push({ tenant, code: outcome.code, message: outcome.message, event });
      });
    }
    if (tenant === undefined && storedIn) await this.tenants.noteOwn(storedIn);
    if (refused[0]) {
      const path = await segments.keepRefused(name, refused);
      messages.error(
        `Spooled audit events were not stored: ${refused.length} are kept in ${path}. The first: ${refused[0].message}`,
      );
    }
    await segments.remove(name);
    writer.noteRemoval();
  }
}
