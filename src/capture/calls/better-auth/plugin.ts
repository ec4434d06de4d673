import { claimAt, fieldOf, textOf } from '../../../access/claim-values.js';
import { currentRequest } from '../../../log/ambient.js';
import { RequestCapture } from '../http/request-capture.js';
import { Call } from '../methods/call.js';
import type { Destination } from '../who/placement.js';

/** What better-auth gives its hooks, as far as it is used here. The body has not been validated yet. */
interface HookContext {
  /** An endpoint that only the server can call may have none. */
  path?: string;
  body?: unknown;
  /** Unset where the host's own code calls `auth.api`. */
  request?: unknown;
  /** One object for each call of an endpoint. */
  context: {
    options: { plugins?: { id: string }[] };
    returned?: unknown;
    adapter: {
      findOne(query: { model: string; where: { field: string; value: string }[] }): Promise<unknown>;
    };
    internalAdapter: { findUserById(id: string): Promise<unknown> };
  };
}

const CREATE = '/organization/create';
/** It changes nothing of the organisation's, and when refused it still changes the caller's session. */
const SET_ACTIVE = '/organization/set-active';
/** An endpoint ignores an `organizationId` that it has no use for, so each is asked only for what it checks. */
const BY_INVITATION = /^\/organization\/(accept|reject|cancel)-invitation$/;
const BY_TEAM = /^\/organization\/((update|remove|set-active)-team|(add|remove)-team-member)$/;
const BY_ID =
  /^\/organization\/(update|delete|leave|set-active|create-team|(invite|add|remove)-member|(create|update|delete|update-member)-role)$/;

function serving(): RequestCapture | Call | undefined {
  const around = currentRequest();
  return around instanceof RequestCapture || around instanceof Call ? around : undefined;
}

/** The organisation that an endpoint acts on. Null if there is no such one, and undefined for the active one. */
async function organisationOf({ path, body, context }: HookContext): Promise<Destination | undefined> {
  const lookUp = async (
    model: string,
    field: string,
    key: string,
    wanted: string,
  ): Promise<Destination | undefined> => {
    const value = textOf(fieldOf(body, key));
    if (value === undefined) return undefined;
    // An id that the database refuses is for the endpoint to report.
    const row = await context.adapter.findOne({ model, where: [{ field, value }] }).catch(() => null);
    return textOf(fieldOf(row, wanted)) ?? null;
  };
  if (path && BY_INVITATION.test(path)) return lookUp('invitation', 'id', 'invitationId', 'organizationId');
  if (path && BY_TEAM.test(path)) return lookUp('team', 'id', 'teamId', 'organizationId');
  if (path && !BY_ID.test(path)) return undefined;
  const byId = await lookUp('organization', 'id', 'organizationId', 'id');
  return byId === undefined && path === SET_ACTIVE
    ? lookUp('organization', 'slug', 'organizationSlug', 'id')
    : byId;
}

function placementFor({ context }: HookContext): RequestCapture['placement'] | undefined {
  const placement = serving()?.placement;
  const hasOrganisations = context.options.plugins?.some(({ id }) => id === 'organization');
  return placement?.isFollowed && hasOrganisations ? placement : undefined;
}

async function beforeEndpoint(given: unknown): Promise<void> {
  const hook = given as HookContext;
  const { path, context } = hook;
  const placement = placementFor(hook);
  if (!placement || path === '/get-session') return;
  if (path === CREATE) return placement.begin(context, null);
  if (path && !path.startsWith('/organization/')) {
    // A user's account is no organisation's. A host's route that also changes one keeps its own log.
    if (hook.request) placement.placeOutcome(null);
    return placement.begin(context, null);
  }
  const place = await organisationOf(hook);
  if (place === undefined) return;
  placement.placeOutcome(place);
  placement.begin(context, path === SET_ACTIVE ? null : place);
}

/** better-auth reads `response` and `headers` from what this gives. */
function afterEndpoint(given: unknown): Promise<object> {
  const hook = given as HookContext;
  const placement = placementFor(hook);
  placement?.end(hook.context);
  if (hook.path === CREATE) placement?.placeOutcome(textOf(claimAt(hook.context, 'returned.id')) ?? null);
  return Promise.resolve({});
}

/** Only in a sign-in: elsewhere, such as where an admin adds a user, the row's owner is not who acts. */
async function identifyOwner(row: unknown, given?: unknown): Promise<void> {
  const around = serving();
  const id = textOf(fieldOf(row, 'userId'));
  if (!around?.isSignIn || id === undefined || fieldOf(row, 'impersonatedBy')) return;
  const user = await (given as HookContext | null | undefined)?.context.internalAdapter.findUserById(id);
  around.identify(user ?? id);
}

const always = (): boolean => true;

/**
 * For better-auth's `plugins`. What a sign-in writes is in its user's name from the moment that better-auth knows
 * them. With the option `sessions`, a change goes to the log of the organisation that it is made in, also where the
 * host's own route calls `auth.api`.
 */
export const betterAuthPlugin = {
  id: 'nestjs-annal' as const,
  init: () => ({
    options: {
      databaseHooks: {
        account: { create: { before: identifyOwner } },
        session: { create: { before: identifyOwner } },
      },
    },
  }),
  hooks: {
    before: [{ matcher: always, handler: beforeEndpoint }],
    after: [{ matcher: always, handler: afterEndpoint }],
  },
};

function moveTo(place: Destination): Promise<void> {
  serving()?.placement.move(place);
  return Promise.resolve();
}

/**
 * For the `organizationHooks` of better-auth's organization plugin. They tell a new organisation's id as soon as it
 * has one, so that its first member and team go to its log. The session that then makes it active is an account's.
 */
export const betterAuthOrganizationHooks = {
  beforeAddMember: ({ organization }: { organization: { id: string } }) => moveTo(organization.id),
  afterCreateOrganization: () => moveTo(null),
};
