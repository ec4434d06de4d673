import type { MaybePromise } from '../../../config/module-options.js';
import { DEFAULT_TENANT } from '../../../event/event.js';
import { whenReady } from '../../../log/ambient.js';
import type { Attribution } from '../../../log/attribution.js';
import { callerBehind } from './attributor.js';

/** An organisation's log, or null for work that is no organisation's, such as a change of password. */
export type Destination = string | null;

/** Work that is no organisation's leaves only a log that its caller's session chose. */
export const logOf = (place: Destination, by: Attribution): string =>
  place ?? (callerBehind(by) ? DEFAULT_TENANT : by.tenant);

/** Where a library says that its steps in one request belong, whichever organisation the session has active. */
export class Placement {
  private steps: Map<object, Destination> | undefined;
  private first: Destination | undefined;

  /** `isFollowed` is false for a host whose logs are not organisations'. */
  constructor(readonly isFollowed: boolean) {}

  /** Where the request's own event belongs. Undefined if nothing says. */
  get ofOutcome(): Destination | undefined {
    return this.first;
  }

  /** Where what is written now belongs. Steps that overlap and disagree leave it to no organisation. */
  get current(): Destination | undefined {
    if (!this.steps?.size) return undefined;
    const places = new Set(this.steps.values());
    return places.size === 1 ? [...places][0] : null;
  }

  /** The first place stands: a handler that deletes one organisation may go on to make another active. */
  placeOutcome(place: Destination): void {
    if (this.first === undefined) this.first = place;
  }

  begin(step: object, place: Destination): void {
    (this.steps ??= new Map()).set(step, place);
  }

  /** Moves the step under way. With several, nothing says which is meant, so they stay. */
  move(place: Destination): void {
    if (this.steps?.size === 1) for (const step of this.steps.keys()) this.steps.set(step, place);
  }

  end(step: object): void {
    this.steps?.delete(step);
  }

  apply(given: MaybePromise<Attribution>): MaybePromise<Attribution> {
    const { current } = this;
    return current === undefined ? given : whenReady(given, (by) => ({ ...by, tenant: logOf(current, by) }));
  }
}
