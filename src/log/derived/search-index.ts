import { seqRange } from '../read/conditions.js';
import type { Extent } from '../read/lookups.js';
import type { Span } from '../spans.js';
import { Derivation, type Mismatch } from './derivation.js';
import { ALTERED, type DerivedHead } from './derived-rows.js';
import {
  ALL_BLOCKS,
  BLOCK,
  BLOCKS,
  blocksIn,
  BUCKETS_A_SLICE,
  forEachBucket,
  SEGMENT,
  SegmentBits,
  SLICES,
} from './grams.js';

export interface SearchHead extends DerivedHead {
  /** The index holds nothing of the events before this position. */
  first: number;
}

export const SEARCH_INDEX = 'caseless search index';
/** Only an earlier release builds and reads this one, which knows no letter but ASCII's. */
export const RETIRED_SEARCH_INDEX = 'search index';

const MAX_BUCKETS = 24;
const SEGMENTS_A_QUERY = 32;
const EVERY_SLICE = Array.from({ length: SLICES }, (_, at) => at);

const segmentOf = (seq: number): number => Math.floor(seq / SEGMENT);
const partOf = (segment: number): string => String(segment).padStart(10, '0');
const nameOf = (segment: number, slice: number): string => `${partOf(segment)}/${slice}`;

/** Some of the terms' buckets. Neighbouring grams tend to occur together, so those far apart come first. */
function bucketsOf(terms: string[]): number[] {
  const all: number[] = [];
  for (const term of terms) forEachBucket(term, (bucket) => all.push(bucket));
  const stride = Math.ceil(all.length / 4);
  const spread = all
    .reverse()
    .map((bucket, at) => ({ bucket, turn: at % stride }))
    .sort((a, b) => a.turn - b.turn);
  return [...new Set(spread.map(({ bucket }) => bucket))].slice(0, MAX_BUCKETS);
}

function addBlocks(stretches: Span[], segment: number, blocks: bigint): number {
  let added = 0;
  for (let block = 0; block < BLOCKS; block++) {
    if (((blocks >> BigInt(block)) & 1n) === 0n) continue;
    const from = segment * SEGMENT + block * BLOCK;
    const last = stretches.at(-1);
    if (last?.[1] === from && from - last[0] < SEGMENT) last[1] += BLOCK;
    else stretches.push([from, from + BLOCK]);
    added += BLOCK;
  }
  return added;
}

/** Tells which blocks of one tenant's events may hold a text. It never rules out a block that does. */
export class SearchIndex extends Derivation<SearchHead> {
  /** Where an event with all of these terms could be. Undefined if that is more than `most` positions. */
  async locate(
    head: SearchHead,
    terms: string[],
    most: number,
    signal?: AbortSignal,
  ): Promise<Span[] | undefined> {
    const buckets = bucketsOf(terms);
    if (buckets.length === 0) return undefined;
    const stretches: Span[] = [];
    const end = segmentOf(head.through);
    let positions = 0;
    for (let from = segmentOf(head.first); from < end; from += SEGMENTS_A_QUERY) {
      const segments = Array.from({ length: Math.min(SEGMENTS_A_QUERY, end - from) }, (_, at) => from + at);
      for (const [segment, blocks] of await this.narrow(head, segments, buckets, signal))
        positions += addBlocks(stretches, segment, blocks);
      if (positions > most) return undefined;
    }
    return stretches;
  }

  async grow(head: SearchHead, { size }: Extent): Promise<SearchHead | undefined> {
    const segment = segmentOf(head.through);
    const through = (segment + 1) * SEGMENT;
    if (through > size) return undefined;
    await this.build(head, segment);
    return { ...head, through };
  }

  async mend(head: SearchHead, { first }: Extent): Promise<SearchHead | undefined> {
    const isIndexed = (segment: number): boolean =>
      segment >= segmentOf(first) && segment < segmentOf(head.through);
    if (head.first < first) {
      await this.rows.remove('', partOf(segmentOf(first)));
      if (isIndexed(segmentOf(first))) await this.build(head, segmentOf(first));
      return { ...head, first };
    }
    for (const part of this.broken) {
      this.broken.delete(part);
      if (!isIndexed(Number(part))) continue;
      await this.build(head, Number(part));
      return head;
    }
    return undefined;
  }

  async *check(head: SearchHead, { first }: Extent, from: number, to: number): AsyncGenerator<Mismatch> {
    if (head.first > first && from <= first && first < to) yield { seq: first, part: 'head' };
    const end = Math.min(to, segmentOf(head.through) * SEGMENT);
    for (let segment = segmentOf(Math.max(from, first)); segment * SEGMENT < end; segment++) {
      const seq = Math.max(segment * SEGMENT, first);
      if (seq < from) continue;
      // The rows are read before the events. A purge or an erasure in between then only leaves spare bits.
      const names = EVERY_SLICE.map((slice) => nameOf(segment, slice));
      const stored = await this.rows.read(head.generation, names);
      const needed = await this.bitsOf(segment);
      const isSound = (slice: number): boolean => {
        const text = stored.get(nameOf(segment, slice));
        if (typeof text !== 'string') return text !== ALTERED;
        const bits = Buffer.from(text, 'base64');
        return needed.slice(slice).every((byte, at) => (byte & ~(bits[at] ?? 0)) === 0);
      };
      if (!EVERY_SLICE.every(isSound)) yield { seq, part: partOf(segment) };
    }
  }

  protected empty(head: DerivedHead): SearchHead {
    return { ...head, first: head.through };
  }

  protected isShaped({ first }: SearchHead): boolean {
    return Number.isSafeInteger(first);
  }

  /** Reads one bucket at a time, and only for the segments that still have a block left. */
  private async narrow(
    head: SearchHead,
    segments: number[],
    buckets: number[],
    signal?: AbortSignal,
  ): Promise<Map<number, bigint>> {
    const left = new Map(segments.map((segment) => [segment, ALL_BLOCKS]));
    for (const bucket of buckets) {
      const slice = Math.floor(bucket / BUCKETS_A_SLICE);
      const names = [...left.keys()].map((segment) => nameOf(segment, slice));
      const texts = await this.rows.read(head.generation, names, signal);
      for (const [segment, before] of left) {
        const text = this.usable(partOf(segment), texts.get(nameOf(segment, slice)));
        const blocks = text === undefined ? before : before & blocksIn(text, bucket);
        if (blocks === 0n) left.delete(segment);
        else left.set(segment, blocks);
      }
    }
    return left;
  }

  private async bitsOf(segment: number): Promise<SegmentBits> {
    const bits = new SegmentBits();
    const where = seqRange(segment * SEGMENT, (segment + 1) * SEGMENT);
    for await (const rows of this.parts.finder.slices({ tenant: this.tenant, where, order: 'log' }))
      for (const row of rows) bits.add(row, this.name === SEARCH_INDEX);
    return bits;
  }

  private async build({ generation }: SearchHead, segment: number): Promise<void> {
    const bits = await this.bitsOf(segment);
    const slices = EVERY_SLICE.map((at) => [nameOf(segment, at), bits.slice(at).toString('base64')] as const);
    await this.rows.write(generation, new Map(slices));
  }
}
