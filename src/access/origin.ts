import type { AuditRequest } from '../config/module-options.js';

/** Whether a browser's request came from a page of this same server. A page cannot set either header. */
export function isSameOrigin({ headers }: AuditRequest): boolean {
  if (headers['sec-fetch-site']) return headers['sec-fetch-site'] === 'same-origin';
  const origin = String(headers.origin);
  return URL.canParse(origin) && new URL(origin).host === headers.host;
}
