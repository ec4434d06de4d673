import { METHODS } from 'node:http';
import { RECORDS_REFUSALS } from '../../access/requires.js';
import type { AuditConfig } from '../../config/audit-config.js';
import type { AuditRule } from '../../config/module-options.js';
import { MUTATING } from '../../config/route-options.js';
import { AuditConfigError } from '../../event/errors.js';
import type { Redactor } from '../../event/redaction.js';
import type { DetailsSchema } from '../../event/typed/details-schema.js';
import type { Routing } from '../../nest/internals/host-handlers.js';
import { joinPath, pathOf } from '../../nest/platform/request-path.js';
import {
  type AuditOversizeOptions,
  ROUTE_AUDIT,
  ROUTE_EXEMPTION,
  ROUTE_OVERSIZE,
  type RouteAudit,
} from './decorators.js';
import { compile, fill, maskSecrets, readingsOf, withoutVersions } from './path-patterns.js';
import { allows, mayServe, methodsOf, templatesOf, RouteTable, type TableRoute } from './route-table.js';

/** What to record for a request. */
export interface Plan {
  /** Null where `@NoAudit` applies; undefined where nothing says either way. */
  audit?: RouteAudit | null;
  /** The reason given to `@NoAudit`. */
  exemption?: string;
  oversize?: AuditOversizeOptions;
  /** The route's template; unknown for a request that reached no route. */
  route?: string;
  /** Where the handler has several templates: all of them, the longest first. */
  aliases?: string[];
  byRule?: boolean;
  redactor: Redactor;
  /** What the type's details must fit. */
  schema?: DetailsSchema;
}

const OWN_ROUTE: RouteAudit = { type: 'audit_access_denied', own: true };

/** A request as the router resolved it. */
export interface Resolved {
  method: string;
  /** As sent, without the global prefix. */
  path: string;
  /** The template that the router matched, with any version and RouterModule path, but no global prefix. */
  template: string | undefined;
  /** Unknown where the router has not run. */
  params?: Record<string, string | string[]>;
}

interface Matcher {
  rule: AuditRule;
  pattern: RegExp;
  methods: string[];
  plan: Plan;
}

/** Works out each request's plan from the decorators and the rules. */
export class RoutePlans {
  private readonly rules: Matcher[];
  /** Undefined until the application builds its routes. */
  table: RouteTable | undefined;
  /** The routes that are audited whatever their parameters. */
  private audited: TableRoute[] = [];
  /** By method, matches what any of those may serve, so that a request takes one test and not one for each route. */
  private readonly anyAudited = new Map<string, RegExp>();
  /** The templates of all routes and rules. */
  private readonly templates: string[];
  /** Each controller's RouterModule path. */
  private readonly mounts = new WeakMap<object, string>();
  private readonly byController = new WeakMap<object, Map<object, Plan>>();

  constructor(
    rules: AuditRule[],
    private readonly config: AuditConfig,
    private readonly host: { readonly globalPrefix: string },
  ) {
    this.templates = rules.flatMap(({ path }) => (typeof path === 'string' ? [joinPath(path)] : []));
    this.rules = rules.map((rule) => {
      const { path, methods = MUTATING, event_type, intent, signIn, tenant, middleware } = rule;
      return {
        rule,
        pattern: compile(path),
        methods: [methods].flat().map((method) => method.toUpperCase()),
        plan: {
          audit: { type: event_type, intent, signIn, tenant, middleware },
          byRule: true,
          redactor: config.redactor,
          schema: config.catalogue.find(event_type)?.details,
        },
      };
    });
  }

  /**
   * Learns the routes, and refuses one whose type a closed catalogue would not take.
   * Returns the handlers whose requests may be audited.
   */
  discover(routing: Routing): object[] {
    const problems = new Set<string>();
    const auditable: object[] = [];
    const { catalogue } = this.config;
    for (const { controller, handler, mount } of routing.routes) {
      this.mounts.set(controller, mount);
      const plan = this.ofHandler(controller, handler);
      if (plan.audit && catalogue.closed && !catalogue.find(plan.audit.type)) {
        problems.add(
          `@Audit('${plan.audit.type}') on ${controller.name} is not in eventTypes, and strictEventTypes is on`,
        );
      }
      if (!plan.audit?.own && (plan.audit || plan.oversize || this.rules.length > 0)) auditable.push(handler);
      this.templates.push(...templatesOf(controller, handler).map((route) => joinPath(mount, route)));
    }
    if (problems.size > 0) throw new AuditConfigError([...problems]);
    this.table = new RouteTable(routing);
    this.audited = this.table.routes.filter((route) =>
      methodsOf(route).some((method) => this.ofGuess(route, method, route.template).audit),
    );
    this.anyAudited.clear();
    return auditable;
  }

  ofHandler(controller: object, handler: object): Plan {
    const plans = this.byController.get(controller) ?? new Map<object, Plan>();
    let plan = plans.get(handler);
    if (!plan) {
      const read = <T>(key: string): T | undefined =>
        Reflect.getMetadata(key, Reflect.hasMetadata(key, handler) ? handler : controller) as T | undefined;
      const audit = read(RECORDS_REFUSALS) ? OWN_ROUTE : read<RouteAudit | null>(ROUTE_AUDIT);
      const routes = templatesOf(controller, handler);
      const [route = '/'] = routes;
      plan = {
        audit,
        aliases: routes.length > 1 ? routes.sort((a, b) => b.length - a.length) : undefined,
        exemption: read(ROUTE_EXEMPTION),
        oversize: read(ROUTE_OVERSIZE),
        route,
        redactor: this.config.redactor.extend(audit?.redact),
        schema: audit ? this.config.catalogue.find(audit.type)?.details : undefined,
      };
      this.byController.set(controller, plans.set(handler, plan));
    }
    return plan;
  }

