import { BASE } from '../api.js';
import type { Findings } from './run-checks.js';
import type { Report } from './verdict.js';

/** Something that this browser keeps for each tenant. Where it will not, the open page still shows it. */
function note<T>(name: string): { get(tenant: string): T | undefined; set(tenant: string, value?: T): void } {
  const keyOf = (tenant: string): string => `annal ${name} ${BASE} ${tenant}`;
  return {
    get(tenant) {
      try {
        return JSON.parse(localStorage.getItem(keyOf(tenant)) ?? '') as T;
      } catch {
        return undefined;
      }
    },
    set(tenant, value) {
      try {
        if (value) localStorage.setItem(keyOf(tenant), JSON.stringify(value));
        else localStorage.removeItem(keyOf(tenant));
      } catch {
        // The storage is full, or forbidden.
      }
    },
  };
}

/** The last verification, if it failed. The server's own note of that is in the store that may be damaged. */
export const failedReports = note<Report>('verification');
/** The last check of the checkpoint, if it failed or found a change. */
export const failedChecks = note<Findings>('findings');
