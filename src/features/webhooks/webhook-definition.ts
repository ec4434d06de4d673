import { randomBytes } from 'node:crypto';
import { validateHeaderName, validateHeaderValue } from 'node:http';
import { AuditInputError, quoted } from '../../event/errors.js';
import { badFilter, type Filter, type OnUnread, Parameters, readTypes } from '../../event/query/filter.js';
import { MAX_VALUES } from '../../event/query/parameters.js';
import { readStoredFilter } from '../../event/query/stored-filter.js';
import { isAhead } from '../../runtime/clock.js';
import type { ListedRow } from '../../settings/setting-kind.js';
import { type ReceiverTrust, trustProblem } from './receiver-trust.js';
import { hostOf, mayTarget, refusedTarget } from './target-rule.js';
import type { FormatName } from './formats/webhook-formats.js';

/** What an admin sets. All of it is encrypted at rest: a URL can hold a token, and a filter a person. */
export interface WebhookDefinition extends ReceiverTrust {
  url: string;
  /** Event types, or prefixes with a trailing `*`. Empty is all. */
  events: string[];
  filters: Record<string, unknown>;
  format: FormatName;
  headers: Record<string, string>;
  enabled: boolean;
  /** Where people open the viewer, for the links in Slack's messages. */
  viewer_url?: string;
}

/** A secret that was replaced, and still signs for a while. */
export interface OldSecret {
  secret: string;
  until: string;
}

export interface Webhook extends WebhookDefinition, ListedRow {
  /** Where delivery starts, should its state be lost. */
  start: number;
  /** Names this state of the webhook in the log. Rows of version 0.1.0 have none. */
  revision?: string;
  secret: string;
  old_secrets?: OldSecret[];
  /** Set while it is off because of its receiver's answer, and not by an admin's choice. */
  disabled_reason?: string;
}

export const SECRET_PREFIX = 'whsec_';
export const MAX_OVERLAP = 30 * 86_400_000;
const MAX_OLD_SECRETS = 4;
const MAX_VIEWER_URL = 500;

export const newSecret = (): string => SECRET_PREFIX + randomBytes(32).toString('base64');

export const oldSecretsInUse = ({ old_secrets = [] }: Webhook): OldSecret[] =>
  old_secrets.filter(({ until }) => Date.parse(until) > Date.now());

/** The end of an overlap that is longer than any rotation can ask for, so that a wrong clock must have set it. */
export const overlongOverlap = ({ old_secrets = [] }: Webhook): string | undefined =>
  old_secrets.find(({ until }) => isAhead(Date.parse(until) - MAX_OVERLAP))?.until;

export const secretsInUse = (webhook: Webhook): string[] =>
  [webhook, ...oldSecretsInUse(webhook)].map(({ secret }) => secret);

export const tooManySecrets = (): AuditInputError =>
  new AuditInputError(
    `${MAX_OLD_SECRETS} earlier secrets still sign. Wait until one ends, or end them all with an overlap of 0`,
    'too_many_secrets',
    409,
  );

/** Gives the webhook a new secret. No earlier one signs after `overlap` more milliseconds. */
export function withNewSecret(webhook: Webhook, overlap: number): Webhook {
  const end = new Date(Date.now() + overlap).toISOString();
  // The receiver may still be on an older secret, if the answer to the last rotation was lost.
  const older = oldSecretsInUse(webhook).map(({ secret, until }) => ({
    secret,
    until: until < end ? until : end,
  }));
  const old_secrets = overlap === 0 ? [] : [{ secret: webhook.secret, until: end }, ...older];
  if (old_secrets.length > MAX_OLD_SECRETS) throw tooManySecrets();
  return { ...webhook, secret: newSecret(), old_secrets };
}

const RESERVED =
  /^(host|content-(length|type|encoding)|transfer-encoding|connection|upgrade|expect|te|trailer|webhook-.*)$/i;

export function refuse(message: string): never {
  throw new AuditInputError(message, 'invalid_webhook');
}

export function filterOf(
  { events, filters }: WebhookDefinition,
  onUnread: OnUnread = () => undefined,
): Filter {
  const filter = readStoredFilter(filters, onUnread);
  if (filter.result?.length === 0)
    onUnread('The filters result and success exclude each other. Leave one out');
  if (events.length > 0 && filter.event_type) refuse('Give event types in events or in filters, not in both');
  // Each is read alone, because the limit on a filter's values is not the limit on `events`.
  const types = events.flatMap((text) => {
    const parameters = new Parameters({ events: text }, ['events']);
    const count = parameters.items('events').length;
    if (count > 0 && count < MAX_VALUES) return readTypes(parameters, 'events', onUnread) ?? [];
    onUnread(`events has ${quoted(text)}. Give each type or prefix as an entry of its own`);
    return text;
  });
  return events.length > 0 ? { ...filter, event_type: types } : filter;
}

function checkViewerUrl(text: string): void {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.href.length > MAX_VIEWER_URL)
    refuse(`viewer_url must be an http:// or https:// URL of at most ${MAX_VIEWER_URL} characters`);
  // The viewer takes a token from a fragment, and every reader of the channel would get it.
  if (url.username || url.password || url.search || url.hash)
    refuse('viewer_url must hold no credentials, query or fragment');
}

export function checkFilter(definition: WebhookDefinition): void {
  const { event_type = [] } = filterOf(definition, badFilter);
  if (event_type.length > 2 * MAX_VALUES) refuse('events has too many types. Use prefixes, such as user_*');
}

export function checkDefinition(definition: WebhookDefinition, allowed: readonly string[]): void {
  const url = URL.canParse(definition.url) ? new URL(definition.url) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) refuse('url must be an http:// or https:// URL');
  if (url.username || url.password) refuse('url must not hold credentials. Put them in headers');
  if (!mayTarget(url, allowed)) refuse(refusedTarget(hostOf(url)));
  const problem = trustProblem(url, definition);
  if (problem) refuse(problem);
  if (definition.viewer_url !== undefined) checkViewerUrl(definition.viewer_url);
  if (JSON.stringify(definition).length > 16_000) refuse('The webhook is over 16,000 characters');
  for (const [name, value] of Object.entries(definition.headers)) {
    if (RESERVED.test(name)) refuse(`The header ${quoted(name)} is set by the log itself`);
    try {
      validateHeaderName(name);
      validateHeaderValue(name, value.trim());
    } catch {
      refuse(`The header ${quoted(name)} must have a valid name, and one line of text as its value`);
    }
  }
}
