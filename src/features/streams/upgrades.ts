import { type IncomingMessage, type Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

const BEARER_PROTOCOL = 'bearer.';

const upgrades = new WeakMap<IncomingMessage, Buffer>();

/** What the client sent after its headers, if this request asked for a WebSocket. */
export const upgradeOf = (request: IncomingMessage): Buffer | undefined => upgrades.get(request);

/** Sends an upgrade through the host's middleware and guards like any request. The stream's route completes it. */
function route(server: Server, request: IncomingMessage, socket: Socket, head: Buffer): void {
  // A browser cannot set a WebSocket's headers, but it can name subprotocols, which stay out of URLs and logs.
  const offered = request.headers['sec-websocket-protocol']?.split(',').map((name) => name.trim());
  const credential = offered?.find((name) => name.startsWith(BEARER_PROTOCOL))?.slice(BEARER_PROTOCOL.length);
  if (credential) request.headers.authorization ??= `Bearer ${credential}`;
  upgrades.set(request, head);
  const response = new ServerResponse(request);
  response.shouldKeepAlive = false;
  response.assignSocket(socket.on('error', () => socket.destroy()));
  response.on('finish', () => socket.destroySoon());
  server.emit('request', request, response);
}

/** Node serves an upgrade as a plain request only while nobody listens for upgrades. This keeps it doing so. */
function serveAsPlainRequest(server: Server, request: IncomingMessage, socket: Socket, head: Buffer): void {
  const { method, url, httpVersion, rawHeaders } = request;
  const headers = rawHeaders.map((name, at) =>
    at % 2 === 0 && !/^upgrade$/i.test(name) ? `${name}: ${rawHeaders[at + 1]}\r\n` : '',
  );
  socket.unshift(
    Buffer.concat([
      Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${headers.join('')}\r\n`, 'latin1'),
      head,
    ]),
  );
  server.emit('encrypted' in socket ? 'secureConnection' : 'connection', socket);
}

/** Takes the WebSocket upgrades for one path. A host's own WebSocket server gets the rest, and never sees these. */
export function takeUpgrades(server: Server, isOurs: (url: string) => boolean): void {
  const emit = server.emit.bind(server) as (name: string, ...parameters: unknown[]) => boolean;
  server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    if (server.listenerCount('upgrade') === 1) serveAsPlainRequest(server, request, socket, head);
  });
  server.emit = (name: string, ...parameters: unknown[]): boolean => {
    const [request, socket, head] = parameters as [IncomingMessage, Socket, Buffer];
    if (
      name !== 'upgrade' ||
      request.headers.upgrade?.toLowerCase() !== 'websocket' ||
      !isOurs(request.url ?? '')
    ) {
      return emit(name, ...parameters);
    }
    route(server, request, socket, head);
    return true;
  };
}
