import { type AuditEvent, isObject } from '../../event/event.js';
import { isHash } from '../../integrity/merkle.js';
import { parseCheckpoint } from '../../integrity/signed-note.js';
import { type Api, ApiError, type Me, type Parameters, unreadable } from '../api.js';

/** Tells the log's whole answer from a part of it, or from a gateway's. */
export type Shape = (answer: Record<string, unknown>) => boolean;

/** The API, as one run of checks uses it. Nothing that it answers is believed without a proof. */
export interface Source {
  me: Me;
  /** Throws an `ApiError` if no answer of that shape comes in time. */
  get: <T>(path: string, shape: Shape, query?: Parameters) => Promise<T>;
  /** The latest checkpoint. It throws as `get` does. */
  note: () => Promise<string>;
  /** The browser's memory is compared, but not moved on. */
  isReadOnly?: boolean;
}

/** A signed note that is whole, down to its Ed25519 signature, whoever made that. */
const isNote = (note: unknown): boolean =>
  typeof note === 'string' && !!parseCheckpoint(note) && /\n\n— \S+ \S{92}\n(— \S+ \S+\n)*$/.test(note);

/** Whether it is meant as an event. Its hash then tells whether it was altered. */
export const isEvent = (value: unknown): value is AuditEvent =>
  isObject(value) && isObject(value.integrity) && Array.isArray(value.erased);

export const PROOF: Shape = ({ hashes, checkpoint }) =>
  Array.isArray(hashes) && hashes.every(isHash) && isNote(checkpoint);
export const KEYS: Shape = ({ keys }) => Array.isArray(keys) && typeof keys[0] === 'string';
export const PAGE: Shape = ({ data, pagination }) =>
  Array.isArray(data) && data.every(isEvent) && isObject(pagination);
export const VERDICT: Shape = ({ verified, message }) =>
  typeof verified === 'boolean' && typeof message === 'string';

const TIME_OUT = 20_000;

async function inTime<T>(request: (signal: AbortSignal) => Promise<T>, parent?: AbortSignal): Promise<T> {
  const limit = AbortSignal.timeout(TIME_OUT);
  try {
    return await request(parent ? AbortSignal.any([parent, limit]) : limit);
  } catch (error) {
    throw limit.aborted ? new ApiError(0, 'The server did not answer in time.') : error;
  }
}

export const sourceOf = ({ api, me }: { api: Api; me: Me }, parent?: AbortSignal): Source => ({
  // The tenant in the address is the reader's own word, and outranks the server's.
  me: { ...me, tenant: api.tenant || me.tenant },
  get: async <T>(path: string, shape: Shape, query?: Parameters) => {
    const answer = await inTime((signal) => api.json<unknown>(path, { query, signal }), parent);
    return isObject(answer) && shape(answer) ? (answer as T) : unreadable();
  },
  note: async () => {
    const read = async (signal: AbortSignal): Promise<string> =>
      (await api.fetch('/checkpoint', { signal })).text().catch(unreadable);
    const note = await inTime(read, parent);
    return isNote(note) ? note : unreadable();
  },
});
