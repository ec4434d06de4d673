import { messageOf } from '../../../event/errors.js';
import type { Advance, Gap } from '../../../log/follow/log-follower.js';
import { toEvent } from '../../../log/read/event-rows.js';
import type { EventRow } from '../../../repository/rows.js';
import { isAhead } from '../../../runtime/clock.js';
import { pause } from '../../../runtime/deadline.js';
import { MAX_RETRY_AFTER } from '../../../runtime/retry-after.js';
import type { Run } from '../../../runtime/task.js';
import type { LogParts } from '../../log-parts.js';
import { formatOf } from '../formats/webhook-formats.js';
import { filterOf, type Webhook } from '../webhook-definition.js';
import { DELIVERY } from '../webhook.setting.js';
import type { Webhooks } from '../webhooks.js';
import { BatchSender, Gone, Held, type Route } from './batch-sender.js';
import type { Delivery } from './delivery-state.js';
import type { Poster } from './http-post.js';
import { type Item, itemOf, postItems } from './webhook-request.js';

const BACKOFF = { first: 1000, max: 300_000 };
/** Long enough for every replica to see that a webhook was disabled. */
const WAIT_WHEN_GONE = 5000;
/** A round ends after this long, so that a changed or deleted webhook is noticed. */
const ROUND = 3000;
/** At most this many milliseconds of deliveries are repeated after a crash. */
const SAVE_EVERY = 250;

export type SenderParts = LogParts<'config' | 'reader' | 'follower' | 'writer' | 'signedRows' | 'messages'>;

/** Empties `rows`, so that an event is not held in two forms. */
const takeItems = (rows: EventRow[], webhook: Webhook, { config }: SenderParts): Item[] =>
  rows.splice(0).map((row) => itemOf(webhook, toEvent(row), config.catalogue));

function withoutFailure({ failures, last_error, next_attempt_at, ...kept }: Delivery): Delivery {
  return kept;
}

/** A failure that is dated in the future was noted by a wrong clock, and so was the end of its back-off. */
const isMisdated = ({ last_error }: Delivery): boolean => isAhead(Date.parse(last_error?.at ?? ''));

const isBackingOff = (delivery: Delivery): boolean =>
  Date.parse(delivery.next_attempt_at ?? '') > Date.now() && !isMisdated(delivery);

function waitAfter(error: unknown, failures: number): number {
  if (error instanceof Gone) return WAIT_WHEN_GONE;
  const { min = 0, max = BACKOFF.max } = error instanceof Held ? error.wait : {};
  const backoff = BACKOFF.first * 2 ** Math.min(failures - 1, 20) * (0.75 + Math.random() / 4);
  return Math.max(Math.min(backoff, max), Math.min(min, MAX_RETRY_AFTER));
}

/** Delivers one webhook's events, in order and at least once, while this replica holds its lease. */
export class WebhookSender {
  /** The definition as last reviewed. Undefined once it is no longer in force. */
  webhook: Webhook | undefined;
  /** Positions not yet delivered, as last seen. */
  private lag = 0;
  /** The events among them that it will send, as counted when it last had to wait. */
  private backlog = Infinity;
  /** The state in which the last round found nothing to send. Undefined during a round, and if it left work. */
  private seen: Delivery | undefined;
  /** Whether the log may have grown since the last round began. */
  private hasNews = false;
  private state: Delivery = { cursor: -1 };
  private saved = { cursor: -1, at: 0 };
  private batches: BatchSender | undefined;
  private answeredAt = -Infinity;

  constructor(
    private readonly parts: SenderParts,
    private readonly webhooks: Webhooks,
    private readonly poster: Poster,
    private readonly name: string,
  ) {}

  get waiting(): number {
    return Math.min(this.lag, this.backlog);
  }

  /** Whether events may be waiting, also behind a back-off. */
  get isBehind(): boolean {
    return (
      this.webhook !== undefined && (this.hasNews || !this.seen || (this.webhook.enabled && this.lag > 0))
    );
  }

