import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { grantOf } from '../access/admin-or-self.guard.js';
import { isSameOrigin } from '../access/origin.js';
import { AuditInputError } from '../event/errors.js';
import { jsonFault, parseExactJson } from '../event/exact-json.js';
import { type Admission, BodyBudget } from './body-budget.js';
import { countValues } from './count-values.js';
import { rawRequest, rawResponse } from './platform/request-hook.js';
import type { RouteCall } from './route-handler.js';

const MAX_BODY_BYTES = 10 * 1024 * 1024;
/** Above the 524,288 that an event of 1 MiB can hold. */
const MAX_BODY_VALUES = 550_000;

/** One for the process, as the heap is. */
const budget = new BodyBudget();
const NO_BYTES = Buffer.alloc(0);

const BODY_HEADERS = ['content-type', 'content-length', 'transfer-encoding'];
const hidden = new WeakMap<IncomingMessage, IncomingHttpHeaders>();

/** Takes away the headers by which a body parser knows that there is a body. `readJsonBody` still has them. */
export function hideBody(request: object): void {
  const raw = rawRequest(request);
  hidden.set(raw, { ...raw.headers });
  for (const name of BODY_HEADERS) delete raw.headers[name];
}

const tooLarge = (): Error =>
  new AuditInputError('The request is over 10 MiB. Send fewer events at a time', 'request_too_large', 413);

/** Reads into one buffer, because a list of chunks takes hundreds of bytes for each, however short it is. */
function readBytes(stream: IncomingMessage, declared: number, admission: Admission): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    admission.reserve(declared);
    let buffer = Buffer.allocUnsafe(declared);
    let size = 0;
    // The stream outlives the admission, so its listeners must let go of the buffer.
    const settle = (error?: Error): void => {
      stream.off('data', append);
      if (error) reject(error);
      else resolve(buffer.subarray(0, size));
      buffer = NO_BYTES;
    };
    const append = (chunk: Buffer): void => {
      const needed = size + chunk.length;
      if (needed > MAX_BODY_BYTES) return settle(tooLarge());
      if (needed > buffer.length) {
        const capacity = Math.min(needed * 2, MAX_BODY_BYTES);
        try {
          admission.reserve(capacity);
        } catch (error) {
          return settle(error as Error);
        }
        buffer = Buffer.concat([buffer], capacity);
      }
      size += chunk.copy(buffer, size);
    };
    const cutOff = (): void =>
      settle(new AuditInputError('The connection closed before the body was complete'));
    stream.on('data', append);
    stream.once('end', () => settle());
    stream.once('error', cutOff);
    admission.onEvicted = settle;
    if (stream.destroyed) cutOff();
  });
}

export async function readJsonBody({ request, response, cleanUps }: RouteCall): Promise<unknown> {
  const raw = rawRequest(request);
  const headers = hidden.get(raw) ?? raw.headers;
  // A browser cannot send this type across sites without asking first, which also defends cookies from CSRF.
  if (!/^application\/([\w.-]+\+)?json\s*(;|$)/i.test(headers['content-type'] ?? '')) {
    throw new AuditInputError(
      'Send the body as JSON, with Content-Type: application/json',
      'unsupported_media_type',
      415,
    );
  }
  // Some platforms read every body before the application sees it, and some parse it too.
  const { body } = request as { body?: unknown };
  if (raw.readableEnded && !Buffer.isBuffer(body)) return body;
  if ((headers['content-encoding'] ?? 'identity') !== 'identity') {
    throw new AuditInputError('Send the body uncompressed', 'unsupported_media_type', 415);
  }
  const declared = Buffer.isBuffer(body) ? body.length : Number(headers['content-length']) || 0;
  if (declared > MAX_BODY_BYTES) throw tooLarge();
  const admission = budget.admit(grantOf(request).scope.tenant, rawResponse(response));
  cleanUps.push(() => admission.finish());
  const bytes = Buffer.isBuffer(body) ? body : await readBytes(raw, declared, admission);
  const values = countValues(bytes);
  if (values > MAX_BODY_VALUES) {
    const message = 'The request holds over 550,000 JSON keys and values. Send fewer events at a time';
    throw new AuditInputError(message, 'request_too_large', 413);
  }
  await admission.awaitHeap(bytes.length, values);
  try {
    return parseExactJson(new TextDecoder('utf-8', { fatal: true }).decode(bytes));
  } catch (error) {
    const fault = (error as Error).name === 'SyntaxError' ? jsonFault(error) : 'not UTF-8';
    throw new AuditInputError(`The body is ${fault}`, 'invalid_json');
  }
}

/** For a POST that needs no body. Another site's page can send that without asking first, so it must send JSON. */
export async function readOptionalJsonBody(call: RouteCall): Promise<unknown> {
  const { request } = call;
  const raw = rawRequest(request);
  const headers = hidden.get(raw) ?? raw.headers;
  const hasBody = Number(headers['content-length']) > 0 || headers['transfer-encoding'] !== undefined;
  const isCrossOrigin = headers.origin !== undefined && !isSameOrigin(request);
  return hasBody || isCrossOrigin ? readJsonBody(call) : {};
}
