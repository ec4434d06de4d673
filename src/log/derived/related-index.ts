import { relatedOf } from '../../event/event.js';
import type { Position } from '../../event/query/cursor.js';
import type { About } from '../../event/query/filter.js';
import { seqRange } from '../read/conditions.js';
import { partsOf } from '../read/event-rows.js';
import type { Extent } from '../read/lookups.js';
import { positionOf } from '../read/row-finder.js';
import { Derivation, type Mismatch } from './derivation.js';
import { ALTERED, type DerivedHead } from './derived-rows.js';
import {
  bucketOf,
  covers,
  encode,
  hashOf,
  MAX_BUCKETS,
  MAX_POSTINGS,
  positionsIn,
  type Posting,
  type Segment,
  SEGMENT_LENGTH,
  segmentFor,
} from './postings.js';

export interface RelatedHead extends DerivedHead {
  /** The index holds nothing of the events before this position. */
  first: number;
  /** In order. No event between them has `related`. */
  segments: Segment[];
}

const HAS_RELATED = { mayContain: '"related":[{' };
const ROWS_A_WRITE = 128;

const partOf = (from: number): string => String(from).padStart(12, '0');
/** The name has all that the row's content depends on, so that two processes never write different rows under it. */
const nameOf = ([from, to, buckets]: Segment, bucket: number): string =>
  `${partOf(from)}/${to}/${buckets}/${bucket}`;

/** Tells which of one tenant's events may have a resource in `related`, and their times. It leaves none out. */
export class RelatedIndex extends Derivation<RelatedHead> {
  override readonly yieldsToWriters = true;

  /** For each segment, the events that may name the resource. Undefined where the segment must be scanned. */
  async lookUp(
    { generation }: RelatedHead,
    segments: Segment[],
    about: About,
    signal?: AbortSignal,
  ): Promise<(Position[] | undefined)[]> {
    const hash = hashOf(generation, about);
    const rowOf = (segment: Segment): string => nameOf(segment, bucketOf(segment, hash));
    const texts = await this.rows.read(generation, segments.map(rowOf), signal);
    return segments.map((segment) => {
      const text = this.usable(partOf(segment[0]), texts.get(rowOf(segment)));
      return text === undefined ? undefined : positionsIn(segment, text, hash);
    });
  }

  async grow(head: RelatedHead, { size }: Extent): Promise<RelatedHead | undefined> {
    const from = head.through;
    let through = from + SEGMENT_LENGTH;
    if (through > size) return undefined;
    const postings: Posting[] = [];
    for await (const ofEvent of this.postingsByEvent(head, from, through)) {
      postings.push(...ofEvent);
      if (postings.length < MAX_POSTINGS) continue;
      through = (ofEvent[0] as Posting).seq + 1;
      break;
    }
    if (postings.length === 0) return { ...head, through };
    const segment = segmentFor(from, through, postings);
    await this.store(head, segment, postings);
    return { ...head, through, segments: [...head.segments, segment] };
  }

  async mend(head: RelatedHead, { first }: Extent): Promise<RelatedHead | undefined> {
    if (head.first < first) {
      const segments = head.segments.filter(([, to]) => to > first);
      const [oldest] = segments;
      await this.rows.remove('', partOf(oldest?.[0] ?? Math.max(first, head.through)));
      if (oldest && oldest[0] < first) await this.store(head, oldest, await this.postingsOf(head, oldest));
      return { ...head, first, segments };
    }
    for (const part of this.broken) {
      this.broken.delete(part);
      const segment = head.segments.find(([from]) => partOf(from) === part);
      if (!segment) continue;
      await this.store(head, segment, await this.postingsOf(head, segment));
      return head;
    }
    return undefined;
  }

  async *check(head: RelatedHead, { first }: Extent, from: number, to: number): AsyncGenerator<Mismatch> {
    let end = 0;
    for (const segment of [...head.segments, undefined]) {
      const gapEnd = Math.min(segment?.[0] ?? head.through, to);
      for (let at = Math.max(end, from, first); at < gapEnd; at += SEGMENT_LENGTH) {
        const { value } = await this.postingsByEvent(head, at, Math.min(at + SEGMENT_LENGTH, gapEnd)).next();
        if (value?.[0]) yield { seq: value[0].seq, part: 'head' };
      }
      if (!segment) return;
      end = segment[1];
      const seq = Math.max(segment[0], first);
      if (seq >= from && seq < Math.min(to, end) && !(await this.isSound(head, segment)))
        yield { seq, part: partOf(segment[0]) };
    }
  }

  protected empty(head: DerivedHead): RelatedHead {
    return { ...head, first: head.through, segments: [] };
  }

  protected isShaped({ first, through, segments }: RelatedHead): boolean {
    const isSegment = (segment: Segment, at: number): boolean => {
      if (!Array.isArray(segment) || segment.length !== 5 || !segment.every(Number.isSafeInteger))
        return false;
      const [from, to, buckets] = segment;
      const isInOrder = from >= (segments[at - 1]?.[1] ?? 0) && from < to && to <= through;
      return isInOrder && to - from <= SEGMENT_LENGTH && buckets > 0 && buckets <= MAX_BUCKETS;
    };
    return Number.isSafeInteger(first) && Array.isArray(segments) && segments.every(isSegment);
  }

  private async isSound(head: RelatedHead, segment: Segment): Promise<boolean> {
    const [, , length, earliest, latest] = segment;
    // The rows are read before the events. A purge in between then only leaves spare postings.
    const names = Array.from({ length }, (_, bucket) => nameOf(segment, bucket));
    const stored = await this.rows.read(head.generation, names);
    const postings = await this.postingsOf(head, segment);
    return (
      postings.every(({ event_time }) => event_time >= earliest && event_time <= latest) &&
      encode(segment, postings).every((needed, bucket) => {
        const text = stored.get(nameOf(segment, bucket));
        // A reader scans for a missing row, so that hides nothing.
        return typeof text === 'string' ? covers(text, needed) : text !== ALTERED;
      })
    );
  }

  /** For each event at `from <= seq < to` that has any, in order. */
  private async *postingsByEvent(
    { generation }: RelatedHead,
    from: number,
    to: number,
  ): AsyncGenerator<Posting[], undefined> {
    const where = [...seqRange(from, to), HAS_RELATED];
    for await (const rows of this.parts.finder.slices({ tenant: this.tenant, where, order: 'log' })) {
      for (const row of rows) {
        const hashes = new Set(relatedOf(partsOf(row).resource).map((each) => hashOf(generation, each)));
        const { seq, event_time } = positionOf(row);
        if (hashes.size > 0) yield [...hashes].map((hash) => ({ hash, seq, event_time }));
      }
    }
  }

  private async postingsOf(head: RelatedHead, [from, to]: Segment): Promise<Posting[]> {
    const postings: Posting[] = [];
    for await (const ofEvent of this.postingsByEvent(head, from, to)) postings.push(...ofEvent);
    return postings;
  }

  /** Empty buckets are stored too, so that a missing row is never taken for one. */
  private async store({ generation }: RelatedHead, segment: Segment, postings: Posting[]): Promise<void> {
    const rows = encode(segment, postings).map(
      (bytes, at) => [nameOf(segment, at), bytes.toString('base64')] as const,
    );
    while (rows.length > 0) await this.rows.write(generation, new Map(rows.splice(0, ROWS_A_WRITE)));
  }
}