  /** Whether a run now may have something to do. */
  get isDue(): boolean {
    return this.isBehind && (this.hasNews || !this.seen || !isBackingOff(this.seen));
  }

  assign(webhook: Webhook | undefined): void {
    this.webhook = webhook;
    this.hasNews = true;
  }

  /** Delivers all that is due. */
  async run(run: Run): Promise<void> {
    let hasMore = true;
    while (hasMore && this.webhook && !run.signal.aborted) {
      this.hasNews = false;
      this.seen = undefined;
      hasMore = await this.round(this.webhook, run);
      if (hasMore) this.backlog = Infinity;
    }
    const { webhook, seen, lag } = this;
    const isHeldUp = webhook?.enabled && seen && lag > 0 && !run.signal.aborted;
    this.backlog = isHeldUp ? (await this.webhooks.backlogs.of(webhook, seen.cursor)).lag : Infinity;
  }

  /** Resolves to whether there is more to deliver at once. */
  private async round(webhook: Webhook, run: Run): Promise<boolean> {
    const size = await this.parts.reader.size(webhook.tenant);
    const isDue = (delivery: Delivery): boolean => {
      this.lag = Math.max(0, size - 1 - delivery.cursor);
      const isWaiting = webhook.enabled && this.lag > 0 && !isBackingOff(delivery);
      if (!isWaiting) this.seen = delivery;
      return isWaiting;
    };
    if (!isDue(await this.webhooks.delivery(webhook)) || !(await run.mayGoOn())) return false;
    this.state = await this.webhooks.delivery(webhook);
    // What was learnt of the receiver holds only for one definition, and while nobody else moves the cursor.
    if (
      !this.batches ||
      this.batches.webhook.revision !== webhook.revision ||
      this.saved.cursor !== this.state.cursor
    )
      this.batches = new BatchSender(webhook, this.parts.config.catalogue);
    this.saved = { cursor: this.state.cursor, at: performance.now() };
    if (!isDue(this.state)) return false;
    if (isMisdated(this.state)) {
      this.parts.messages.warn(
        `Webhook ${this.name} is tried again now: its last failure is dated ${this.state.last_error?.at}, by a clock that was ahead of this one`,
      );
    }
    let gone: Gone | undefined;
    try {
      await this.deliver(this.batches, size, run);
    } catch (error) {
      if (!run.signal.aborted) this.noteFailure(error);
      if (error instanceof Gone) gone = error;
    }
    const isSaved = await this.save();
    if (gone) await this.webhooks.disable(webhook, gone.message);
    return isSaved && isDue(this.state);
  }

  private async deliver(batches: BatchSender, size: number, run: Run): Promise<void> {
    const { webhook } = batches;
    const route = this.routeOf(webhook, size, run);
    // The deadline counts from the first advance, which may itself take longer than a round.
    let deadline: number | undefined;
    const mayGoOn = async (): Promise<boolean> =>
      performance.now() <= (deadline ??= performance.now() + ROUND) &&
      (await run.mayGoOn()) &&
      (performance.now() - this.saved.at < SAVE_EVERY || (await this.save()));
    for await (const { rows, through, gap } of this.read(webhook, this.state.cursor, size)) {
      if (gap) await this.reportGap(webhook, gap);
      let items = takeItems(rows, webhook, this.parts);
      while (items.length > 0) {
        if (!(await mayGoOn())) return;
        items = items.slice(await batches.send(items, route));
      }
      this.state = { ...this.state, cursor: through };
      if (through < size - 1 && !(await mayGoOn())) return;
    }
    // Nothing waits any more, even if the event that failed was skipped or no longer matches.
    this.state = withoutFailure(this.state);
  }

  private read(webhook: Webhook, after: number, below: number): AsyncIterable<Advance> {
    return this.parts.follower.read({ tenant: webhook.tenant }, filterOf(webhook), { after, below });
  }

