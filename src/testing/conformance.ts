import type { AuditRepository } from '../repository/audit.repository.js';
import { Fixture } from './fixture.js';
import { LOG_CHECKS } from './log-checks.js';
import { REPOSITORY_CHECKS } from './repository-checks.js';

export interface ConformanceOptions {
  /** Called once per test. Gives the URL of an empty store, or an open repository on one. */
  open(): Promise<string | AuditRepository> | string | AuditRepository;
  /** The test function of Jest, Vitest, Mocha or `node:test`. */
  test: (name: string, run: () => Promise<void>) => unknown;
}

/** Declares the tests that every store must pass. */
export function describeAuditRepository(options: ConformanceOptions): void {
  for (const [name, check] of Object.entries({ ...REPOSITORY_CHECKS, ...LOG_CHECKS })) {
    options.test(name, async () => {
      const fixture = await Fixture.open(await options.open());
      try {
        await check(fixture);
      } finally {
        await fixture.log.close();
      }
    });
  }
}
