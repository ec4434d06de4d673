// The errors that follow from what a route is: its guards, its query parameters, its body and its path.
import type { Type } from '@nestjs/common';
import { REMEDIES } from '../access/permissions.js';
import { requirementOf } from '../access/requires.js';
import { ApiFailure, type Failure, failuresOf } from './api-decorators.js';
import { ApiResponse, documentedStatuses } from './internals/openapi.js';
import { type ControllerRoute, routesOf } from './route-handler.js';

const failure = (status: number, description: string, code: string, message: string): Failure => ({
  status,
  description,
  example: { code, message },
});

// prettier-ignore
const OF_EVERY_ROUTE = [
  failure(401, 'No valid credentials', 'unauthorized', 'The audit log needs a signed-in caller. Send your credentials'),
  failure(403, 'The tenant is not one of yours', 'wrong_tenant', 'You do not belong to the tenant "acme". Name one of yours in X-Tenant-ID'),
  failure(429, 'Too many attempts. Retry after `Retry-After` seconds', 'too_many_attempts', 'Too many failed sign-ins from this address. Wait a minute'),
  failure(500, 'A fault in the server', 'internal_error', "Something went wrong. The server's log has the cause"),
  failure(501, 'No store is configured', 'no_store', 'The audit log is switched off. Set DB_AUDIT to a store to switch it on'),
  failure(503, 'An outage, overload or damage. Retry after `Retry-After` seconds', 'store_unavailable', 'The audit store is unavailable: connect ECONNREFUSED 127.0.0.1:5432. Retry shortly'),
];

// prettier-ignore
const OF_A_BODY = [
  failure(400, 'The body is wrong', 'invalid_json', 'The body is not UTF-8'),
  failure(413, 'The body is over 10 MiB, or 550,000 keys and values', 'request_too_large', 'The request is over 10 MiB. Send fewer events at a time'),
  failure(415, 'The body is not plain JSON', 'unsupported_media_type', 'Send the body as JSON, with Content-Type: application/json'),
];

function ofQuery({ sources }: ControllerRoute): Failure {
  const known = sources.flatMap(({ queryNames = [] }) => queryNames).join(', ') || 'none';
  const message = `Unknown parameter "colour". Known here: ${known}`;
  return failure(400, 'A parameter is wrong', 'invalid_filter', message);
}

function ofRequirement({ action }: ControllerRoute): Failure[] {
  const { permission, feature } = requirementOf(action);
  const needed = `This needs ${REMEDIES[permission]} in the tenant default. Ask one of its admins`;
  const upgrade = `This tenant's plan lacks the audit feature "${feature ?? ''}". Upgrade the plan to use it`;
  return [
    feature
      ? failure(402, "The tenant's plan lacks this feature", 'plan_required', upgrade)
      : failure(402, "Only from an application's own guard", 'payment_required', 'Payment Required'),
    ...(permission === 'identify' ? [] : [failure(403, 'Your roles do not allow it', 'forbidden', needed)]),
  ];
}

/** `webhooks/:id` and whatever is below it. A route that words its 404 otherwise says so itself. */
function ofId({ path, action }: ControllerRoute): Failure[] {
  const [, thing] = /^([\w-]+)s\/:id(\/|$)/.exec(path) ?? [];
  if (!thing || failuresOf(action).some(({ status, example }) => status === 404 && example)) return [];
  return [failure(404, `No such ${thing}`, 'not_found', `This tenant has no ${thing} with that id`)];
}

/** Documents on each of a controller's routes the errors that it need not declare. */
export const ApiImpliedFailures = (): ClassDecorator => (controller) => {
  for (const route of routesOf(controller as unknown as Type<object>)) {
    const where = [controller.prototype as object, route.name, { value: route.action }] as const;
    // Swagger assumes a success only for a route that documents no response at all.
    if (!documentedStatuses(route.action).some((status) => status < 400))
      ApiResponse({ status: route.status })(...where);
    const implied = [
      ...(route.sources.some(({ readsBody }) => readsBody) ? OF_A_BODY : []),
      ofQuery(route),
      ...ofRequirement(route),
      ...ofId(route),
      ...OF_EVERY_ROUTE,
    ];
    for (const { status, description, example } of implied)
      ApiFailure(status, description, example)(...where);
  }
};
