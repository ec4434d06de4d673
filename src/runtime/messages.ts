import { LRUCache } from 'lru-cache';

/** Where the log reports on itself: Nest's logger in an application, standard error on the command line. */
export interface LogMessages {
  log(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

/** The provider of `LogMessages`. */
export const LOG_MESSAGES = 'ANNAL_LOG_MESSAGES';

/** Reports a problem that recurs only once. It remembers the latest 10,000. */
export class ReportOnce {
  private readonly reported = new LRUCache<string, true>({ maxSize: 10_000, sizeCalculation: () => 1 });

  constructor(
    private readonly messages: LogMessages,
    private readonly level: keyof LogMessages = 'error',
  ) {}

  /** `key` tells problems apart, where one problem can have several messages. */
  report(message: string, key = message): void {
    if (this.reported.get(key)) return;
    this.reported.set(key, true);
    this.messages[this.level](message);
  }

  /** Reports these problems, and forgets any others. */
  reportCurrent(messages: string[]): void {
    for (const message of messages) this.report(message);
    this.keepOnly(new Set(messages));
  }

  /** Forgets the problems that have ended, so that each is reported again if it returns. */
  keepOnly(keys: ReadonlySet<string>): void {
    for (const key of [...this.reported.keys()]) if (!keys.has(key)) this.reported.delete(key);
  }
}
