import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type OnModuleInit,
} from '@nestjs/common';
import { catchError, concatMap, defer, finalize, Observable, of, switchMap } from 'rxjs';
import type { MaybePromise } from '../../../config/module-options.js';
import { AuditConfigError } from '../../../event/errors.js';
import { DEFAULT_TENANT } from '../../../event/event.js';
import { type Ambient, ambient, currentRequest, Scope } from '../../../log/ambient.js';
import type { Attribution } from '../../../log/attribution.js';
import { isField, isMutation } from '../../../nest/internals/handler-metadata.js';
import { HostHandlers } from '../../../nest/internals/host-handlers.js';
import { Jobs } from '../../../runtime/jobs.js';
import { LOG_MESSAGES, type LogMessages, ReportOnce } from '../../../runtime/messages.js';
import { CaptureService } from '../http/capture.service.js';
import { RequestCapture } from '../http/request-capture.js';
import { OpenCalls } from '../open-calls.js';
import type { Recorder } from '../recorder.js';
import type { Plan } from '../route-plans.js';
import { snapshot } from '../snapshot.js';
import { auditedClasses, classListeners, type HostClass, misplacedAudits } from './audited-classes.js';
import { Call } from './call.js';
import { awaiting, followHandler, followMethod } from './follow.js';
import { type Auditor, instrument, recordRefusal, release } from './instrument.js';
import { attributeOrigin, type Origin, originOf, requestOf, servedBy } from './origin.js';
import { intentProblem, isAsync, payloadOf, type Site } from './sites.js';

const SYSTEM: Ambient = { isOver: false, attribution: () => ({ tenant: DEFAULT_TENANT }) };

/** By the context's arguments, which every interceptor of one call shares. */
const calls = new WeakMap<object, Promise<Call>>();

/** A job belongs to nobody, unless it is a scheduled method that a running handler calls by hand. */
function startsAfresh({ kind }: Site): boolean {
  if (kind !== 'schedule') return kind === 'queue';
  const around = ambient.getStore();
  if (around instanceof RequestCapture) return around.stage !== 'handling';
  return (around instanceof Call || around instanceof Scope) && around.isEnded;
}

/** Audits the calls that are not HTTP routes. */
@Injectable()
export class CallCapture implements Auditor, OnModuleInit {
  private readonly open = new OpenCalls<Call>();
  private readonly sites = new Map<HostClass, Site[]>();
  /** The application's instances and their classes. */
  private readonly held = new WeakSet<object>();
  private readonly problems: ReportOnce;

  constructor(
    @Inject(CaptureService) private readonly captures: CaptureService,
    @Inject(HostHandlers) private readonly handlers: HostHandlers,
    @Inject(Jobs) jobs: Jobs | null,
    @Inject(LOG_MESSAGES) messages: LogMessages,
  ) {
    this.problems = new ReportOnce(messages);
    const { recorder } = captures;
    if (!recorder || !jobs) return;
    // Now, because microservices and gateways bind their handlers before any lifecycle hook.
    for (const owner of [...auditedClasses.keys(), ...this.hostClasses()]) this.adopt(owner);
    const adoptLate = (owner: HostClass): void => {
      this.adopt(owner);
      this.reportProblems(recorder, [owner]);
    };
    classListeners.add(adoptLate);
    handlers.onGuardRefusal(recordRefusal);
    jobs.atShutdown('writable', async () => {
      classListeners.delete(adoptLate);
      // Streams may never end, so only the other calls are waited for.
      await this.open.finish(recorder.config.writeDeadline, (call) => !call.isStreaming);
      for (const owner of this.sites.keys()) release(owner, this);
    });
  }

  onModuleInit(): void {
    const { recorder } = this.captures;
    if (!recorder) return;
    const owners = this.hostClasses();
    for (const owner of owners) this.adopt(owner);
    this.reportProblems(recorder, owners);
    const { catalogue } = recorder.config;
    const unknown = owners
      .flatMap((owner) => this.sites.get(owner) ?? [])
      .filter(({ audit }) => audit && catalogue.closed && !catalogue.find(audit.type))
      .map(
        ({ audit, owner, name }) =>
          `@Audit('${audit?.type}') on ${owner.name}.${name} is not in eventTypes, and strictEventTypes is on`,
      );
    if (unknown.length > 0) throw new AuditConfigError(unknown);
  }

  owns(target: unknown): boolean {
    return this.held.has(target as object);
  }

