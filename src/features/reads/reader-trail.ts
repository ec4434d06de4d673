import { hash } from 'node:crypto';
import { hasCode } from '../../event/errors.js';
import type { Actor, AuditEventInput } from '../../event/event.js';
import { newEventId, readUuid } from '../../event/identifiers.js';
import type { Attribution } from '../../log/attribution.js';
import type { EventReader } from '../../log/read/event-reader.js';
import { partsOf } from '../../log/read/event-rows.js';
import type { Positions } from '../../log/verify/ledger.js';
import { Mutex } from '../../runtime/mutex.js';
import type { LogParts } from '../log-parts.js';
import { keyOf, LOG_READ, type Read, type ReadDetails, ReadFold } from './read-fold.js';

export type TrailParts = LogParts<'reader' | 'writer'>;

/** In milliseconds: how long after a recorded read the reader's further ones are folded. */
const WINDOW = 60_000;
/** A reader who is silent for this long starts afresh. */
const IDLE = 3_600_000;
/** After this many events in a row that only repeat earlier reads of an unchanged log, such reads are held back. */
const MAX_REPEATS = 3;
const MAX_KNOWN = 100;
/** What the record of a read can cause by itself. */
const ECHOES = [LOG_READ, 'audit_alert', 'audit_webhook_set_aside', 'audit_webhook_cut_down'];
/** What a poller moves on with each request. */
const MOVING = ['after_seq', 'since', 'until', 'end', 'recorded_since', 'recorded_until'];

const ONE = { limit: 1, offset: 0, total: false };

async function isQuietAfter(reader: EventReader, tenant: string, after_seq: number): Promise<boolean> {
  const { data } = await reader.query({ tenant }, { after_seq, exclude: ECHOES }, { ...ONE, order: 'log' });
  return data.length === 0;
}

/**
 * Whether a read only goes on from the reader's last recorded one, with nothing new to see. A command has no memory
 * of its earlier runs, so a script that polls until it finds nothing would otherwise always find its own record.
 */
export async function isIdlePoll(reader: EventReader, read: Read, by: Attribution): Promise<boolean> {
  const { tenant } = by;
  const { name } = by.actor as Actor;
  if (read.filters.after_seq === undefined) return false;
  const filter = { event_type: [LOG_READ], actor: name ?? 'system' };
  const { data } = await reader.query({ tenant }, filter, { ...ONE, limit: MAX_KNOWN, order: 'desc' });
  const last = data.find(({ actor, details }) => {
    const [earlier] = (details as Partial<ReadDetails>).reads ?? [];
    return (
      earlier !== undefined &&
      actor.type === 'system' &&
      actor.name === name &&
      keyOf(earlier, ['after_seq']) === keyOf(read, ['after_seq']) &&
      Number(earlier.filters.after_seq) <= Number(read.filters.after_seq)
    );
  });
  return last !== undefined && (await isQuietAfter(reader, tenant, last.seq));
}

/**
 * One reader's reads of one log. The first is recorded at once, and those of the next minute as one event at its end.
 * That alone would let a poller, or whatever reads in answer to each event, fill an idle log for ever. So reads that
 * keep repeating while nothing else happens are only counted, until something does, or the reader or the process stops.
 */
export class ReaderTrail {
  private readonly mutex = new Mutex();
  private fold: ReadFold | undefined;
  /** Kept until the fold is stored, so that a retry cannot store it twice. */
  private foldId: string | undefined;
  private windowEnd = 0;
  private readAt = performance.now();
  /** The position of the reader's last record. */
  private seq = -1;
  private repeats = 0;
  private isHeld = false;
  private hasNewRead = false;
  private readonly known = new Set<string>();

  constructor(
    private readonly parts: TrailParts,
    public by: Attribution,
  ) {}

  /** Whether there are reads that no event has yet, and that are not held back. */
  get isPending(): boolean {
    return this.fold !== undefined && !this.isHeld;
  }

