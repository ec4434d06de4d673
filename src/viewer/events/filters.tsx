import { useState } from 'preact/hooks';
import { RESULTS, SEVERITIES } from '../../event/event.js';
import type { AuditFacetsDto } from '../../features/events/analysis.dto.js';
import { isDetail, type Parameters, seesOnlyOwn } from '../api.js';
import { clock, number, shown, zoneName } from '../format.js';
import { Field, handleSubmit } from '../forms.js';
import { type Loaded, useLoad, useSession } from '../hooks.js';
import { InlineError, Menu } from '../parts.js';
import {
  boundsOf,
  type Change,
  CHIPS,
  chosenFilters,
  cleared,
  countFilters,
  filterQuery,
  isDefault,
  rangeOf,
  RANGES,
} from './filter-state.js';
import { MoreFilters } from './more-filters.js';
import { SimilarActors } from './similar-actors.js';

/** The values in use under every filter but `name`, whose own choices are alternatives. Loaded each time it is wanted. */
function useFacets(name: string, isWanted: boolean): Loaded<AuditFacetsDto | undefined> {
  const { api, navigation } = useSession();
  const query = { ...filterQuery(navigation.at), [name]: undefined };
  return useLoad(isWanted && query, async (signal) =>
    isWanted ? api.json<AuditFacetsDto>('/facets', { query, signal }) : undefined,
  );
}

interface MultiSelectProps {
  name: string;
  label: string;
  facet?: keyof AuditFacetsDto;
  always?: readonly string[];
  change: Change;
}

function MultiSelect({
  name,
  label,
  facet = name as keyof AuditFacetsDto,
  always = [],
  change,
}: MultiSelectProps) {
  const chosen = useSession().navigation.at[name]?.split(',').filter(Boolean) ?? [];
  const [search, setSearch] = useState('');
  const [isOpen, setOpen] = useState(false);
  const { data: facets, error } = useFacets(name, isOpen);
  const counts = new Map(facets?.[facet]?.map(({ value, count }) => [value, count]));
  const values = [...new Set([...always, ...counts.keys(), ...chosen])];
  const toggle = (value: string): void =>
    change({
      [name]: (chosen.includes(value) ? chosen.filter((each) => each !== value) : [...chosen, value]).join(
        ',',
      ),
    });
  return (
    <Menu label={label} count={chosen.length} onToggle={setOpen}>
      <InlineError error={error} />
      {(values.length > 10 || search) && (
        <input
          type="search"
          aria-label={`Find in ${label}`}
          placeholder="Find…"
          onInput={(event) => setSearch(event.currentTarget.value.toLowerCase())}
        />
      )}
      <div class="options" role="group" aria-label={label}>
        {values
          .filter((value) => value.toLowerCase().includes(search))
          .map((value) => (
            <label key={value}>
              <input type="checkbox" checked={chosen.includes(value)} onChange={() => toggle(value)} />
              <span class="name">{shown(value)}</span>
              {facets && <span class="muted">{number(counts.get(value) ?? 0)}</span>}
            </label>
          ))}
        {values.length === 0 && !error && (
          <p class="muted">{facets ? 'None with these filters.' : 'Loading…'}</p>
        )}
      </div>
    </Menu>
  );
}

function CustomRange({ change }: { change: Change }) {
  const { navigation, isLocalTime } = useSession();
  const bounds = boundsOf(navigation.at);
  const timeField = (name: string, label: string, time: number) => {
    const value = Number.isNaN(time) ? '' : clock(time, isLocalTime).slice(0, 16).replace(' ', 'T');
    return (
      <Field
        key={name + value}
        label={`${label} (${zoneName(isLocalTime)})`}
        type="datetime-local"
        name={name}
        defaultValue={value}
      />
    );
  };
  const apply = handleSubmit((field, form) => {
    const [since, until] = ['since', 'until'].map(
      (name) => field(name) && new Date(field(name) + (isLocalTime ? '' : 'Z')).toJSON(),
    );
    form.closest('details')?.removeAttribute('open');
    change({ since, until, range: since || until ? undefined : 'all' });
  });
  return (
    <Menu label="Custom" class={rangeOf(navigation.at) === 'custom' ? 'custom chosen' : 'custom'}>
      <form class="stack" onSubmit={apply}>
        {timeField('since', 'From', bounds[0])}
        {timeField('until', 'Until', bounds[1])}
        <button class="primary">Apply</button>
      </form>
    </Menu>
  );
}

