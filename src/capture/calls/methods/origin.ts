import type { ExecutionContext } from '@nestjs/common';
import { fieldOf } from '../../../access/claim-values.js';
import type { AuditRequest, MaybePromise } from '../../../config/module-options.js';
import { DEFAULT_TENANT, isObject } from '../../../event/event.js';
import { type Ambient, whenReady } from '../../../log/ambient.js';
import { type Attribution, isAnonymous } from '../../../log/attribution.js';
import { captureOfRequest } from '../http/route-watch.js';
import type { Recorder } from '../recorder.js';

/** Where a call came from. Its carrier is a socket, a transport's context or a GraphQL context, never a payload. */
export interface Origin {
  type: string;
  carrier: unknown;
}

/** The places where sockets, transports and GraphQL drivers keep a caller. */
interface Carrier extends Partial<AuditRequest> {
  data?: Carrier;
  raw?: Carrier;
  reply?: Carrier;
  req?: Carrier;
  request?: Carrier;
  handshake?: Carrier;
  upgradeReq?: Carrier;
  extra?: Carrier;
  socket?: { remoteAddress?: string };
}

const handshakes = new WeakMap<object, Carrier>();

export function keepHandshake(socket: unknown, request: unknown): void {
  if (isObject(socket) && isObject(request)) handshakes.set(socket, request);
}

export function originOf(context: ExecutionContext): Origin {
  const type = context.getType<string>();
  // A reference resolver has no arguments of its own, so its context comes one place sooner.
  const inGraphQl = context.getArgByIndex(3) === undefined ? 1 : 2;
  const place = { ws: 0, rpc: 1, graphql: inGraphQl }[type];
  // Another library's kind of handler may have the payload anywhere.
  return { type, carrier: place === undefined ? undefined : context.getArgByIndex<unknown>(place) };
}

function carriersOf({ type, carrier }: Origin): (Carrier | undefined)[] {
  if (!isObject(carrier)) return [];
  const first = carrier as Carrier;
  if (type === 'rpc') return [first];
  if (type === 'ws')
    return [first, first.data, first.request, handshakes.get(first), first.upgradeReq, first.handshake];
  const request = first.req ?? first.request ?? first.reply?.request;
  const extra = request?.extra ?? first.extra;
  return [request, request?.raw, first, extra, extra?.request];
}

const httpRequestOf = (origin: Origin): Carrier | undefined =>
  origin.type === 'rpc' ? undefined : carriersOf(origin).find((each) => each?.headers);

/** What callbacks and the `principal` option get: the request behind the call, or its carrier, with its `user`. */
export function requestOf(origin: Origin): AuditRequest {
  const carriers = carriersOf(origin);
  const behind = httpRequestOf(origin);
  const fields = {
    method: origin.type.toUpperCase(),
    url: behind?.url ?? '',
    headers: behind?.headers ?? {},
    ip: behind?.ip ?? behind?.socket?.remoteAddress,
    user: carriers.find((each) => each?.user)?.user,
    // The `auth` of a Socket.IO handshake is whatever the client sent.
    ...(behind && behind === fieldOf(origin.carrier, 'handshake') && { auth: undefined }),
  };
  const base = behind ?? carriers.find(Boolean) ?? {};
  return Object.create(base, Object.getOwnPropertyDescriptors(fields)) as AuditRequest;
}

/** Messages and sockets outlive requests, so for them any request in the async context is somebody else's. */
export const servedBy = ({ type }: Origin, around: Ambient | undefined): Ambient | undefined =>
  ['rpc', 'ws'].includes(type) ? undefined : around;

/** Who is behind a resolver's call or a message, as of now. `around` is the context that it arrived in. */
export function attributeOrigin(
  recorder: Recorder,
  origin: Origin,
  around: Ambient | undefined,
): MaybePromise<Attribution> {
  const request = requestOf(origin);
  const behind = httpRequestOf(origin);
  if (!request.user && !behind) {
    // The host's options are written for requests, and there is none to show them.
    const actor = origin.type === 'ws' ? ({ type: 'anonymous' } as const) : undefined;
    return servedBy(origin, around)?.attribution() ?? { tenant: DEFAULT_TENANT, actor };
  }
  const { attributor } = recorder;
  const identity = behind && captureOfRequest(behind)?.identity;
  const found = attributor.attribute(request, identity?.origin() ?? recorder.sourceOf(request));
  const named = whenReady(found, (by) => attributor.identified(by, identity?.identified));
  return whenReady(named, (by) =>
    origin.type === 'rpc' && isAnonymous(by) ? { ...by, actor: undefined } : by,
  );
}
