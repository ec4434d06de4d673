import { AsyncLocalStorage } from 'node:async_hooks';
import type { MaybePromise } from '../config/module-options.js';
import type { Attribution } from './audit-log.js';

/** The request being served. It is asked late, because guards identify the caller after it has opened. */
export interface Ambient {
  readonly isOver: boolean;
  attribution(): MaybePromise<Attribution>;
}

export const ambient = new AsyncLocalStorage<Ambient>();

export function currentRequest(): Ambient | undefined {
  const request = ambient.getStore();
  return request?.isOver ? undefined : request;
}
