import Negotiator from 'negotiator';
import type { AuditEvent } from '../../event/event.js';
import {
  badFilter,
  type Filter,
  FILTER_NAMES,
  type Parameters,
  readFilter,
} from '../../event/query/filter.js';
import { type Order, readOrder } from '../../event/query/paging.js';
import type { PeriodClaim } from '../../integrity/period.js';
import { isPartial, type Scope } from '../../log/read/conditions.js';
import type { EventReader } from '../../log/read/event-reader.js';
import { toEvent } from '../../log/read/event-rows.js';
import type { WalkParts } from '../../log/verify/log-walk.js';
import { proofLines } from '../../log/verify/proof-lines.js';
import { requireTree, type SignedTree } from '../../log/verify/signed-tree.js';
import type { EventRow } from '../../repository/rows.js';
import { CSV_HEADER, toCsv } from './csv-rows.js';
import { toOcsf } from './ocsf.js';
import { claimPeriod, isPeriod, logChanged } from './period-claim.js';

export const EXPORT_NAMES = [...FILTER_NAMES, 'format', 'proofs', 'order'];

interface Layout {
  type: string;
  head: string;
  rows(rows: EventRow[], isFirst: boolean): string;
  tail: string;
  /** Written last when the export fails, so that no reader takes what it got for a whole file. */
  failureMarker: string;
}

const json = (row: EventRow): string => JSON.stringify(toEvent(row));
/** Its quote is never closed, so that a JSON or CSV parser refuses the file. */
const FAILED = '"THE EXPORT FAILED HERE: THIS FILE IS INCOMPLETE';

const jsonLines = (convert: (event: AuditEvent) => object): Layout => ({
  type: 'application/x-ndjson',
  head: '',
  tail: '',
  failureMarker: FAILED,
  rows: (rows) => rows.map((row) => `${JSON.stringify(convert(toEvent(row)))}\n`).join(''),
});

const LAYOUTS = {
  json: {
    type: 'application/json',
    head: '[',
    tail: '\n]\n',
    failureMarker: `\n${FAILED}`,
    rows: (rows, isFirst) => `${isFirst ? '' : ','}\n${rows.map(json).join(',\n')}`,
  },
  jsonl: jsonLines((event) => event),
  csv: {
    type: 'text/csv',
    head: CSV_HEADER,
    tail: '',
    failureMarker: FAILED,
    rows: (rows) => toCsv(rows.map((row) => toEvent(row))),
  },
  ocsf: jsonLines(toOcsf),
} satisfies Record<string, Layout>;

export interface ExportRequest {
  format: keyof typeof LAYOUTS;
  proofs: boolean;
  order: Order;
  filter: Filter;
  /** The parameters as given, for the record. */
  asked: object;
}

const BY_MEDIA_TYPE = ['json', 'jsonl', 'csv'] as const;

/** JSON also where the header allows none of them, as many clients send an `Accept` that nobody chose. */
function acceptedFormat(accept: string | undefined): ExportRequest['format'] {
  const offered = BY_MEDIA_TYPE.map((format) => `${LAYOUTS[format].type};charset=utf-8`);
  const best = new Negotiator({ headers: { accept } }).mediaType(offered);
  return BY_MEDIA_TYPE[offered.indexOf(best ?? '')] ?? 'json';
}

/** `accept` is the HTTP header, which counts only where the parameters leave the format open. */
export function readExportRequest(parameters: Parameters, accept?: string): ExportRequest {
  const proofs = parameters.flag('proofs') ?? false;
  const format =
    parameters.choice('format', ['json', 'jsonl', 'csv', 'ocsf']) ??
    (proofs ? 'jsonl' : acceptedFormat(accept));
  const order = readOrder(parameters) ?? 'log';
  if (proofs && (format !== 'jsonl' || order !== 'log')) badFilter('proofs need format=jsonl, in log order');
  return { format, proofs, order, filter: readFilter(parameters), asked: parameters.toObject() };
}

/**
 * The matches among the first `size` events. Appends cannot change those, so no transaction is held open;
 * a purge or an erasure can, and then the export fails rather than mix two states. `period` narrows the positions.
 */