  /** Looks ahead of the cursor. A gap is reported when the cursor itself reaches it. */
  private async *itemsAfter(webhook: Webhook, seq: number, size: number, run: Run): AsyncGenerator<Item> {
    for await (const { rows } of this.read(webhook, seq, size)) {
      run.signal.throwIfAborted();
      yield* takeItems(rows, webhook, this.parts);
    }
  }

  private routeOf(webhook: Webhook, size: number, run: Run): Route {
    return {
      post: async (items) => {
        const wait = this.answeredAt + (formatOf(webhook).spacing ?? 0) - performance.now();
        if (wait > 0) await pause(wait, run.signal);
        if (!(await run.mayGoOn())) throw new Error('another replica has taken over');
        return postItems(this.poster, webhook, items, run.signal).finally(() => {
          this.answeredAt = performance.now();
        });
      },
      itemsAfter: (seq) => this.itemsAfter(webhook, seq, size, run),
      eventOf: async ({ id }) => {
        const row = await this.parts.reader.findRow({ tenant: webhook.tenant }, id);
        return row ? toEvent(row) : undefined;
      },
      record: (what, item, reason) => this.reportShortfall(webhook, what, item, reason),
      pass: ({ seq }) => {
        this.state = {
          ...withoutFailure(this.state),
          cursor: seq,
          last_delivered_at: new Date().toISOString(),
        };
      },
    };
  }

  private async reportShortfall(
    webhook: Webhook,
    what: 'set_aside' | 'cut_down',
    item: Item,
    reason: string,
  ): Promise<void> {
    const details = { seq: item.seq, event_id: item.id, reason };
    // A receiver that refused such records too would otherwise be sent one after another for ever.
    if (!/^audit_webhook_(set_aside|cut_down)$/.test(item.type))
      await this.recordLoss(webhook, what, details);
    this.parts.messages.warn(`Webhook ${this.name} ${what.replace('_', ' ')} event ${item.seq}: ${reason}`);
    this.state = { ...this.state, [`last_${what}`]: { at: new Date().toISOString(), ...details } };
  }

  private async reportGap(webhook: Webhook, { first, last }: Gap): Promise<void> {
    await this.recordLoss(webhook, 'gap', { first, last });
    this.parts.messages.error(
      `Webhook ${this.name} missed positions ${first} to ${last}: a purge overtook it`,
    );
    this.state = { ...this.state, cursor: last, last_gap: { at: new Date().toISOString(), first, last } };
  }

  private async recordLoss(
    { tenant, id }: Webhook,
    what: 'set_aside' | 'cut_down' | 'gap',
    details: object,
  ): Promise<void> {
    const resource = { type: 'webhook', id };
    await this.parts.writer.recordOwn(
      { event_type: `audit_webhook_${what}`, result: 'error', resource, details },
      { tenant },
    );
  }

  private noteFailure(error: unknown): void {
    const failures = (this.state.failures ?? 0) + 1;
    const message = messageOf(error);
    if (message !== this.state.last_error?.message)
      this.parts.messages.warn(`Webhook ${this.name} is failing: ${message}`);
    const now = Date.now();
    this.state = {
      ...this.state,
      failures,
      last_error: { at: new Date(now).toISOString(), message },
      next_attempt_at: new Date(now + waitAfter(error, failures)).toISOString(),
    };
  }

  /** Stores the delivery state. False if an admin or another replica has moved the cursor, which then stays. */
  private async save(): Promise<boolean> {
    const expected = this.saved.cursor;
    const written = await this.parts.signedRows.update<Delivery>(DELIVERY, this.name, (stored) =>
      (stored?.cursor ?? expected) === expected ? this.state : undefined,
    );
    if (written) this.saved = { cursor: written.cursor, at: performance.now() };
    return written !== undefined;
  }
}
