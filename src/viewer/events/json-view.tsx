import type { ComponentChildren } from 'preact';
import { useErrorBoundary, useMemo, useState } from 'preact/hooks';
import type { Changes } from '../../event/event.js';
import { number, shown, visible } from '../format.js';
import { ChangedText } from './long-text.js';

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

/** Shows `value` if the children fail. An altered event may have any shape, and must not take its verdict off the screen. */
export function OrAsJson({ value, children }: { value: unknown; children: ComponentChildren }) {
  const isUnreadable = Boolean(useErrorBoundary()[0]);
  return isUnreadable ? <JsonView value={value} /> : children;
}

export const jsonText = (value: unknown): string => JSON.stringify(value, null, 2) ?? '';

const FIELDS_AT_FIRST = 500;

interface FieldTableProps {
  names: string[];
  /** The headings of the columns that follow the name. */
  columns: string[];
  class?: string;
  children: (name: string) => ComponentChildren;
}

/** A table with a row for each field. `children` gives the cells that follow its name. */
export function FieldTable({ names, columns, class: extra = '', children }: FieldTableProps) {
  const [isWhole, setWhole] = useState(false);
  const isCut = !isWhole && names.length > FIELDS_AT_FIRST;
  return (
    <table class={`changes ${extra}`}>
      <thead>
        <tr>
          <th>Field</th>
          {columns.map((heading) => (
            <th>{heading}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {names.slice(0, isCut ? FIELDS_AT_FIRST : undefined).map((name) => (
          <tr key={name}>
            <th scope="row">{shown(name)}</th>
            {children(name)}
          </tr>
        ))}
        {isCut && (
          <tr>
            <td colSpan={2}>
              <button onClick={() => setWhole(true)}>Show all {number(names.length)} fields</button>
            </td>
          </tr>
        )}
      </tbody>
    </table>
  );
}

function Side({ kind, text, other }: { kind: string; text?: string; other?: string }) {
  if (text === undefined) return <td class="muted">not set</td>;
  return (
    <td class={kind}>
      <ChangedText text={text} other={other} />
    </td>
  );
}

export function ChangesView({ changes: { fields, before, after } }: { changes: Changes }) {
  const names = [
    ...new Set([
      ...(Array.isArray(fields) ? fields.map(String) : []),
      ...Object.keys({ ...before, ...after }),
    ]),
  ];
  const sidesOf = (field: string) => {
    const [from, to] = [before, after].map((state) =>
      state && Object.hasOwn(state, field) ? jsonText(state[field]) : undefined,
    );
    return (
      <>
        <Side kind="before" text={from} other={to} />
        <Side kind="after" text={to} other={from} />
      </>
    );
  };
  return (
    <FieldTable names={names} columns={['Before', 'After']}>
      {sidesOf}
    </FieldTable>
  );
}
