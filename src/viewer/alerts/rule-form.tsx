import { useEffect, useRef, useState } from 'preact/hooks';
import { Field, handleSubmit, Select } from '../forms.js';
import { useAction } from '../hooks.js';
import { InlineError } from '../parts.js';
import {
  type Condition,
  CONDITIONS,
  conditionsOf,
  type Definition,
  durationText,
  filtersOf,
  GROUPS,
  labelOf,
} from './rule.js';

/** The unit is required here, as few would take a bare 10 for seconds. */
const DURATION = {
  pattern: '\\s*[\\d.]+[smhdwy]\\s*',
  title: 'A number and a unit, such as 90s, 10m, 2h or 1d',
};

const COUNTED: [string, string][] = [
  ['', 'All together'],
  ...Object.entries(GROUPS).map(([value, noun]): [string, string] => [value, `By ${noun}`]),
];

interface ConditionsProps {
  legend: string;
  all: Condition[];
  /** A filter that the form has a field of its own for. */
  without?: string;
  onChange: (all: Condition[]) => void;
}

export function Conditions({ legend, all, without, onChange }: ConditionsProps) {
  const unused = [...CONDITIONS.keys()].filter(
    (name) => name !== without && !all.some(([used]) => used === name),
  );
  const [next] = unused;
  const adder = useRef<HTMLButtonElement>(null);
  const remove = (at: number): void => {
    onChange(all.toSpliced(at, 1));
    adder.current?.focus();
  };
  return (
    <fieldset class="stack">
      <legend>{legend}</legend>
      {all.length === 0 && !without && <p class="muted">With no filter, every event counts.</p>}
      {all.map(([name, value], at) => (
        <div class="condition">
          <select
            aria-label={`Filter ${at + 1}`}
            value={name}
            onChange={(event) => onChange(all.with(at, [event.currentTarget.value, value]))}
          >
            {[...new Set([...CONDITIONS.keys(), name])]
              .filter((each) => each === name || unused.includes(each))
              .map((each) => (
                <option key={each} value={each}>
                  {labelOf(each)}
                </option>
              ))}
          </select>
          <input
            aria-label={labelOf(name)}
            placeholder={CONDITIONS.get(name)?.[1]}
            required
            pattern=".*\S.*"
            value={value}
            onInput={(event) => onChange(all.with(at, [name, event.currentTarget.value]))}
          />
          <button type="button" aria-label={`Remove the filter ${labelOf(name)}`} onClick={() => remove(at)}>
            ×
          </button>
        </div>
      ))}
      <div>
        <button
          type="button"
          class="plain"
          ref={adder}
          disabled={!next}
          onClick={() => next && onChange([...all, [next, '']])}
        >
          Add a filter
        </button>
      </div>
    </fieldset>
  );
}

/** The fields as the form shows them, in which two spellings of one value are the same. */
function asShown({ name, filters, group_by, count, within, cooldown }: Definition): Definition {
  return {
    name,
    filters: filtersOf(conditionsOf(filters)),
    group_by,
    count,
    within: durationText(within),
    cooldown: cooldown === null ? null : durationText(cooldown),
  };
}

interface RuleFormProps {
  initial: Definition;
  label: string;
  save: (changed: Partial<Definition>, whole: Definition) => Promise<unknown>;
  onClose: () => void;
}

/** `save` gets the fields that were changed, and apart from them the whole rule. */
export function RuleForm({ initial, label, save, onClose }: RuleFormProps) {
  // The list is polled, and somebody else's change must not move what is being edited.
  const [before] = useState(() => asShown(initial));
  const [conditions, setConditions] = useState(conditionsOf(before.filters));
  const [group, setGroup] = useState(before.group_by ?? '');
  const saving = useAction<void>();
  const first = useRef<HTMLInputElement>(null);
  useEffect(() => first.current?.focus(), []);
  const submit = handleSubmit((field) => {
    const whole: Definition = {
      name: field('name'),
      filters: filtersOf(conditions.map(([name, value]) => [name, value.trim()])),
      group_by: group || null,
      count: Number(field('count')),
      within: field('within'),
      cooldown: field('cooldown') || null,
    };
    const changed = Object.entries(whole).filter(
      ([name, value]) => JSON.stringify(value) !== JSON.stringify(before[name as keyof Definition]),
    );
    saving.run(() => save(Object.fromEntries(changed), whole).then(onClose));
  });
  return (
    <form class="fields rule-form" onSubmit={submit}>
      <label class="field whole">
        Name (it goes into each alert, so no personal data)
        <input name="name" ref={first} required autocomplete="off" defaultValue={before.name} />
      </label>
      <Conditions
        legend="Count the events that match all of these"
        all={conditions}
        onChange={setConditions}
      />
      <Field
        label="How many"
        name="count"
        type="number"
        min={1}
        required
        defaultValue={String(before.count)}
      />
      <Field label="Within" name="within" required {...DURATION} defaultValue={String(before.within)} />
      <Select label="Counted" value={group} options={COUNTED} onChange={setGroup} />
      <Field
        label="Then quiet for"
        name="cooldown"
        placeholder="Optional"
        {...DURATION}
        defaultValue={String(before.cooldown ?? '')}
      />
      <InlineError error={saving.error} />
      <div class="actions">
        <button class="primary">{label}</button>
        <button type="button" onClick={onClose}>
          Cancel
        </button>
      </div>
    </form>
  );
}
