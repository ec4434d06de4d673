import { useState } from 'preact/hooks';
import { DEFAULT_TENANT } from '../../event/event.js';
import type { Me } from '../api.js';
import { cleared } from '../events/filter-state.js';
import { number, plural, shown } from '../format.js';
import { useJson, useSession } from '../hooks.js';
import { Failure, Link, Notice, Skeleton } from '../parts.js';

const STATUSES = {
  missing: { label: 'Not audited', tone: 'bad' },
  exempt: { label: 'Exempt', tone: 'quiet' },
  audited: { label: 'Audited', tone: 'good' },
};
type Status = keyof typeof STATUSES;
const ORDER = Object.keys(STATUSES) as Status[];

interface CoverageEntry {
  method: string;
  route: string;
  version?: string;
  handler: string;
  status: Status;
  event_type?: string;
  reason?: string;
}

/** A customer's admin must not learn which routes leave no trace, and asking would be recorded as a refusal. */
export const maySeeCoverage = (me: Me): boolean =>
  me.permissions.includes('inspect') && me.tenant === DEFAULT_TENANT;

const isWrite = ({ method }: CoverageEntry): boolean =>
  ['POST', 'PUT', 'PATCH', 'DELETE', 'ALL', 'MUTATION'].includes(method);
const rankOf = (entry: CoverageEntry): number => ORDER.indexOf(entry.status) * 2 + (isWrite(entry) ? 0 : 1);

function Row({ entry }: { entry: CoverageEntry }) {
  const { at } = useSession().navigation;
  const { method, route, version, handler, status, event_type, reason } = entry;
  const { label, tone } = STATUSES[status];
  return (
    <tr>
      <td>
        <code>
          <strong>{shown(method)}</strong> {shown(route, 500)}
        </code>
        <p class="muted">
          {shown(handler)}
          {version && `, version ${shown(version)}`}
        </p>
      </td>
      <td>
        <span class={`mark ${status === 'missing' && !isWrite(entry) ? 'warn' : tone}`}>{label}</span>
      </td>
      <td>
        {event_type && <Link to={{ ...cleared(at), view: undefined, event_type }}>{shown(event_type)}</Link>}
        {reason && <p class="muted">{shown(reason, 1000)}</p>}
      </td>
    </tr>
  );
}

function Handlers({ all }: { all: CoverageEntry[] }) {
  const [status, setStatus] = useState<Status>();
  const [search, setSearch] = useState('');
  const gaps = all.filter((entry) => entry.status === 'missing' && isWrite(entry)).length;
  const textOf = ({ method, route, handler, event_type = '', reason = '' }: CoverageEntry): string =>
    `${method} ${route} ${handler} ${event_type} ${reason}`.toLowerCase();
  const found = all
    .filter((entry) => (status ?? entry.status) === entry.status && textOf(entry).includes(search))
    .sort((a, b) => rankOf(a) - rankOf(b));
  return (
    <>
      <p class={gaps > 0 ? 'verdict warn' : 'verdict good'}>
        {gaps > 0
          ? `${plural(gaps, 'route')} that can change data ${gaps === 1 ? 'is' : 'are'} not audited. A developer can add @Audit, or @NoAudit with a reason.`
          : 'Every POST, PUT, PATCH and DELETE route and every GraphQL mutation is audited or exempt.'}
      </p>
      <div class="row toolbar">
        <div class="ranges" role="group" aria-label="Status">
          {[undefined, ...ORDER].map((each) => (
            <button aria-pressed={each === status} onClick={() => setStatus(each)}>
              {each ? STATUSES[each].label : 'All'}{' '}
              {number(all.filter((entry) => (each ?? entry.status) === entry.status).length)}
            </button>
          ))}
        </div>
        <input
          type="search"
          aria-label="Find a route"
          placeholder="Find a route"
          onInput={(event) => setSearch(event.currentTarget.value.trim().toLowerCase())}
        />
      </div>
      <div class="card">
        {found.length === 0 ? (
          <Notice title="No route matches" />
        ) : (
          <table>
            <thead>
              <tr>
                <th>Route and handler</th>
                <th class="status">Status</th>
                <th>Event type or reason</th>
              </tr>
            </thead>
            <tbody>
              {found.map((entry) => (
                <Row entry={entry} />
              ))}
            </tbody>
          </table>
        )}
      </div>
    </>
  );
}

const None = ({ children }: { children: string }) => (
  <div class="card">
    <Notice title="There is no coverage to show here">
      <p>{children}</p>
    </Notice>
  </div>
);

function Report() {
  const { data, error, reload } = useJson<{ data: CoverageEntry[] }>('/coverage');
  if (error) return <Failure error={error} retry={reload} />;
  if (!data) return <Skeleton label="Loading the coverage" lines={8} />;
  if (data.data.length === 0) return <None>This application has no handlers of its own.</None>;
  return <Handlers all={data.data} />;
}

/** Which of the host's handlers leave an event. */
export function CoverageView() {
  const { me } = useSession();
  const content = () => {
    // Only the service has API keys.
    if (me.api_keys)
      return (
        <None>
          This log runs as a service of its own, and cannot see the routes of the applications that write to
          it. Each of those can list its own, with audit.coverage().
        </None>
      );
    if (!maySeeCoverage(me))
      return <None>Coverage is for the admins and auditors of the tenant “default”.</None>;
    return <Report />;
  };
  return (
    <div class="stack coverage">
      <div>
        <h2>Coverage</h2>
        <p class="muted">
          Which of the application's routes and other handlers leave an event when they are called.
        </p>
      </div>
      {content()}
    </div>
  );
}
