import { useConfirm } from '../confirm.js';
import { chosenFilters } from '../events/filter-state.js';
import { shown } from '../format.js';
import { useAction, useOpener, useSession } from '../hooks.js';
import { useEditor } from '../manage/use-editor.js';
import { InlineError } from '../parts.js';
import { RuleForm } from './rule-form.js';
import { type Definition, describeFilters, describeThreshold, type Rule } from './rule.js';

const BLANK: Definition = { name: '', filters: {}, group_by: null, count: 1, within: '10m', cooldown: null };

export function RuleItem({ rule, onChange }: { rule: Rule; onChange: () => void }) {
  const { me } = useSession();
  const { id, name, enabled } = rule;
  const { edited, opener, changing, call, open, save, close } = useEditor(`/alerts/${id}`, rule, onChange);
  const confirm = useConfirm();
  const remove = (): void => {
    const title = `Delete the rule “${shown(name)}”?`;
    const body = 'It raises no more alerts. Those that it has raised stay in the log.';
    changing.run(async () => (await confirm({ title, body, action: 'Delete the rule' })) && call('DELETE'));
  };
  if (edited) {
    return (
      <li>
        <RuleForm initial={edited} label="Save the rule" save={save} onClose={close} />
      </li>
    );
  }
  return (
    <li>
      <div>
        <strong class="name">{shown(name, 300)}</strong>
        <p class="muted">
          <span class={`mark ${enabled ? 'good' : 'quiet'}`}>{enabled ? 'on' : 'off'}</span>{' '}
          {describeThreshold(rule)}
        </p>
        <p class="muted">{describeFilters(rule)}</p>
        <InlineError error={changing.error} />
      </div>
      {me.permissions.includes('manage') && (
        <div class="actions">
          <button onClick={() => changing.run(() => call('PATCH', { enabled: !enabled }))}>
            {enabled ? 'Switch off' : 'Switch on'}
          </button>
          <button ref={opener} onClick={open}>
            Edit
          </button>
          <button class="danger" onClick={remove}>
            Delete
          </button>
        </div>
      )}
    </li>
  );
}

/** With `draft=filters` in the URL it starts from the filters of the events page. */
export function NewRule({ onMade }: { onMade: () => void }) {
  const { api, navigation } = useSession();
  const { draft } = navigation.at;
  const opener = useOpener(draft !== undefined);
  if (draft === undefined) {
    return (
      <div>
        <button ref={opener} onClick={() => navigation.go({ draft: 'blank' })}>
          New rule
        </button>
      </div>
    );
  }
  return (
    <RuleForm
      key={draft}
      initial={{ ...BLANK, filters: draft === 'filters' ? chosenFilters(navigation.at) : {} }}
      label="Add the rule"
      save={(_, body) => api.fetch('/alerts', { method: 'POST', body }).then(onMade)}
      onClose={() => navigation.go({ draft: undefined })}
    />
  );
}

export function ReadyRule({ rule, onMade }: { rule: Definition; onMade: () => void }) {
  const { api } = useSession();
  const making = useAction<boolean>();
  const make = async (): Promise<boolean> => {
    await api.fetch('/alerts', { method: 'POST', body: { ...rule, enabled: true } });
    onMade();
    return true;
  };
  return (
    <li>
      <div>
        <strong class="name">{shown(rule.name)}</strong>
        <p class="muted">{describeThreshold(rule)}</p>
        <p class="muted">{describeFilters(rule)}</p>
        <InlineError error={making.error} />
      </div>
      <div class="actions">
        <button disabled={making.result} onClick={() => making.run(make)}>
          Switch on
        </button>
      </div>
    </li>
  );
}
