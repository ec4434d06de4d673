// Every GET that needs `read` or `inspect` is a read of the log, unless it says otherwise. So a new route is recorded
// without anybody thinking of it.
import { SetMetadata } from '@nestjs/common';
import { requirementOf } from '../access/requires.js';
import type { AuditRequest } from '../config/module-options.js';
import type { Parameters } from '../event/query/filter.js';
import type { Attribution } from '../log/attribution.js';
import { attributionOf } from './caller-attribution.js';
import type { Route } from './internals/handler-metadata.js';
import { rawResponse } from './platform/request-hook.js';

/** The provider of a `RecordsReads`, and the property of a mounted controller that holds it. */
export const READ_RECORDER = 'ANNAL_READ_RECORDER';

export interface RecordsReads {
  readonly isOn: boolean;
  /** Resolves to false if the read is to be answered though it could not be recorded. */
  record(
    read: { route: string; filters: Record<string, string | string[]> },
    by: Attribution,
  ): Promise<boolean>;
}

const NOT_A_READ = 'annal:not-a-read';

/** Marks a GET that shows only settings or proofs, or that writes a record of its own. */
export const NotARead = (): MethodDecorator => SetMetadata(NOT_A_READ, true);

export function isRead({ method }: Route, action: object): boolean {
  const { permission } = requirementOf(action);
  return (
    method === 'GET' && ['read', 'inspect'].includes(permission) && !Reflect.getMetadata(NOT_A_READ, action)
  );
}

/** Gives the step that records a request, to be run before its answer. The caller is asked for before any query. */
export async function prepareRead(
  recorder: RecordsReads,
  { path }: Route,
  { request, response, query }: { request: AuditRequest; response: object; query: Parameters },
): Promise<() => Promise<void>> {
  const by = await attributionOf(request);
  const { params = {} } = request as { params?: Record<string, string> };
  // As `resource_type` and `resource_id`, erasure tells a person's id from any other.
  const prefix = path.startsWith('resources/') ? 'resource_' : '';
  const inPath = [...path.matchAll(/:(\w+)/g)].map(
    ([, name = '']) => [prefix + name, params[name] ?? ''] as const,
  );
  const read = {
    route: `GET /${path.replace(/^\//, '')}`,
    filters: { ...query.toObject(), ...Object.fromEntries(inPath) },
  };
  return async () => {
    if (!(await recorder.record(read, by))) rawResponse(response).setHeader('x-audit-read', 'unrecorded');
  };
}