  /** Gives a call its attribution, and records what ends it before its method is reached. */
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const { recorder } = this.captures;
    if (!recorder) return next.handle();
    const isOutermost = !calls.has(context);
    const begun = calls.get(context) ?? this.begin(recorder, context);
    calls.set(context, begun);
    const handle = (call: Call): Observable<unknown> =>
      new Observable((subscriber) => {
        call.handler = context.getHandler();
        return ambient.run(call, () => next.handle().subscribe(subscriber));
      }).pipe(
        concatMap((result) =>
          call.isEntered || !call.start.plan.audit ? of(result) : call.end({ result }).then(() => result),
        ),
        catchError(async (error: unknown) => {
          await call.endQuietly({ error });
          throw error;
        }),
        finalize(() => {
          if (isOutermost && !call.isEntered) void call.endQuietly({ result: undefined });
        }),
      );
    return defer(() => begun).pipe(switchMap(handle));
  }

  /** Stands between an instrumented method and whatever calls it. */
  invoke(site: Site, instance: unknown, args: unknown[]): unknown {
    const { recorder } = this.captures;
    const { audit, kind } = site;
    const work = (): unknown => site.original.apply(instance, args);
    const around = ambient.getStore();
    if (!recorder) return work();
    if (!audit) return startsAfresh(site) ? ambient.run(SYSTEM, work) : work();
    if (around instanceof RequestCapture && around.claimCall(audit, args)) return work();
    // A route's event is its request's, even where middleware has lost the async context.
    if (kind === 'http') return work();
    if (around instanceof Call && !around.isEnded && around.handler === site.method && !around.isEntered)
      return this.runHandler(around, site, args, work);

    return this.runMethod(recorder, site, args, work);
  }

  attribute(origin: Origin, work: () => unknown): unknown {
    const { recorder } = this.captures;
    if (!recorder) return work();
    const around = currentRequest();
    return new Scope(() => attributeOrigin(recorder, origin, around), servedBy(origin, around)).run(work);
  }

  async refuse(context: ExecutionContext, error: unknown): Promise<void> {
    const { recorder } = this.captures;
    if (recorder && this.planOf(context).audit)
      await (await this.begin(recorder, context)).endQuietly({ error });
  }

  /** A call that no interceptor announced: a plain method, a job or a field resolver. */
  private runMethod(recorder: Recorder, site: Site, args: unknown[], work: () => unknown): unknown {
    const { audit, kind, name, owner } = site;
    const scope = startsAfresh(site) ? SYSTEM : (currentRequest() ?? SYSTEM);
    const call = new Call(recorder, this.open, {
      plan: { ...this.captures.plans.ofHandler(owner, site.method), audit, route: name },
      request: { method: kind.toUpperCase(), url: '', headers: {} },
      body: payloadOf(site, args),
      by: scope.attribution(),
      within: scope,
      signedIn: kind === 'call' ? () => scope.attribution() : undefined,
    });
    call.enter(args);
    // A worker awaits its processor, and so does the middleware that has just opened a field's scope.
    const isAwaited = kind === 'queue' || (isField(site.method) && scope instanceof Scope && !scope.isEnded);
    const run = (): unknown => followMethod(call, isAwaited ? awaiting(work) : work);
    if (audit?.intent && isAsync(site.original) && recorder.waits) return call.recordIntent().then(run);
    if (audit?.intent) call.recordIntentUnawaited();
    return run();
  }

  /** Nest awaits its handlers, so even a synchronous one can wait for its events. */
  private async runHandler(call: Call, site: Site, args: unknown[], work: () => unknown): Promise<unknown> {
    call.enter(args);
    if (site.audit?.intent) await call.recordIntent();
    return followHandler(call, work);
  }

  private planOf(context: ExecutionContext): Plan {
    const handler = context.getHandler();
    const owner = context.getClass() as HostClass;
    const name = this.sites.get(owner)?.find((site) => site.method === handler)?.name;
    return { ...this.captures.plans.ofHandler(owner, handler), route: name ?? handler.name };
  }

  private async begin(recorder: Recorder, context: ExecutionContext): Promise<Call> {
    const plan = this.planOf(context);
    const payload: unknown = context.getArgByIndex(context.getType() === 'rpc' ? 0 : 1);
    const body = plan.audit ? snapshot(payload) : undefined;
    const origin = originOf(context);
    const around = currentRequest();
    const identify = (): MaybePromise<Attribution> => attributeOrigin(recorder, origin, around);
    const by = await identify();
    // Mutations run one by one. Beside any other resolver, a sibling may be the one that signed in.
    const signedIn = origin.type === 'ws' || isMutation(context.getHandler()) ? identify : undefined;
    return new Call(recorder, this.open, {
      plan,
      request: requestOf(origin),
      body,
      by,
      signedIn,
      serving: servedBy(origin, around),
    });
  }

  /** The classes of the application's providers and controllers, those of factories' values too. */
  hostClasses(): HostClass[] {
    const owners = new Set<unknown>();
    for (const { type, instance } of this.handlers.providers()) {
      owners.add(type);
      if (typeof instance !== 'object' || instance === null) continue;
      this.held.add(instance);
      owners.add((Object.getPrototypeOf(instance) as object | null)?.constructor);
    }
    const classes = [...owners].filter(
      (owner) => typeof owner === 'function' && owner.prototype,
    ) as HostClass[];
    for (const owner of classes) this.held.add(owner);
    return classes;
  }

  private adopt(owner: HostClass): void {
    if (!this.sites.has(owner)) this.sites.set(owner, instrument(owner, this));
  }

  private reportProblems(recorder: Recorder, owners: HostClass[]): void {
    const problems = [...misplacedAudits].map(
      (member) => `@Audit on ${member} records nothing: it works on classes and their instance methods only`,
    );
    const sites = owners.flatMap((each) => this.sites.get(each) ?? []);
    if (recorder.isStrict) problems.push(...sites.flatMap((site) => intentProblem(site) ?? []));
    for (const problem of problems) this.problems.report(problem);
  }
}
