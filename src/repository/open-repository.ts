import type { AuditRepository, Timeouts } from './audit.repository.js';
import { SqlRepository } from './sql/sql.repository.js';
import { outage } from './store-errors.js';
import type { StoreTarget } from './store-target.js';

async function connect(target: StoreTarget, timeouts: Timeouts): Promise<AuditRepository> {
  switch (target.kind) {
    case 'sqlite': {
      const { SqliteDriver } = await import('./sql/sqlite.driver.js');
      return new SqlRepository(await SqliteDriver.open(target.path, timeouts));
    }
    case 'postgres': {
      const { PostgresDriver } = await import('./sql/postgres.driver.js');
      return new SqlRepository(await PostgresDriver.open(target, timeouts));
    }
  }
}

/** Connects to a store, loading only its own driver. The schema is left as it is. */
export async function openRepository(target: StoreTarget, timeouts: Timeouts): Promise<AuditRepository> {
  try {
    return await connect(target, timeouts);
  } catch (error) {
    throw outage(error);
  }
}