  get isDue(): boolean {
    return this.fold !== undefined && performance.now() >= this.windowEnd;
  }

  get isIdle(): boolean {
    return performance.now() - this.readAt > IDLE;
  }

  /** Resolves once the read is recorded, or counted for a later record. */
  add(read: Read, by: Attribution): Promise<void> {
    return this.mutex.run(async () => {
      const isRepeat = await this.remember(read);
      if (this.fold && (this.isDue || (this.isHeld && !isRepeat))) await this.endWindow(isRepeat);
      this.readAt = performance.now();
      this.hasNewRead ||= !isRepeat;
      if (performance.now() >= this.windowEnd) {
        this.by = by;
        const isQuiet = await this.isQuiet();
        this.isHeld = isQuiet && this.repeats >= MAX_REPEATS;
        if (!this.isHeld) await this.write({ details: new ReadFold().add(read).details() }, by, isQuiet);
        this.windowEnd = performance.now() + WINDOW;
        if (!this.isHeld) return;
      }
      (this.fold ??= new ReadFold()).add(read);
    });
  }

  /** Records the folded reads if their minute is over, unless they are held back. */
  flushIfDue(): Promise<void> {
    return this.mutex.run(async () => (this.isDue ? this.endWindow(!this.isIdle) : undefined));
  }

  flush(): Promise<void> {
    return this.mutex.run(() => this.endWindow(false));
  }

  /** Whether the reader has made this read before. To fetch a read's own record counts as that too. */
  private async remember(read: Read): Promise<boolean> {
    const key = hash('sha256', keyOf(read, MOVING), 'base64');
    if (this.known.has(key)) return true;
    const id = readUuid(String(read.filters.id));
    const row = id && (await this.parts.reader.findRow({ tenant: this.by.tenant }, id));
    if (row && ECHOES.includes(row.event_type)) return true;
    if (this.known.size === MAX_KNOWN) this.known.clear();
    this.known.add(key);
    return false;
  }

  private async isQuiet(): Promise<boolean> {
    return (
      !this.hasNewRead && this.seq >= 0 && (await isQuietAfter(this.parts.reader, this.by.tenant, this.seq))
    );
  }

  private async endWindow(mayHold: boolean): Promise<void> {
    const { fold, by } = this;
    if (!fold) return;
    const isQuiet = mayHold && (await this.isQuiet());
    this.isHeld = isQuiet && this.repeats >= MAX_REPEATS && !this.foldId;
    if (this.isHeld) {
      this.windowEnd = performance.now() + WINDOW;
      return;
    }
    // An erasure, which may have run in another process, could not reach what was only in this one's memory.
    const erasures = await this.erasuresSince();
    const isErased = erasures.some(({ actor }) => actor.includes(this.seq));
    const reader = isErased ? { tenant: by.tenant, actor: { type: (by.actor as Actor).type } } : by;
    this.windowEnd = 0;
    this.foldId ??= newEventId();
    try {
      await this.write({ id: this.foldId, details: fold.details(erasures.length > 0) }, reader, isQuiet);
    } catch (error) {
      if (!hasCode(error, 'id_conflict')) throw error;
    }
    this.fold = this.foldId = undefined;
  }

  private async erasuresSince(): Promise<Positions[]> {
    const found: Positions[] = [];
    const filter = { event_type: ['audit_erase'], after_seq: this.seq };
    for await (const rows of this.parts.reader.matches({ tenant: this.by.tenant }, filter, { order: 'log' }))
      for (const row of rows) found.push({ actor: [], content: [], ...partsOf(row).details });
    return found;
  }

  private async write(
    record: Pick<AuditEventInput, 'id'> & { details: ReadDetails },
    by: Attribution,
    isQuiet: boolean,
  ): Promise<void> {
    this.seq = (await this.parts.writer.recordOwn({ event_type: LOG_READ, ...record }, by)).seq;
    this.repeats = isQuiet ? this.repeats + 1 : 0;
    this.hasNewRead = false;
  }
}
