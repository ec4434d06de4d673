import { createHash, randomBytes } from 'node:crypto';
import { pipeline, Readable } from 'node:stream';
import { createGzip } from 'node:zlib';
import { type ArchiveContent, archiveFailure, checked, requireSound } from './archive-check.js';
import { type Location, openObjectStore } from './location.js';
import { isListed, requireListed } from './object-store.js';

const ARCHIVE_SUFFIX = '.jsonl.gz';

/** Where a purge's events went, for its record. */
export interface ColdArchive {
  url: string;
  /** Of the object's bytes, in hex. */
  sha256: string;
}

/** Names sort by position. The random part keeps a second attempt, or another log, from meeting an old name. */
function nameOf({ tenant, positions }: ArchiveContent): string {
  const range = positions.map((seq) => String(seq).padStart(12, '0')).join('-');
  // Windows allows no colon in a name, nor a dot at its end.
  const folder = `tenant=${tenant.replaceAll(':', '+').replace(/\.$/, '~')}`;
  return `${folder}/${range}.${randomBytes(4).toString('hex')}${ARCHIVE_SUFFIX}`;
}

async function* gzipped(text: AsyncIterable<string>): AsyncGenerator<Buffer> {
  // The pipeline hands every error to its last stream, which throws it here.
  yield* pipeline(Readable.from(text, { objectMode: false }), createGzip(), () => undefined);
}

/** Verifies the content as it stores it, so that no faulty object gets a name, and again as it reads it back. */
export async function storeColdArchive(
  location: Location,
  content: ArchiveContent,
  signal?: AbortSignal,
): Promise<ColdArchive> {
  const name = nameOf(content);
  const url = `${location.url}/${name}`;
  const digest = createHash('sha256');
  const store = await openObjectStore(location);
  const notStored = `the archive could not be stored in ${location.url} (AUDIT_ARCHIVE)`;
  let failed = `${notStored}, which could not be listed`;
  try {
    // Otherwise such a place would gather one more copy of the events with each attempt.
    await isListed(store, name, signal);
    failed = notStored;

    const object = await store.put(name, checked(gzipped(content.text()), content), signal);
    failed = `the archive ${url} could not be read back`;
    const readBack = async function* (): AsyncGenerator<Buffer> {
      for await (const piece of (await store.get(object, signal)) as AsyncIterable<Buffer>) {
        digest.update(piece);
        yield piece;
      }
    };
    await requireSound(readBack(), content);
    await requireListed(store, name, signal);
    return { url, sha256: digest.digest('hex') };
  } catch (error) {
    throw archiveFailure(error, failed);
  } finally {
    store.close();
  }
}
