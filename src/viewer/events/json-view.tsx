import { useMemo, useState } from 'preact/hooks';
import type { Changes } from '../../event/event.js';
import { number, shown, visible } from '../format.js';

/** Only this much is coloured, and shown unasked: an event can be a megabyte. */
const AT_FIRST = 12_000;
const TOKEN = /("(?:[^"\\]|\\.)*":?)/;

export function JsonView({ value }: { value: unknown }) {
  const text = useMemo(() => visible(JSON.stringify(value, null, 2)), [value]);
  const [isWhole, setWhole] = useState(false);
  const cut = text.length > AT_FIRST ? Math.max(text.lastIndexOf('\n', AT_FIRST), AT_FIRST / 2) : text.length;
  return (
    <>
      <pre>
        {text
          .slice(0, cut)
          .split(TOKEN)
          .map((token, at) =>
            at % 2 === 0 ? (
              token
            ) : (
              <span class={token.endsWith(':') ? 'json-key' : 'json-text'}>{token}</span>
            ),
          )}
        {isWhole && text.slice(cut)}
      </pre>
      {cut < text.length && !isWhole && (
        <button onClick={() => setWhole(true)}>Show the other {number(text.length - cut)} characters</button>
      )}
    </>
  );
}

function Side({ state, field, kind }: { state: Changes['before']; field: string; kind: string }) {
  if (!state || !Object.hasOwn(state, field)) return <td class="muted">not set</td>;
  return <td class={kind}>{shown(JSON.stringify(state[field], null, 2), 4000)}</td>;
}

export function ChangesView({ changes: { fields, before, after } }: { changes: Changes }) {
  const names = [
    ...new Set([
      ...(Array.isArray(fields) ? fields.map(String) : []),
      ...Object.keys({ ...before, ...after }),
    ]),
  ];
  return (
    <table class="changes">
      <thead>
        <tr>
          <th>Field</th>
          <th>Before</th>
          <th>After</th>
        </tr>
      </thead>
      <tbody>
        {names.slice(0, 500).map((field) => (
          <tr>
            <th scope="row">{shown(field)}</th>
            <Side state={before} field={field} kind="before" />
            <Side state={after} field={field} kind="after" />
          </tr>
        ))}
      </tbody>
    </table>
  );
}
