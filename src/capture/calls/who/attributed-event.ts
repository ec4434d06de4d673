import { isPresent } from '../../../access/claim-values.js';
import { type Actor, DEFAULT_TENANT, isObject } from '../../../event/event.js';
import { type Attribution, isAnonymous } from '../../../log/attribution.js';
import type { AuditContext, RouteAudit } from '../decorators.js';
import type { Recorder } from '../recorder.js';
import { type Callbacks, type Described, describeRequest, runCallbacks } from '../route-event.js';
import type { Plan } from '../route-plans.js';
import { readClaim } from './claimed-name.js';
import { asksForSecondFactor } from './pending.js';
import { logOf, type Destination } from './placement.js';
import { findSignedIn, isSignIn, type SignedIn, type Witnessed } from './signed-in.js';

export interface Ended extends Witnessed {
  context: AuditContext;
  /** False for an `attempted` event too. */
  hasSucceeded: boolean;
  notes: object;
  /** Where a library has placed it. The option `tenant` comes first. */
  place?: Destination;
}

/** An `actor` option that gives no more than an impersonator leaves the actor to the attribution. */
const namesSomebody = (actor: unknown): boolean =>
  isObject(actor) && Object.entries(actor).some(([key, value]) => key !== 'impersonator' && value);

/** Whether a sign-in that did not fail has yet to sign anybody in. So has one whose callback cannot say. */
async function isPending(
  { signIn }: RouteAudit,
  ended: Ended,
  found: SignedIn,
  failed: string[],
): Promise<boolean> {
  if (!signIn) return false;
  let result: unknown;
  for await (result of ended.results()) break;
  if (signIn === true || !signIn.pending) return asksForSecondFactor(result);
  const user = found.isOwn ? undefined : (found.by.actor as Actor);
  try {
    return Boolean(
      await signIn.pending({ ...ended.context, result: result as AuditContext['result'], user }),
    );
  } catch {
    failed.push('pending');
    return true;
  }
}

/** Says whose event a sign-in is, and adds to `callbacks` and `marks` what it must show. */
async function attributeSignIn(
  recorder: Recorder,
  plan: Plan & { audit: RouteAudit },
  ended: Ended,
  { found, failed }: Callbacks,
  marks: Record<string, unknown>,
): Promise<Attribution> {
  const { audit } = plan;
  const hasActor = namesSomebody(found.actor);
  if (ended.hasSucceeded) {
    const signedIn = await findSignedIn(recorder.attributor, audit, ended);
    const { by, isOwn, isAssumed } = signedIn;
    const pending = await isPending(audit, ended, signedIn, failed);
    if (pending) marks._pending = true;
    if (!pending || !(isAnonymous(by) || (isOwn && isAssumed))) {
      if (!hasActor && (isAssumed || pending || (audit.signIn && isAnonymous(by))))
        marks._assumed = ['actor'];
      if (!hasActor && isAnonymous(by)) recorder.unnamed.noteSignIn(plan);
      return by;
    }
  }
  if (!audit.signIn) return ended.own;
  const claimed = await readClaimed(audit, ended.context, failed);
  const { isWithheld, ...claim } = readClaim(ended.context.body, plan.redactor, claimed);
  if (!hasActor) found.actor = { type: 'anonymous', ...claim };
  if (!hasActor && isWithheld) marks._claim_withheld = true;
  // Whoever's session the browser still has, it is not they who tried.
  return recorder.attributor.reattribute(ended.own, undefined);
}

async function readClaimed(
  { signIn }: RouteAudit,
  context: AuditContext,
  failed: string[],
): Promise<{ claimed: unknown } | undefined> {
  if (typeof signIn !== 'object' || !signIn.claimed) return undefined;
  try {
    return { claimed: await signIn.claimed(context) };
  } catch {
    failed.push('claimed');
    return { claimed: undefined };
  }
}

/**
 * Describes the event of a request or a call, and says whose it is and which log gets it. A sign-in that `isPending`
 * is only attempted, whatever its status.
 */
export async function attributedEvent(
  recorder: Recorder,
  plan: Plan,
  ended: Ended,
): Promise<{ described: Described; by: Attribution; isPending: boolean }> {
  const { audit } = plan;
  const { context, hasSucceeded, place } = ended;
  const callbacks = await runCallbacks(plan, context);
  const { found } = callbacks;
  const marks: Record<string, unknown> = {};
  let by = ended.own;
  if (audit && isSignIn(audit)) {
    by = await attributeSignIn(recorder, { ...plan, audit }, ended, callbacks, marks);
  } else if (audit && !audit.own && hasSucceeded) {
    recorder.unnamed.noteSuccess(plan, context.request, namesSomebody(found.actor) || !isAnonymous(by));
  }
  const isPending = marks._pending === true;
  const named = isPresent(found.tenant) || place === undefined ? found.tenant : logOf(place, by);
  if (named !== undefined) {
    // A stranger can begin a sign-in, and so must not start a log by it.
    const { tenant, notes } = await recorder.logs.choose(named, by, hasSucceeded && !isPending);
    // Whoever has just signed in had no log of their own, unless their user names one.
    if (hasSucceeded && isSignIn(audit) && notes._caller_tenant === DEFAULT_TENANT)
      delete notes._caller_tenant;
    Object.assign(marks, notes);
    by = { ...by, tenant };
  }
  const notes = { ...(by.stray && { _tenant_unknown: true }), ...ended.notes };
  return { described: await describeRequest(plan, context, callbacks, notes, marks), by, isPending };
}
