import { resolve } from 'node:path';
import { AuditInputError } from '../event/errors.js';

/** Which store to open. `options` are a host's TypeORM settings, in place of a URL. */
export type StoreTarget =
  { kind: 'sqlite'; path: string } | { kind: 'postgres'; url?: string; options?: object };

const FORMS = 'sqlite:PATH, postgres://, postgresql:// or none';

function refuse(message: string): never {
  throw new AuditInputError(message, 'invalid_store');
}

export function storeFile(path: string): string {
  if (path === '' || path.startsWith(':memory:'))
    refuse('needs the path of a file: an audit log must be durable');
  return resolve(path);
}

/** Reads a `DB_AUDIT` value; null for `none`. An error never repeats the value, which may hold a password. */
export function parseStoreUrl(url: string): StoreTarget | null {
  if (url.toLowerCase() === 'none') return null;
  const [, scheme = '', rest = ''] = /^([a-z+\d]+):(.*)$/is.exec(url) ?? [];
  const kind = scheme.toLowerCase();
  if (kind === 'sqlite') return { kind, path: storeFile(rest.replace(/^\/\//, '')) };
  if (!rest.startsWith('//')) refuse(`must be one of ${FORMS}`);
  if (kind === 'postgres' || kind === 'postgresql') return { kind: 'postgres', url };
  return refuse(`must be one of ${FORMS}`);
}

/** The store's name for logs, without credentials or parameters. */
export function describeStore(target: StoreTarget): string {
  if ('path' in target) return `${target.kind}:${target.path}`;
  if (!target.url) return `the application's own ${target.kind} database`;
  return target.url.replace(/\/\/.*@/s, '//').replace(/\?.*/s, '');
}
