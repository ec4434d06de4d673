import type { NestExpressApplication } from '@nestjs/platform-express';
import { waitAtMost } from '../runtime/deadline.js';

const GRACE = 15_000;

/**
 * Lets requests in progress finish, then drains the log. Node would wait for ever on a kept-alive connection
 * that stays busy, so each is closed after its next response, or when the grace period ends.
 */
export async function shutDown(app: NestExpressApplication): Promise<void> {
  const server = app.getHttpServer();
  server.prependListener('request', (_request, response) => response.setHeader('connection', 'close'));
  const sweep = setInterval(() => server.closeIdleConnections(), 250);
  const closing = app.close().finally(() => clearInterval(sweep));
  await waitAtMost(GRACE, closing);
  server.closeAllConnections();
  await closing;
}