  /** The plan of a handler that no request to it can make audited, so that its path need not be looked at. */
  ofUnaudited(controller: object, handler: object): Plan | undefined {
    const plan = this.ofHandler(controller, handler);
    const isSettled = plan.audit === null || (plan.audit === undefined && this.rules.length === 0);
    return isSettled && !plan.oversize ? plan : undefined;
  }

  /** For a request that has reached its route. */
  ofRouted(controller: object, handler: object, request: Resolved): Plan {
    const plan = this.ofPath(controller, handler, request.template);
    if (plan.audit !== undefined || this.rules.length === 0) return plan;
    const [rule] = this.match(request.method, this.spellingsOf(controller, plan, request));
    return rule ? { ...plan, audit: rule.plan.audit, byRule: true } : plan;
  }

  /**
   * For a request that has not reached its route, and may be turned away before it does. Middleware can still set its
   * version, so `request` is given only once it is answered. Until then, any version that is audited counts.
   */
  ofUnrouted(method: string, path: string, request?: object): Plan | undefined {
    const paths = readingsOf(path);
    const rule = this.rules.length > 0 ? this.match(method, withoutVersions(paths))[0] : undefined;
    const audited = this.auditedPaths(method);
    if (!rule && !paths.some((each) => audited.test(each))) return undefined;
    const candidates = this.table?.routes.filter((route) => mayServe(route, method, paths)) ?? [];
    const routes = (request && this.table?.select(candidates, request)) ?? candidates;
    let first: Plan | undefined;
    for (const route of routes) {
      const plan = this.ofGuess(route, method, path);
      // The plan has the template, because a path may hold a secret, such as a reset token.
      if (plan.audit && !(plan.byRule && route.passesOn)) return plan;
      const isSure = request !== undefined || !(route.versions ?? route.hosts);
      if (isSure && !route.passesOn && route.exact.test(path)) return first?.audit ? first : plan;
      if (!first || (plan.audit && !first.audit)) first = plan;
    }
    return first ?? rule?.plan;
  }

  /** The rules that match a request to a route, whether or not they decide its plan. */
  matchingRules(controller: object, handler: object, request: Resolved): AuditRule[] {
    const plan = this.ofPath(controller, handler, request.template);
    return this.rulesFor(request.method, this.spellingsOf(controller, plan, request));
  }

  rulesFor(method: string, paths: string[]): AuditRule[] {
    return this.match(method, paths).map(({ rule }) => rule);
  }

  /** A path that no route serves, as it may be recorded. */
  masked(path: string): string {
    const { globalPrefix } = this.host;
    const whole = this.rules.flatMap(({ rule }) =>
      rule.middleware && typeof rule.path === 'string' ? [pathOf(rule.path, globalPrefix)] : [],
    );
    return maskSecrets(path, [...this.templates, ...whole], this.config.redactor);
  }

  private auditedPaths(method: string): RegExp {
    let pattern = this.anyAudited.get(method);
    if (!pattern) {
      const routes = this.audited.filter((route) => allows([route.method], method));
      pattern = new RegExp(routes.map(({ loose }) => loose.source).join('|') || '(?!)', 'is');
      // HTTP/2 takes any word for a method.
      if (METHODS.includes(method)) this.anyAudited.set(method, pattern);
    }
    return pattern;
  }

  private ofPath(controller: object, handler: object, template: string | undefined): Plan {
    const plan = this.ofHandler(controller, handler);
    const alias = plan.aliases?.find((each) => template?.endsWith(each));
    return alias ? { ...plan, route: alias } : plan;
  }

  /** The plan of a route that a request is bound for. No handler has run, so there are no rows to count. */
  private ofGuess({ controller, handler, template }: TableRoute, method: string, path: string): Plan {
    return { ...this.ofRouted(controller, handler, { method, path, template }), oversize: undefined };
  }

  /** Every way in which a rule may name a request to a route. */
  private spellingsOf(controller: object, plan: Plan, { path, template, params }: Resolved): string[] {
    const { route = path } = plan;
    const mounted = joinPath(this.mounts.get(controller) ?? '', route);
    const templates = [mounted, template ?? mounted];
    const filled = params ? templates.map((each) => fill(each, params)) : [];
    return [route, ...templates, ...filled, ...withoutVersions(readingsOf(path))];
  }

  private match(method: string, paths: string[]): Matcher[] {
    // Middleware is mounted without regard to the global prefix, so its path may happen to begin with it.
    const fits = ({ rule, pattern }: Matcher, path: string): boolean =>
      pattern.test(path) ||
      (rule.middleware === true && pattern.test(joinPath(this.host.globalPrefix, path)));
    return this.rules.filter(
      (each) => allows(each.methods, method) && paths.some((path) => fits(each, path)),
    );
  }
}
