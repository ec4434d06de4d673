import { type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { AUDIT_CONFIG, type AuditConfig } from '../../../config/audit-config.js';
import { AUDIT_OPTIONS, type AuditOptions, type AuditRequest } from '../../../config/module-options.js';
import { ambient } from '../../../log/ambient.js';
import { EventWriter } from '../../../log/write/event-writer.js';
import { onHttpException } from '../../../nest/internals/exception-watch.js';
import { HostApplication } from '../../../nest/internals/host-application.js';
import { HostHandlers } from '../../../nest/internals/host-handlers.js';
import { onEveryExchange } from '../../../nest/platform/exchange.js';
import { pathOf, templateOf } from '../../../nest/platform/request-path.js';
import { Jobs } from '../../../runtime/jobs.js';
import { LOG_MESSAGES, type LogMessages } from '../../../runtime/messages.js';
import { OpenCalls } from '../open-calls.js';
import { Recorder } from '../recorder.js';
import { RoutePlans } from '../route-plans.js';
import { type CaptureScope, RequestCapture } from './request-capture.js';
import { RouteVisit } from './route-visit.js';
import { captureOfRequest, keepCapture, noteException, noteRefusal, watchRoutes } from './route-watch.js';

/** Opens a capture for every request, and finds it again from the request alone: async context can be lost. */
@Injectable()
export class CaptureService {
  readonly plans: RoutePlans;
  /** Undefined with `DB_AUDIT=none`. */
  readonly recorder: Recorder | undefined;
  private readonly scope: CaptureScope | undefined;

  constructor(
    @Inject(EventWriter) writer: EventWriter | null,
    @Inject(Jobs) jobs: Jobs | null,
    @Inject(LOG_MESSAGES) messages: LogMessages,
    @Inject(AUDIT_OPTIONS) options: AuditOptions,
    @Inject(AUDIT_CONFIG) config: AuditConfig,
    @Inject(HttpAdapterHost) adapterHost: HttpAdapterHost,
    @Inject(HostApplication) private readonly host: HostApplication,
    @Inject(HostHandlers) private readonly handlers: HostHandlers,
  ) {
    this.plans = new RoutePlans(options.rules ?? [], config, host);
    if (!writer || !jobs) return;
    const recorder = new Recorder({ config, writer, messages, jobs }, options);
    const open = new OpenCalls<RequestCapture>();
    const scope = { recorder, plans: this.plans, open };
    this.recorder = recorder;
    this.scope = scope;
    // A handler whose client has left does not keep the server open, but it still needs its event.
    jobs.atShutdown('writable', () => open.finish(config.writeDeadline, ({ stage }) => stage === 'handling'));
    onEveryExchange(adapterHost, (request, reply, next) => {
      let capture = captureOfRequest(request);
      if (capture) capture.adopt(request, reply);
      else {
        capture = this.begin(scope, request, reply);
        capture.follow(this.plans.ofUnrouted(request.method, capture.path));
      }
      ambient.run(capture, next);
    });
    handlers.onGuardRefusal(noteRefusal);
    onHttpException(noteException);
  }

  /** Runs once the host has registered its global guards and interceptors, and before any route is built. */
  install(): void {
    const auditable = this.plans.discover(this.handlers.routing());
    if (this.recorder) watchRoutes(auditable, this.host);
    // First of all guards, so that it learns the route whichever of them refuses the request.
    this.handlers.observeBeforeGuards((context) => {
      const capture = this.captureOf(context);
      const current = ambient.getStore();
      // Pooled middleware can leave another request's context here, for the guards that follow.
      if (capture && current && current !== capture) ambient.enterWith(capture);
    });
  }

  /** The capture of an HTTP request that has reached its route. */
  captureOf(context: ExecutionContext): RequestCapture | undefined {
    if (!this.scope || context.getType() !== 'http') return undefined;
    const http = context.switchToHttp();
    const request = http.getRequest<AuditRequest>();
    const capture = captureOfRequest(request) ?? this.begin(this.scope, request, http.getResponse());
    const controller = context.getClass();
    const handler = context.getHandler();
    if (capture.visit?.handler !== handler || capture.visit.controller !== controller)
      capture.routed(this.visitTo(controller, handler, request, capture.path));
    return capture;
  }

  private visitTo(controller: object, handler: object, request: AuditRequest, path: string): RouteVisit {
    const unaudited = this.plans.ofUnaudited(controller, handler);
    if (unaudited) return new RouteVisit(controller, handler, unaudited, {});
    const params = { ...(request as { params?: Record<string, string> }).params };
    const template = templateOf(request, this.host.globalPrefix);
    const plan = this.plans.ofRouted(controller, handler, { method: request.method, path, template, params });
    return new RouteVisit(controller, handler, plan, params);
  }

  private begin(scope: CaptureScope, request: AuditRequest, reply: object): RequestCapture {
    const path = pathOf(request.url, this.host.globalPrefix);
    const capture = new RequestCapture(scope, { request, reply }, path);
    keepCapture(request, capture);
    return capture;
  }
}
