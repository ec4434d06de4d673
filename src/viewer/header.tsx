import { maySeeCoverage } from './coverage/coverage-view.js';
import { shown } from './format.js';
import { useSession } from './hooks.js';
import { Link } from './parts.js';
import { TenantList } from './tenant-list.js';

/** More tenants than this are searched. */
const MAX_OPTIONS = 10;

function TenantSwitcher() {
  const { me, navigation } = useSession();
  const names = [...new Set([me.tenant, ...Object.keys(me.tenants)])].filter((name) => name !== '*').sort();
  const choose = (tenant: string): void => navigation.go({ tenant, event: undefined, cursor: undefined });
  if ('*' in me.tenants || names.length > MAX_OPTIONS) return <TenantList onChoose={choose} />;
  if (names.length < 2) return null;
  return (
    <label class="tenant">
      Tenant
      <select value={me.tenant} onChange={(event) => choose(event.currentTarget.value)}>
        {names.map((name) => (
          <option value={name}>{shown(name)}</option>
        ))}
      </select>
    </label>
  );
}

export function Sections({ view }: { view: string | undefined }) {
  const { me } = useSession();
  const tab = (name: string | undefined, label: string) => (
    <Link
      to={{ view: name, event: undefined, draft: undefined }}
      aria-current={view === name ? 'page' : undefined}
    >
      {label}
    </Link>
  );
  return (
    <>
      <nav aria-label="Sections">
        {tab(undefined, me.permissions.includes('inspect') ? 'Events' : 'Your events')}
        {me.permissions.includes('inspect') && tab('alerts', 'Alerts')}
        {me.permissions.includes('inspect') && tab('reviews', 'Reviews')}
        {me.permissions.includes('inspect') &&
          tab('manage', me.permissions.includes('manage') ? 'Manage' : 'Integrity')}
        {maySeeCoverage(me) && tab('coverage', 'Coverage')}
      </nav>
      <TenantSwitcher />
    </>
  );
}
