import type { Job } from '../../../runtime/jobs.js';
import type { Run, Task } from '../../../runtime/task.js';
import type { StoredSetting } from '../../../settings/setting-kind.js';
import { SettingWatch } from '../../../settings/watch/setting-watch.js';
import { overlongOverlap } from '../webhook-definition.js';
import { DELIVERY, type StoredWebhook, WEBHOOK } from '../webhook.setting.js';
import { type WebhookParts, Webhooks } from '../webhooks.js';
import { Poster } from './http-post.js';
import { type SenderParts, WebhookSender } from './webhook-sender.js';

/** Delivers every webhook. Tenants run apart, and so do their webhooks: a slow log or receiver holds up only its own. */
export class Dispatcher implements Job {
  readonly failure = 'Webhook delivery failed';
  readonly interval = 1000;
  readonly runsBeforeSleep = true;
  /** By tenant, and then by the webhook's name. */
  private readonly senders = new Map<string, Map<string, WebhookSender>>();
  private readonly webhooks: Webhooks;
  private readonly poster: Poster;
  private readonly watch: SettingWatch<StoredWebhook>;

  constructor(private readonly parts: SenderParts & WebhookParts) {
    this.webhooks = new Webhooks(parts);
    this.watch = new SettingWatch(parts, WEBHOOK, [DELIVERY]);
    this.poster = new Poster(parts.config.webhookAllowHosts, parts.config.webhookTimeout);
  }

  /** How many positions the enabled webhook furthest behind has still to pass. */
  get lag(): number {
    const senders = [...this.senders.values()].flatMap((own) => [...own.values()]);
    return senders.reduce((max, { webhook, waiting }) => Math.max(max, webhook?.enabled ? waiting : 0), 0);
  }

  keepsAwake(): boolean {
    return (
      this.watch.isBehind ||
      [...this.senders.keys()].some((tenant) => this.sendersOf(tenant).some(({ isBehind }) => isBehind))
    );
  }

  run(run: Run): Promise<void> {
    return this.watch.run(run, (tenant) => ({
      failure: `The webhooks of tenant ${tenant} are held up`,
      isDue: () => this.sendersOf(tenant).some(({ isDue }) => isDue),
      run: (inForce, _size, own) => Promise.resolve(this.dispatch(tenant, inForce, own)),
      finish: () => void this.senders.delete(tenant),
    }));
  }

  finish(): void {
    this.poster.close();
  }

  private sendersOf(tenant: string): WebhookSender[] {
    return [...(this.senders.get(tenant)?.values() ?? [])];
  }

  private dispatch(tenant: string, inForce: StoredSetting<StoredWebhook>[], run: Run): void {
    const { parts, webhooks, poster } = this;
    const current = new Map(inForce.map(({ name, value }) => [name, webhooks.open(value)]));
    const senders = this.senders.get(tenant) ?? new Map<string, WebhookSender>();
    this.senders.set(tenant, senders);
    for (const name of current.keys())
      if (!senders.has(name)) senders.set(name, new WebhookSender(parts, webhooks, poster, name));
    const tasks: Task[] = [];
    for (const [name, sender] of senders) {
      sender.assign(current.get(name));
      if (!sender.webhook) continue;
      const until = overlongOverlap(sender.webhook);
      if (until) {
        run.report(
          `Webhook ${name} signs with an earlier secret until ${until}, as set by a clock that was ahead of this one. Rotate its secret to end that sooner`,
        );
      }
      tasks.push({
        failure: `Webhook ${name} is held up`,
        // The lease is renewed when a third is gone, which leaves twice the time that a request may take.
        lease: { name, duration: parts.config.webhookTimeout * 3 },
        run: (own) => sender.run(own),
        finish: () => void senders.delete(name),
      });
    }
    run.apart(tasks);
  }
}
