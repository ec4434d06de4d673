import { messageOf } from '../../event/errors.js';
import { DEFAULT_TENANT } from '../../event/event.js';
import { readTips } from '../../log/follow/log-tips.js';
import { ROW_KINDS } from '../../log/keys/signed-rows.js';
import { type CheckState, isDamaged, problemsOf, UNCHECKED } from '../../log/verify/check-state.js';
import { listLogs } from '../../log/verify/signed-tree.js';
import { isAhead } from '../../runtime/clock.js';
import { pause } from '../../runtime/deadline.js';
import type { Job } from '../../runtime/jobs.js';
import type { Run } from '../../runtime/task.js';
import type { LogParts } from '../log-parts.js';
import { checkStretch, type StretchParts } from './stretch-check.js';

/** The share of the time that checking may take. */
const SHARE = 0.02;
/** In milliseconds, so that a round with a short interval still gets somewhere. */
const MIN_BUDGET = 1000;
const MIN_REST = 200;
const MIN_WAIT = 5000;

export type BackgroundParts = StretchParts &
  LogParts<'config' | 'messages' | 'signedRows' | 'verifier' | 'jobs'>;

/** One round of checks, which ends when it has been through every log or has used up its time. */
interface Round extends Pick<Run, 'signal' | 'mayGoOn'> {
  states: Map<string, CheckState>;
  failed: Set<string>;
  /** In milliseconds: the work done, the rest that it has earned, and the rest for each millisecond of work. */
  spent: number;
  restDue: number;
  restRate: number;
}

/** A time from a clock that was ahead counts as long ago, or its tenant would wait until then. */
function pastTime(text = ''): number {
  const time = Date.parse(text) || 0;
  return isAhead(time) ? 0 : time;
}

/**
 * One replica at a time checks new events, and then old ones in a rolling pass. The checks need no anchors and no
 * extra grant.
 */
export class BackgroundVerification implements Job {
  readonly failure = 'The background verification failed';
  /** Another replica takes over once this lapses. */
  readonly lease;
  /** What the checks of any replica had found when this one last looked. */
  readonly damaged = new Set<string>();
  verifiedAt = 0;
  private dueAt = 0;

  constructor(private readonly parts: BackgroundParts) {
    this.lease = { name: 'verification', duration: (parts.config.verifyInterval ?? 0) * 2.5 };
  }

  /** A round may fill its interval, so the next is timed from its start. */
  get interval(): number | null {
    const every = this.parts.config.verifyInterval;
    return every && Math.max(this.dueAt - performance.now(), Math.min(every, MIN_WAIT));
  }

  /** Takes in what any replica has found, and checks more for as long as `mayGoOn` allows. */
  async run(
    { signal, mayGoOn }: Pick<Run, 'signal' | 'mayGoOn'>,
    every = this.parts.config.verifyInterval ?? 0,
  ): Promise<void> {
    const { repository, identity, signedRows } = this.parts;
    this.dueAt = performance.now() + every;
    await identity.requireUnchanged(repository);
    const states = await signedRows.list<CheckState>(ROW_KINDS.integrity);
    for (const tenant of [...this.damaged, ...states.keys()]) this.note(tenant, states.get(tenant));
    if (!(await mayGoOn())) return;
    const budget = Math.max(every * SHARE, MIN_BUDGET);
    const restRate = Math.max(0, every / budget - 1);
    const round: Round = { signal, mayGoOn, states, failed: new Set(), spent: 0, restDue: 0, restRate };
    const tenants = [...new Set([DEFAULT_TENANT, ...(await listLogs(repository)), ...states.keys()])];
    const longestWaiting = (since: 'verified_at' | 'rolled_at'): string[] => {
      const timeOf = (tenant: string): number => pastTime(states.get(tenant)?.[since]);
      return tenants.toSorted((a, b) => timeOf(a) - timeOf(b));
    };
    const tips = await readTips(repository, tenants);
    const hasNew = (tenant: string): boolean => {
      const state = states.get(tenant);
      return !state?.verified_at || state.through !== (tips.get(tenant)?.size ?? 0);
    };
    // The rolling pass keeps a third of the time, however fast new events come.
    await this.inTurn(round, 'new', longestWaiting('verified_at').filter(hasNew), (budget * 2) / 3);
    await this.inTurn(round, 'old', longestWaiting('rolled_at'), Math.max(budget, round.spent + budget / 3));
  }

  /** A tenant with more to check goes to the back of the queue, so that a large log holds up no other. */
  private async inTurn(round: Round, kind: 'new' | 'old', queue: string[], budget: number): Promise<void> {
    const { failed, signal } = round;
    for (const tenant of queue) {
      if (round.spent >= budget || signal.aborted || !(await round.mayGoOn())) return;
      if (failed.has(tenant)) continue;
      const started = performance.now();
      try {
        if (await this.step(round.states, kind, tenant)) queue.push(tenant);
      } catch (error) {
        failed.add(tenant);
        if (failed.size === 1)
          this.parts.messages.error(`Tenant ${tenant} could not be verified: ${messageOf(error)}`);
      }
      const worked = performance.now() - started;
      round.spent += worked;
      round.restDue += worked * round.restRate;
      // Rests would keep a database awake that could sleep.
      if (round.restDue < MIN_REST || this.parts.jobs.isAsleep) continue;
      // Rests spread the round's work over the interval, so that writers never feel it for long.
      await pause(round.restDue, signal);
      round.restDue = 0;
    }
  }

  /** Tells whether the tenant has more to check. */
  private async step(states: Round['states'], kind: 'new' | 'old', tenant: string): Promise<boolean> {
    const { repository, identity, signedRows, messages, verifier } = this.parts;
    const before = states.get(tenant);
    const { state: found, hasMore } = await checkStretch(this.parts, tenant, kind, before);
    const { reported: _, ...state } = found;
    const [problem] = problemsOf(state);
    // To a replica that still has the old key, a rotation looks like damage.
    if (problem) await identity.requireUnchanged(repository);
    if (problem && !(before && isDamaged(before))) {
      verifier.failures += 1;
      messages.error(`The log of tenant ${tenant} is damaged: ${problem.message}. Run auditcli verify`);
    }
    const stored = await signedRows.update<CheckState>(
      ROW_KINDS.integrity,
      tenant,
      ({ reported } = UNCHECKED) => {
        const isSuperseded = kind === 'old' && !hasMore && pastTime(state.began_at) > pastTime(reported?.at);
        return reported && !isSuperseded ? { ...state, reported } : state;
      },
    );
    states.set(tenant, stored ?? state);
    this.note(tenant, stored);
    return hasMore;
  }

  private note(tenant: string, state: CheckState | undefined): void {
    if (state && isDamaged(state)) this.damaged.add(tenant);
    else this.damaged.delete(tenant);
    if (isAhead(this.verifiedAt)) this.verifiedAt = 0;
    this.verifiedAt = Math.max(this.verifiedAt, pastTime(state?.verified_at));
  }
}