export function TimeRange({ change }: { change: Change }) {
  const current = rangeOf(useSession().navigation.at);
  return (
    <div class="ranges" role="group" aria-label="Time range">
      {[...RANGES, { value: 'all', label: 'All' }].map(({ value, label }) => (
        <button
          aria-pressed={value === current}
          onClick={() => change({ range: value, since: undefined, until: undefined })}
        >
          <span class="wide">{label}</span>
          <span class="narrow">{value === 'all' ? label : value}</span>
        </button>
      ))}
      <CustomRange change={change} />
    </div>
  );
}

export function Filters({ change }: { change: Change }) {
  const { me, navigation, isLocalTime } = useSession();
  const { at } = navigation;
  const [isOpen, setOpen] = useState(false);
  const [isTyping, setTyping] = useState(false);
  const { data: facets } = useFacets('resource_type', isTyping);
  const text = (name: string, label: string, { placeholder = label, list = '' } = {}) => (
    <input
      type="search"
      class={name}
      aria-label={label}
      placeholder={placeholder}
      list={list || undefined}
      onFocus={() => setTyping(list !== '')}
      defaultValue={at[name] ?? ''}
      ref={(input) => {
        // Back, a link or Clear all can change the filter, but what is being typed must stay.
        const applied = at[name] ?? '';
        if (!input || input.dataset.applied === applied) return;
        input.dataset.applied = applied;
        input.value = applied;
      }}
      onChange={(event) => change({ [name]: event.currentTarget.value.trim() })}
      onInput={(event) => event.currentTarget.value === '' && change({ [name]: undefined })}
    />
  );
  const [from, to] = boundsOf(at).map((time) =>
    Number.isNaN(time) ? '…' : clock(time, isLocalTime).slice(0, 16),
  );
  const chip = (label: string, remove: Parameters) => (
    <button class="chip" title={label} aria-label={`Remove ${label}`} onClick={() => change(remove)}>
      <span class="clip">{label}</span> ×
    </button>
  );
  return (
    <div class={isOpen ? 'row filters open' : 'row filters'} role="search">
      {text('q', 'Search everything')}
      <button class="narrow" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
        Filters{countFilters(at) > 0 && <span class="count">{countFilters(at)}</span>}
      </button>
      <div class="more">
        {!seesOnlyOwn(me) && text('actor', 'Actor', { placeholder: 'Actor: exact name or e-mail' })}
        {text('ip', 'IP address', { placeholder: 'IP addresses or ranges' })}
        {text('resource_type', 'Resource type', { list: 'resource-types' })}
        {text('resource_id', 'Resource ID')}
        <datalist id="resource-types">
          {facets?.resource_type?.map(({ value }) => (
            <option value={value} />
          ))}
        </datalist>
        <span class="break" />
        <MultiSelect name="category" label="Category" change={change} />
        <MultiSelect name="event_type" label="Type" change={change} />
        <MultiSelect name="result" label="Result" always={RESULTS} change={change} />
        <MultiSelect name="severity" label="Severity" always={SEVERITIES} change={change} />
        <MultiSelect name="exclude" label="Hide" facet="event_type" change={change} />
        <MoreFilters change={change} />
      </div>
      {!isDefault(at) && (
        <div class="row chips">
          {rangeOf(at) === 'custom' && chip(`${from} to ${to}`, { since: undefined, until: undefined })}
          {Object.entries(chosenFilters(at)).map(([name, values]) => {
            const label = isDetail(name) ? `Detail ${shown(name.replace('details.', ''))}` : CHIPS[name];
            return label && chip(`${label}: ${shown(values.join(' or '))}`, { [name]: undefined });
          })}
          <button class="plain" onClick={() => change(cleared(at))}>
            Clear all
          </button>
        </div>
      )}
      {at.actor && !seesOnlyOwn(me) && <SimilarActors actor={at.actor} />}
    </div>
  );
}
