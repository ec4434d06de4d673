import { isObject } from '../../../event/event.js';
import type { ReceiverReply } from '../delivery/http-post.js';

/** What a receiver's reply means for the events that it was sent. */
export interface Verdict {
  /**
   * - `taken`: delivered.
   * - `diverted`: the receiver keeps it among its failures, so sending it again is no use.
   * - `too_large`, `refused`: the fault may be the event's.
   * - `held`: the fault is not the event's, so everything waits.
   * - `gone`: the address takes nothing any more.
   */
  outcome: 'taken' | 'diverted' | 'too_large' | 'refused' | 'held' | 'gone';
  /** It may be recorded, so it holds codes, and never the receiver's own text, which can quote the event. */
  reason: string;
  /** The index of the event that the receiver blames for a refused request. */
  blamed?: number;
}

/** One verdict on the whole request, or one on each event. */
export type Verdicts = [Verdict, ...Verdict[]];

const BY_STATUS: Record<number, Verdict['outcome']> = {
  400: 'refused',
  410: 'gone',
  413: 'too_large',
  422: 'refused',
};

const isSuccess = (status: number): boolean => status >= 200 && status < 300;
const codeIn = (value: unknown): string =>
  typeof value === 'string' && /^[a-z_]{1,80}$/.test(value) ? ` (${value})` : '';

function jsonOf({ body }: ReceiverReply): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(body);
    return isObject(value) ? value : {};
  } catch {
    return {};
  }
}

export function judgeStatus({ status }: ReceiverReply): Verdicts {
  const note = status >= 300 && status < 400 ? ', and redirects are not followed' : '';
  const outcome = isSuccess(status) ? 'taken' : (BY_STATUS[status] ?? 'held');
  return [{ outcome, reason: `the receiver answered ${status}${note}` }];
}

/** The body of Slack's refusal is a code, such as `channel_is_archived`. */
export function judgeSlack(reply: ReceiverReply): Verdicts {
  const [{ outcome, reason }] = judgeStatus(reply);
  return [{ outcome, reason: reason + codeIn(reply.body) }];
}

/** 24 and 25 warn that a queue is filling. 17 is also a 200, but from the health check, which stores nothing. */
const SPLUNK_TAKEN = [0, 24, 25];
const SPLUNK_EVENT_FAULTS = [6, 12, 13, 15];
const SPLUNK_CAUSES: Record<number, string> = {
  1: 'the token is disabled',
  2: 'a token is required',
  3: 'the Authorization header is malformed',
  4: 'the token is invalid',
  6: 'the data format is invalid',
  7: 'the token may not write to the index',
  9: 'the server is busy',
  10: 'turn off indexer acknowledgement for the token',
  16: 'give the token in a header, not in the URL',
  17: 'the URL is that of the health check',
  21: 'the token is invalid',
  22: 'the token is disabled',
};

export function judgeSplunk(reply: ReceiverReply): Verdicts {
  const [verdict] = judgeStatus(reply);
  const { code, 'invalid-event-number': blamed } = jsonOf(reply);
  if (typeof code !== 'number') {
    if (verdict.outcome !== 'taken') return [verdict];
    return [{ outcome: 'held', reason: `${verdict.reason}, but not as Splunk's event collector does` }];
  }
  const cause = SPLUNK_CAUSES[code];
  const reason = `Splunk answered ${reply.status} with code ${code}${cause ? `: ${cause}` : ''}`;
  if (verdict.outcome === 'taken')
    return [{ outcome: SPLUNK_TAKEN.includes(code) ? 'taken' : 'held', reason }];
  if (verdict.outcome !== 'refused') return [{ outcome: verdict.outcome, reason }];
  if (!SPLUNK_EVENT_FAULTS.includes(code)) return [{ outcome: 'held', reason }];
  return [{ outcome: 'refused', reason, blamed: Number.isInteger(blamed) ? Number(blamed) : undefined }];
}

interface BulkResult {
  status?: unknown;
  error?: { type?: unknown };
  failure_store?: unknown;
}

/** These come as an item's 400, though they are about the index. */
const INDEX_FAULTS: unknown[] = ['index_closed_exception', 'invalid_index_name_exception'];

function judgeBulkItem({ status, error, failure_store }: BulkResult): Verdict {
  // A document that goes to a data stream's failure store is answered with 201.
  if (failure_store === 'used')
    return { outcome: 'diverted', reason: 'Elasticsearch put the event in its failure store' };
  const reason = `Elasticsearch answered ${Number(status)} for the event${codeIn(error?.type)}`;
  if (status === 200 || status === 201 || status === 409) return { outcome: 'taken', reason };
  if (failure_store === 'failed')
    return { outcome: 'held', reason: `${reason}, and its failure store failed` };
  if (status === 413) return { outcome: 'too_large', reason };
  return { outcome: status === 400 && !INDEX_FAULTS.includes(error?.type) ? 'refused' : 'held', reason };
}

export function judgeBulk(reply: ReceiverReply, sent: number): Verdicts {
  const [{ outcome, reason }] = judgeStatus(reply);
  const { items, error } = jsonOf(reply) as { items?: { create?: BulkResult }[]; error?: { type?: unknown } };
  if (outcome !== 'taken') return [{ outcome, reason: reason + codeIn(error?.type) }];
  if (!Array.isArray(items) || items.length !== sent)
    return [{ outcome: 'held', reason: 'the reply is not that of the bulk API' }];
  return items.map((item) => judgeBulkItem(item?.create ?? {})) as Verdicts;
}