async function* snapshot(
  reader: EventReader,
  scope: Scope,
  { filter, order }: Pick<ExportRequest, 'filter' | 'order'>,
  size: number,
  period?: PeriodClaim,
): AsyncGenerator<EventRow[]> {
  const { tenant } = scope;
  const below = period?.to ?? size;
  let unread = period?.from ?? (await reader.extent(tenant)).first;
  unread = Math.max(unread, (filter.after_seq ?? -1) + 1);
  const requireUnpurged = async (): Promise<void> => {
    if (unread < below && (await reader.extent(tenant)).first > unread) throw logChanged('A purge');
  };
  for await (const rows of reader.matches(scope, filter, { order, below })) {
    await requireUnpurged();
    if (order === 'log') unread = Number(rows.at(-1)?.seq) + 1;
    yield rows;
  }
  await requireUnpurged();
  if ((await reader.count({ tenant }, { event_type: ['audit_erase'], after_seq: size - 1 })) > 0)
    throw logChanged('An erasure');
}

/** Every event of a period, with the proof of that. It goes by position, as `created_at` has no index. */
export function periodLines(parts: WalkParts, tree: SignedTree, period: PeriodClaim): AsyncGenerator<string> {
  const request = { filter: { after_seq: period.from - 1 }, order: 'log' } as const;
  const slices = snapshot(parts.reader, { tenant: tree.tenant }, request, tree.size, period);
  return proofLines(parts, tree, slices, { withErasures: true, period });
}

async function withProofs(
  parts: WalkParts,
  tree: SignedTree,
  scope: Scope,
  request: ExportRequest,
): Promise<AsyncGenerator<string>> {
  const seesAll = !isPartial(scope);
  // The period is signed, or whoever handles the file could narrow it and drop the events at its edges.
  if (seesAll && parts.identity.signer && isPeriod(request.filter))
    return periodLines(parts, tree, await claimPeriod(parts, tree, request.filter));
  return proofLines(parts, tree, snapshot(parts.reader, scope, request, tree.size), {
    withErasures: seesAll,
  });
}

async function* formatted(layout: Layout, slices: AsyncIterable<EventRow[]>): AsyncGenerator<string> {
  let isFirst = true;
  for await (const rows of slices) {
    yield (isFirst ? layout.head : '') + layout.rows(rows.splice(0), isFirst);
    isFirst = false;
  }
  yield (isFirst ? layout.head : '') + layout.tail;
}

export interface Export {
  type: string;
  filename: string;
  /** The event that records this export. */
  record: { event_type: string; details: object };
  /** Read only as fast as it is consumed. */
  text: AsyncGenerator<string>;
  /** What `text` is made from. Read one or the other. */
  slices: AsyncIterable<EventRow[]>;
  failureMarker: string;
}

export async function openExport(parts: WalkParts, scope: Scope, request: ExportRequest): Promise<Export> {
  const { reader } = parts;
  const { format, proofs, asked } = request;
  const tree = proofs ? await requireTree(parts, scope.tenant) : undefined;
  const size = tree?.size ?? (await reader.size(scope.tenant));
  const slices = snapshot(reader, scope, request, size);
  const layout = LAYOUTS[format];
  const ending = format === 'ocsf' ? 'ocsf.jsonl' : format;
  const stamp = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
  return {
    type: layout.type,
    failureMarker: layout.failureMarker,
    text: tree ? await withProofs(parts, tree, scope, request) : formatted(layout, slices),
    slices,
    filename: `audit-${scope.tenant.replace(/[^\w.-]/g, '_')}-${stamp}.${ending}`,
    record: {
      event_type: 'audit_export',
      details: { ...asked, format, own_events_only: scope.owner !== undefined, log_size: size },
    },
  };
}

/** Several tenants' exports as one file, one after another. With proofs, each is a section of its own. */
export function joinExports(
  tenants: string[],
  open: (tenant: string) => Promise<Export>,
  { format, proofs }: ExportRequest,
): Pick<Export, 'text' | 'failureMarker'> {
  async function* chained<T>(partOf: (file: Export) => AsyncIterable<T>): AsyncGenerator<T> {
    for (const tenant of tenants) yield* partOf(await open(tenant));
  }
  const layout = LAYOUTS[format];
  const text = proofs
    ? chained((file) => file.text)
    : formatted(
        layout,
        chained((file) => file.slices),
      );
  return { text, failureMarker: layout.failureMarker };
}
