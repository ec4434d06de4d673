import { useEffect, useState } from 'preact/hooks';
import type { AuditApiKeyDto as ApiKey, AuditNewApiKeyDto } from '../../features/api-keys/api-key.dto.js';
import { useConfirm } from '../confirm.js';
import { number, shown, zonedClock } from '../format.js';
import { Field, handleSubmit, Select } from '../forms.js';
import { POLL, useAction, useJson, useSession, useTimer } from '../hooks.js';
import { Failure, InlineError, Items, Skeleton } from '../parts.js';
import { Secret } from './secret.js';

const TONES = { active: 'good', expired: 'quiet', revoked: 'quiet', refused: 'bad' };
const ROLES = {
  writer: 'Writer: appends events',
  auditor: 'Auditor: reads and verifies',
  member: "Member: reads its e-mail's events",
  admin: 'Admin: manages the log',
  owner: "Owner: also manages owners' keys",
};

const hasEnded = ({ status }: ApiKey): boolean => status === 'expired' || status === 'revoked';

function lifeOf({ status, expires_at, revoked_at }: ApiKey, isLocalTime: boolean): string {
  if (revoked_at) return `revoked ${zonedClock(revoked_at, isLocalTime)}`;
  if (!expires_at) return 'never expires';
  return `${status === 'expired' ? 'expired' : 'expires'} ${zonedClock(expires_at, isLocalTime)}`;
}

function Item({ apiKey, onChange }: { apiKey: ApiKey; onChange: () => void }) {
  const { api, me, isLocalTime } = useSession();
  const { id, name, roles, tenant, email, status, created_at, refused } = apiKey;
  const confirm = useConfirm();
  const revoking = useAction<void>();
  const held = tenant === '*' ? (me.tenants['*'] ?? []) : me.roles;
  const mayRevoke = held.includes('owner') || (held.includes('admin') && !roles.includes('owner'));
  const revoke = (): void => {
    const effect =
      id === me.id ? 'You are signed in with it, and will be signed out' : 'It stops working at once';
    const title = `Revoke “${shown(name ?? id)}” for good?`;
    revoking.run(async () => {
      if (!(await confirm({ title, body: `${effect}.`, action: 'Revoke the key' }))) return;
      // A key is revoked even if its log refuses the record, so the list is read again either way.
      await api.fetch(`/api-keys/${id}`, { method: 'DELETE' }).finally(onChange);
    });
  };
  const facts = [roles.join(', '), tenant === '*' && 'every tenant', email, id === me.id && 'your own key'];
  return (
    <li>
      <div>
        <strong class="name">{shown(name ?? 'No name')}</strong> <code class="muted">{shown(id)}</code>
        <p class="muted">
          <span class={`mark ${TONES[status]}`}>{status}</span>{' '}
          {shown(facts.filter(Boolean).join(' · '), 500)}
        </p>
        <p class="muted">
          Made {zonedClock(created_at, isLocalTime)} · {lifeOf(apiKey, isLocalTime)}
        </p>
        {refused && <p class="complaint">It is refused: {shown(refused, 500)}.</p>}
        <InlineError error={revoking.error} />
      </div>
      {mayRevoke && !hasEnded(apiKey) && (
        <div class="actions">
          <button class="danger" onClick={revoke}>
            Revoke
          </button>
        </div>
      )}
    </li>
  );
}

function NewKey({ keys, reload }: { keys: ApiKey[] | undefined; reload: () => void }) {
  const { api, me, isLocalTime } = useSession();
  const making = useAction<void>();
  // Kept apart from the action, so that a later failure does not take an uncopied secret away.
  const [made, setMade] = useState<AuditNewApiKeyDto>();
  // While a key is on screen, the list tells if somebody revokes it or it expires.
  const isInForce = keys?.some(({ id, status }) => id === made?.id && status === 'active');
  const isOver = keys?.some(({ id, status }) => id === made?.id && status !== 'active');
  useEffect(() => {
    if (isOver) setMade(undefined);
  }, [isOver]);
  useTimer(reload, made !== undefined && isInForce !== undefined && POLL, [made, keys]);
  const roles = Object.entries(ROLES).filter(([role]) => role !== 'owner' || me.roles.includes('owner'));
  const submit = handleSubmit((field, form) => {
    const body = {
      name: field('name'),
      roles: [field('role')],
      email: field('email') || undefined,
      expires_in: field('expires_in') || undefined,
    };
    making.run(async () => {
      setMade(await api.json('/api-keys', { method: 'POST', body }));
      form.reset();
      reload();
    });
  });
  return (
    <form class="fields" onSubmit={submit}>
      <h3 class="form-title">New key</h3>
      <Field
        label="Name"
        name="name"
        required
        maxLength={200}
        autocomplete="off"
        placeholder="What it is for"
      />
      <Select label="Role" name="role" options={roles} />
      <Field
        label="Expires in (optional)"
        name="expires_in"
        autocomplete="off"
        placeholder="12h, 90d, 1y"
        pattern="\s*[\d.]+[smhdwy]\s*"
        title="A number and a unit, such as 12h, 90d or 1y"
      />
      <Field label="Holder's e-mail (optional)" name="email" type="email" autocomplete="off" />
      <div>
        <button>Make the key</button>
      </div>
      <InlineError error={making.error} />
      {made && (
        <Secret key={made.key} value={made.key} isInForce={isInForce} onDone={() => setMade(undefined)}>
          <strong class="name">{shown(made.name)}</strong> {lifeOf(made, isLocalTime)}. Keep the key now, as
          it is not shown again:
        </Secret>
      )}
    </form>
  );
}

export function ApiKeys() {
  const { data, error, reload } = useJson<{ data: ApiKey[] }>('/api-keys');
  const [showsEnded, setShowsEnded] = useState(false);
  const ended = data?.data.filter(hasEnded).length ?? 0;
  const listed = data?.data.filter((key) => showsEnded || !hasEnded(key));
  return (
    <>
      {error && <Failure error={error} retry={reload} />}
      {!data && !error && <Skeleton label="Loading API keys" lines={2} />}
      <Items empty="No keys are in force.">
        {listed?.map((key) => (
          <Item key={key.id} apiKey={key} onChange={reload} />
        ))}
      </Items>
      {ended > 0 && (
        <div>
          <button class="plain" onClick={() => setShowsEnded(!showsEnded)}>
            {showsEnded ? 'Hide' : 'Show'} {number(ended)} revoked or expired
          </button>
        </div>
      )}
      <NewKey keys={data?.data} reload={reload} />
    </>
  );
}
