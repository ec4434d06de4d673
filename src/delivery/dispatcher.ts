import { messageOf } from '../event/errors.js';
import type { AuditLog } from '../log/audit-log.js';
import { repeat } from '../log/repeat.js';
import { Courier } from './courier.js';
import { Poster } from './http-post.js';
import { nameOf, type Webhook, Webhooks } from './webhooks.js';

const INTERVAL = 1000;

interface Route {
  courier: Courier;
  /** Undefined once it has been deleted. */
  webhook: Webhook | undefined;
  running?: Promise<void>;
}

/** Keeps a courier going for each webhook. They run apart, so a slow receiver holds up only its own. */
export class Dispatcher {
  readonly webhooks: Webhooks;
  private readonly routes = new Map<string, Route>();
  private readonly poster: Poster;

  constructor(private readonly log: AuditLog) {
    this.webhooks = new Webhooks(log);
    this.poster = new Poster(log.config.webhookAllowHosts, log.config.webhookTimeout);
    log.beforeClose(() => this.close());
    repeat(log, 'Webhook delivery', INTERVAL, (signal) => this.dispatch(signal));
  }

  /** How many positions the enabled webhook furthest behind has still to pass. */
  get lag(): number {
    return [...this.routes.values()].reduce(
      (most, { courier, webhook }) => Math.max(most, webhook?.enabled ? courier.lag : 0),
      0,
    );
  }

  private async dispatch(signal: AbortSignal): Promise<void> {
    const current = new Map((await this.webhooks.all()).map((webhook) => [nameOf(webhook), webhook]));
    for (const [name, route] of this.routes) {
      route.webhook = current.get(name);
      if (!route.webhook && !route.running) this.routes.delete(name);
    }
    for (const [name, webhook] of current) {
      const route = this.routes.get(name) ?? {
        courier: new Courier(this.log, this.webhooks, this.poster, name),
        webhook,
      };
      this.routes.set(name, route);
      route.running ??= this.drive(route, signal)
        .catch((error: unknown) => this.log.messages.error(`Webhook ${name} is held up: ${messageOf(error)}`))
        .finally(() => (route.running = undefined));
    }
  }

  private async drive(route: Route, signal: AbortSignal): Promise<void> {
    while (route.webhook && !signal.aborted && (await route.courier.round(route.webhook, signal)));
  }

  private async close(): Promise<void> {
    const finish = async ({ running, courier }: Route): Promise<void> => {
      await running;
      await courier.lease.release();
    };
    await Promise.allSettled([...this.routes.values()].map(finish));
    this.poster.close();
  }
}
