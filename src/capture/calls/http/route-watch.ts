import type { ExecutionContext, NestInterceptor } from '@nestjs/common';
import { defer, switchMap, tap } from 'rxjs';
import { addEnhancer } from '../../../nest/internals/handler-metadata.js';
import type { HostApplication } from '../../../nest/internals/host-application.js';
import { markSkippable } from '../../../nest/internals/interceptor-shortcut.js';
import { rawRequest } from '../../../nest/platform/request-hook.js';
import type { RequestCapture } from './request-capture.js';

/** A property, because an entry in a WeakMap for each request makes every garbage collection slower. */
const CAPTURE = Symbol('annal capture');

interface Carrier {
  [CAPTURE]?: RequestCapture;
}

export function keepCapture(request: object, capture: RequestCapture): void {
  (rawRequest(request) as Carrier)[CAPTURE] = capture;
}

export const captureOfRequest = (request: object): RequestCapture | undefined =>
  (rawRequest(request) as Carrier)[CAPTURE];

function findCapture(context: ExecutionContext): RequestCapture | undefined {
  if (context.getType() !== 'http') return undefined;
  return captureOfRequest(context.switchToHttp().getRequest() ?? {});
}

/** Keeps a guard's own error, whatever status an exception filter then sends. */
export function noteRefusal(context: ExecutionContext, error: unknown): void {
  const capture = findCapture(context);
  if (capture?.stage === 'guards' && capture.isAudited) capture.visit?.noteError(error);
}

/** Keeps what is thrown before any guard runs, as by middleware or a request-scoped provider. */
export function noteException(request: object, error: unknown): void {
  const capture = captureOfRequest(request);
  if (capture?.stage === 'arrived') capture.noteEarlyError(error);
}

/** Runs before the host's interceptors: it tells that the guards have passed, and sees what any of them throws. */
const outermost: NestInterceptor = {
  intercept(context, next) {
    const capture = findCapture(context);
    const visit = capture?.visit;
    if (!visit || !capture.isAudited) return next.handle();
    visit.stage = 'interceptors';
    return next.handle().pipe(tap({ error: (error: unknown) => visit.noteError(error) }));
  },
};

/** Runs after the host's interceptors, so that it sees the handler's own outcome before any of them hides it. */
const innermost: NestInterceptor = {
  intercept(context, next) {
    const capture = findCapture(context);
    const visit = capture?.visit;
    if (!visit || !capture.isAudited) return next.handle();
    return defer(() => capture.beginHandler(visit)).pipe(
      switchMap(() => next.handle()),
      tap({
        next: (value: unknown) => visit.handlerReturned(value),
        error: (error: unknown) => visit.handlerThrew(error),
      }),
    );
  },
};

/** Puts an observer on each side of the host's interceptors. Neither changes what a route returns. */
export function watchRoutes(handlers: object[], host: HostApplication): void {
  if (handlers.length > 0) host.runFirst(markSkippable(outermost));
  for (const handler of handlers) addEnhancer('interceptors', handler, markSkippable(innermost), 'last');
}
