// The search index's format. It is a Bloom filter for each block of events, stored by bit position so that a search
// reads only the bits of its term (a bit-sliced signature file). A changed number here needs a new name for the index.
import { caseless, hasStandIn } from '../../event/query/caseless.js';
import { type EventRow, SEARCHED_COLUMNS } from '../../repository/rows.js';

export const BLOCK = 128;
/** A segment's blocks. Each bucket has one bit for each of them. */
export const BLOCKS = 64;
export const SEGMENT = BLOCK * BLOCKS;
const BUCKET_BYTES = BLOCKS / 8;
const BUCKET_BITS = 15;
/** A segment is stored as this many rows, each with an equal run of the buckets. */
export const SLICES = 64;
export const BUCKETS_A_SLICE = 2 ** BUCKET_BITS / SLICES;

/** Calls `take` with the bucket of each run of four ASCII characters, in lower case. */
export function forEachBucket(text: string, take: (bucket: number) => void): void {
  let gram = 0;
  let run = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    run = code < 128 ? run + 1 : 0;
    gram = (gram << 8) | (code >= 65 && code <= 90 ? code + 32 : code & 127);
    if (run >= 4) take(Math.imul(gram, 0x9e3779b1) >>> (32 - BUCKET_BITS));
  }
}

/** For each bucket, which blocks of a segment have a gram that falls in it. */
export class SegmentBits {
  private readonly bits = Buffer.alloc(2 ** BUCKET_BITS * BUCKET_BYTES);

  /** With `isCaseless`, a text such as `Straße` also has the grams of `strasse`. */
  add(row: EventRow, isCaseless: boolean): void {
    const { bits } = this;
    const block = Math.floor((row.seq % SEGMENT) / BLOCK);
    const [byte, bit] = [block >> 3, 1 << (block & 7)];
    const set = (bucket: number): void => {
      const at = bucket * BUCKET_BYTES + byte;
      bits[at] = (bits[at] as number) | bit;
    };
    for (const column of SEARCHED_COLUMNS) {
      const text = String(row[column] ?? '');
      forEachBucket(text, set);
      if (isCaseless && hasStandIn(text)) forEachBucket(caseless(text), set);
    }
  }

  slice(at: number): Buffer {
    const length = BUCKETS_A_SLICE * BUCKET_BYTES;
    return this.bits.subarray(at * length, (at + 1) * length);
  }
}

export const ALL_BLOCKS = 2n ** BigInt(BLOCKS) - 1n;

/** The blocks that have a bucket, one bit each, from the stored slice that holds it. */
export const blocksIn = (slice: string, bucket: number): bigint =>
  Buffer.from(slice, 'base64').readBigUInt64LE((bucket % BUCKETS_A_SLICE) * BUCKET_BYTES);
