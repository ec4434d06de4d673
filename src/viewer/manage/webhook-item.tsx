import { useRef, useState } from 'preact/hooks';
import type { AuditWebhookTestDto } from '../../features/webhooks/webhook.dto.js';
import { describeFilters } from '../alerts/rule.js';
import { type Question, useConfirm } from '../confirm.js';
import { number, shown, zonedClock } from '../format.js';
import { handleSubmit, Select } from '../forms.js';
import { useAction, useSession } from '../hooks.js';
import { InlineError, Link } from '../parts.js';
import { Secret } from './secret.js';
import { useEditor } from './use-editor.js';
import { WebhookForm } from './webhook-form.js';
import { backlogOf, FORMATS, type Webhook, type WithSecret } from './webhook.js';

interface Test extends AuditWebhookTestDto {
  at: string;
  /** The webhook as it was just after. */
  of: Webhook;
}

const OVERLAPS: [string, string][] = [
  ['24h', 'Signs too for 24 hours'],
  ['7d', 'Signs too for 7 days'],
  ['0', 'Stops at once, as it has leaked'],
];

function stateOf({ state, enabled, last_error, lag }: Webhook): [tone: string, label: string] {
  if (state === 'disabled') return ['bad', 'disabled'];
  if (!enabled) return ['quiet', 'paused'];
  if (last_error) return ['bad', 'failing'];
  return lag > 0 ? ['warn', 'catching up'] : ['good', 'up to date'];
}

function Status({ webhook }: { webhook: Webhook }) {
  const { isLocalTime } = useSession();
  const { url, format, events, filters, warning, enabled, lag, disabled_reason, overlap_until } = webhook;
  const { last_error, last_gap, last_delivered_at, next_attempt_at } = webhook;
  const [tone, state] = stateOf(webhook);
  const when = (time: string): string => zonedClock(time, isLocalTime);
  const shortfall = (what: string, last: Webhook['last_set_aside']) =>
    last && (
      <p class="complaint">
        {when(last.at)}: the event at <Link to={{ event: last.event_id }}>position {number(last.seq)}</Link>{' '}
        was {what}: {shown(last.reason, 500)}
      </p>
    );
  return (
    <div>
      <code>{shown(url, 500)}</code>
      <p class="muted">
        <span class={`mark ${tone}`}>{state}</span> {lag > 0 && `${backlogOf(webhook)} behind · `}
        {shown(FORMATS[format] ?? format)}
        {last_delivered_at && ` · last delivery ${when(last_delivered_at)}`}
      </p>
      <p class="muted">{describeFilters({ filters: { event_type: events, ...filters } })}</p>
      {warning && <p class="complaint">{shown(warning, 1000)}.</p>}
      {overlap_until && <p class="muted">The old secret signs too until {when(overlap_until)}.</p>}
      {disabled_reason && (
        <p class="complaint">
          It was disabled: {shown(disabled_reason, 500)}. Events wait until you resume it.
        </p>
      )}
      {last_error && (
        <p class="complaint">
          {when(last_error.at)}: {shown(last_error.message, 500)}
          {enabled && next_attempt_at && <span class="muted"> · next try {when(next_attempt_at)}</span>}
        </p>
      )}
      {last_gap && (
        <p class="complaint">
          Positions {number(last_gap.first)} to {number(last_gap.last)} were purged before they were
          delivered.
        </p>
      )}
      {shortfall('set aside', webhook.last_set_aside)}
      {shortfall('cut down', webhook.last_cut_down)}
    </div>
  );
}

/** When a real delivery last went the other way than a test. */
const contraryAt = ({ last_error, last_delivered_at }: Webhook, { delivered }: Test): string =>
  (delivered ? last_error?.at : last_delivered_at) ?? '';

/** A test speaks for the webhook as it then was, and only until a real delivery says otherwise. */
function TestVerdict({ test, webhook }: { test: Test; webhook: Webhook }) {
  const { isLocalTime } = useSession();
  const { delivered, message, at, of } = test;
  const hasEnded = useRef(false);
  hasEnded.current ||= contraryAt(webhook, test) > contraryAt(of, test);
  if (hasEnded.current || webhook.etag !== of.etag) return null;
  return (
    <p class={`verdict ${delivered ? 'good' : 'bad'}`} role="status">
      <strong>{delivered ? 'Test delivered:' : 'Test failed:'}</strong> {shown(message, 500)} ·{' '}
      {zonedClock(at, isLocalTime)}
    </p>
  );
}

function deletionQuestion(webhook: Webhook): Question {
  const loss =
    webhook.lag > 0
      ? `Its backlog of ${backlogOf(webhook)} is dropped, and will never be sent. To keep that, edit or pause it instead.`
      : 'No event is waiting for it, and no more will be sent.';
  const body = (
    <>
      <code>{shown(webhook.url)}</code>
      <p class={webhook.lag > 0 ? 'verdict bad' : ''}>{loss}</p>
    </>
  );
  return { title: 'Delete this webhook?', body, action: 'Delete the webhook' };
}

export function WebhookItem({ webhook, onChange }: { webhook: Webhook; onChange: () => void }) {
  const { api } = useSession();
  const confirm = useConfirm();
  const { id, enabled } = webhook;
  const path = `/webhooks/${id}`;
  const { edited, opener, changing, call, open, save, close } = useEditor(path, webhook, onChange);
  const testing = useAction<Test>();
  const [isRotating, setRotating] = useState(false);
  const [rotated, setRotated] = useState<WithSecret>();
  const test = async (): Promise<Test> => {
    const result = await api.json<AuditWebhookTestDto>(`${path}/test`, { method: 'POST', body: {} });
    return { ...result, at: new Date().toISOString(), of: await api.json<Webhook>(path) };
  };
  const rotate = handleSubmit((field) => {
    changing.run(async () => {
      const response = await call('POST', { overlap: field('overlap') }, '/rotate-secret');
      setRotated((await response.json()) as WithSecret);
      setRotating(false);
    });
  });
  const remove = async (): Promise<void> => {
    // The list may be seconds old, and the question must name what would be lost now.
    if (await confirm(deletionQuestion(await api.json<Webhook>(path)))) await call('DELETE');
  };
  return (
    <li>
      <Status webhook={webhook} />
      {edited ? (
        <WebhookForm before={edited} save={save} onClose={close} />
      ) : (
        <div class="actions">
          <button onClick={() => testing.run(test)}>{testing.isBusy ? 'Sending…' : 'Send a test'}</button>
          <button ref={opener} onClick={open}>
            Edit
          </button>
          <button onClick={() => changing.run(() => call('PATCH', { enabled: !enabled }))}>
            {enabled ? 'Pause' : 'Resume'}
          </button>
          <button aria-expanded={isRotating} onClick={() => setRotating(!isRotating)}>
            Rotate the secret
          </button>
          <button class="danger" onClick={() => changing.run(remove)}>
            Delete
          </button>
        </div>
      )}
      {isRotating && !edited && (
        <form class="inline rotation" onSubmit={rotate}>
          <Select label="The old secret" name="overlap" options={OVERLAPS} />
          <button class="primary">Rotate now</button>
        </form>
      )}
      <InlineError error={changing.error ?? testing.error} />
      {testing.result && <TestVerdict test={testing.result} webhook={webhook} />}
      {rotated && (
        <Secret
          key={rotated.secret}
          value={rotated.secret}
          isInForce={rotated.key_id === webhook.key_id}
          onDone={() => setRotated(undefined)}
        >
          <strong>Rotated</strong> Give the receiver the new secret now, as it is not shown again:
        </Secret>
      )}
    </li>
  );
}
