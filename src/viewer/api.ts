import type { AuditEvent } from '../event/event.js';
import type { AuditCallerDto } from '../features/events/caller.dto.js';
import { inPageWords } from './page-words.js';

export type Parameters = Record<string, string | undefined>;

export type Me = AuditCallerDto;

/** Whether the caller is a member, who reads only their own events. */
export const seesOnlyOwn = (me: Me): boolean => !me.permissions.includes('inspect') && !me.link;

/** The sentence is the server's, which alone has the host's messages and labels. It is no part of the record. */
export interface Described extends AuditEvent {
  description?: string;
}

export interface Page {
  data: Described[];
  pagination: { next_cursor: string | null };
}

export class ApiError extends Error {
  constructor(
    /** 0 if the server could not be reached. */
    readonly status: number,
    message: string,
    /** The log's own code for it. A gateway's error has none. */
    readonly code?: string,
  ) {
    super(message);
  }
}

export const statusOf = (error: unknown): number => (error instanceof ApiError ? error.status : 0);
export const codeOf = (error: unknown): string | undefined =>
  error instanceof ApiError ? error.code : undefined;
export const isRefusal = (error: unknown): error is ApiError =>
  statusOf(error) >= 400 && statusOf(error) < 500;

/** A change was refused, as its setting is no longer in the state that `ifMatch` named. */
export const isStale = (error: unknown): boolean => statusOf(error) === 412;
export const STALE =
  'Somebody else changed this meanwhile, so nothing was saved. Check it as it is now, and try again.';

/** The page is at `<routes>/ui`, wherever a prefix or a proxy has put the routes. */
export const BASE = location.pathname.replace(/\/ui\/?$/i, '');
const CREDENTIAL = `annal credential ${BASE}`;

/** A pasted key or token. It lasts as long as the tab. */
export const credential = {
  get: (): string | null => sessionStorage.getItem(CREDENTIAL),
  set: (value: string): void => sessionStorage.setItem(CREDENTIAL, value),
  clear: (): void => sessionStorage.removeItem(CREDENTIAL),
};

/** Where to sign in by OpenID Connect, once a service that offers it has said so. */
export const singleSignOn: { url?: string } = {};

/** The filters that take a list by comma. */
const LISTS = ['event_type', 'exclude', 'category', 'result', 'severity', 'changed', 'ip'];
/** Parts the values of a repeated filter, where a comma is part of a value. No URL can hold a lone surrogate. */
const APART = '\ud800';

export const isDetail = (name: string): boolean => name.startsWith('details.');
export const valuesOf = (text: string): string[] => text.split(/\ud800/u);
export const joinValues = (values: string[]): string => [...new Set(values)].filter(Boolean).join(APART);

export function readSearch(search: string): Parameters {
  const given = new URLSearchParams(search);
  const read = (name: string): string | undefined => {
    const all = given.getAll(name).filter(Boolean);
    if (LISTS.includes(name)) return all.join(',');
    return isDetail(name) || name === 'about' ? all.join(APART) : (all.at(-1) ?? '');
  };
  return Object.fromEntries([...given.keys()].map((name) => [name, read(name)]));
}

export function searchText(parameters: Parameters): string {
  const given = Object.entries(parameters).flatMap(([name, text]) =>
    text ? valuesOf(text).map((value) => [name, value]) : [],
  );
  return given.length > 0 ? `?${new URLSearchParams(given)}` : '';
}

/** For a reply that broke off, or that a gateway put in the place of the log's. */
export function unreadable(): never {
  throw new ApiError(0, "The server's answer was cut short or could not be read. Try again.");
}

export interface Call {
  query?: Parameters;
  method?: string;
  body?: object;
  signal?: AbortSignal;
  /** The `etag` of the setting as the reader saw it when they began this change. */
  ifMatch?: string;
}

/** The public API, for one tenant. */
export class Api {
  constructor(
    readonly tenant: string | undefined,
    private readonly onSignedOut: () => void,
  ) {}

  async fetch(path: string, { query = {}, method, body, signal, ifMatch }: Call = {}): Promise<Response> {
    const bearer = this.bearer();
    const headers = {
      'x-requested-with': 'annal-viewer',
      ...(bearer && { authorization: `Bearer ${bearer}` }),
      ...(this.tenant && { 'x-tenant-id': encodeURI(this.tenant) }),
      ...(ifMatch && { 'if-match': ifMatch }),
      ...(body && { 'content-type': 'application/json' }),
    };
    const response = await fetch(BASE + path + searchText(query), {
      method,
      headers,
      signal,
      body: body && JSON.stringify(body),
    }).catch(() => {
      throw new ApiError(0, 'The server could not be reached. Check your connection.');
    });
    singleSignOn.url ??= response.headers.get('annal-sign-in') ?? undefined;
    if (response.ok) return response;
    if (response.status === 401) this.onSignedOut();
    if (response.status === 412) throw new ApiError(412, STALE);
    const { message, code } = ((await response.json().catch(() => null)) ?? {}) as {
      message?: unknown;
      code?: string;
    };
    const text =
      typeof message === 'string' ? inPageWords(message) : `The server answered ${response.status}.`;
    throw new ApiError(response.status, text, code);
  }

  async json<T>(path: string, call?: Call): Promise<T> {
    return ((await (await this.fetch(path, call)).json().catch(unreadable)) ?? unreadable()) as T;
  }

  /** Changes a setting. `refresh` runs after a refusal too, so that the page then shows the setting as it is. */
  change(path: string, call: Call & { ifMatch: string }, refresh: () => void): Promise<Response> {
    return this.fetch(path, call).finally(refresh);
  }

  /** Saves a response as a file, but only a whole one. */
  async download(path: string, query: Parameters, fallbackName: string): Promise<void> {
    const response = await this.fetch(path, { query });
    const blob = await response.blob().catch(() => {
      throw new ApiError(0, 'The download broke off, so nothing was saved. Try again.');
    });
    const named = /filename="(.*?)"/.exec(response.headers.get('content-disposition') ?? '')?.[1];
    saveFile(blob, named ?? fallbackName);
  }

  protected bearer(): string | null {
    return credential.get();
  }
}

export function saveFile(blob: Blob, name: string): void {
  const link = document.createElement('a');
  link.href = URL.createObjectURL(blob);
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
