import { types } from 'node:util';
import { canonicalJson } from './canonical-json.js';
import { isObject } from './event.js';
import { JsonCopier, setOwn } from './json-copy.js';
import { NO_REDACTION, type RedactionRules } from './redaction/rules.js';

type State = object | null | undefined;

/** Keeps every value: a changed secret must still count as a change. It is redacted when recorded. */
function snapshot(value: State, formOf: RedactionRules['formOf']): Record<string, unknown> | null {
  const copy = new JsonCopier({ ...NO_REDACTION, formOf }).copy(value);
  return isObject(copy) ? copy : null;
}

function pick(state: Record<string, unknown> | null, fields: string[]): Record<string, unknown> | null {
  if (!state) return null;
  const picked: Record<string, unknown> = {};
  for (const field of fields) if (Object.hasOwn(state, field)) setOwn(picked, field, state[field]);
  return picked;
}

export interface Diff {
  fields: string[];
  before: Record<string, unknown> | null;
  after: Record<string, unknown> | null;
}

/**
 * The top-level fields that differ between two states, compared by value, for an event's `changes`.
 * Pass null as `before` for a creation, and as `after` for a deletion.
 */
export function diff(before: object | null | undefined, after: object | null | undefined): Diff {
  return diffBy(undefined, before, after);
}

/** `diff`, with objects in the forms that some release gave them. */
export function diffBy(formOf: RedactionRules['formOf'], before: State, after: State): Diff {
  const [old, current] = [snapshot(before, formOf), snapshot(after, formOf)];
  const text = (state: Record<string, unknown> | null, field: string): string | undefined =>
    state && Object.hasOwn(state, field) ? canonicalJson(state[field]) : undefined;
  // A snapshot hides bytes that hold a private key, so those are compared as they were given.
  const bytesDiffer = (field: string): boolean => {
    const [a, b] = [before, after].map(
      (state): unknown => state && Object.getOwnPropertyDescriptor(state, field)?.value,
    );
    return types.isUint8Array(a) && types.isUint8Array(b) && Buffer.compare(a, b) !== 0;
  };
  const fields = [...new Set([...Object.keys(old ?? {}), ...Object.keys(current ?? {})])].filter(
    (field) => text(old, field) !== text(current, field) || bytesDiffer(field),
  );
  return { fields, before: pick(old, fields), after: pick(current, fields) };
}
