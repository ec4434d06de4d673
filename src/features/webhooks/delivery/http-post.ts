import { lookup } from 'node:dns';
import http from 'node:http';
import https from 'node:https';
import type { LookupFunction } from 'node:net';
import { DeadlineError, withDeadline } from '../../../runtime/deadline.js';
import { type ReceiverTrust, tlsOptionsOf, withTrustRemedy } from '../receiver-trust.js';
import { hostOf, mayConnect, mayTarget, refusedTarget } from '../target-rule.js';

export interface ReceiverReply {
  status: number;
  retryAfter?: string;
  date?: string;
  body: string;
}

type Receiver = { url: string } & ReceiverTrust;

const MAX_REPLY_BYTES = 5 * 1024 * 1024;

/** Posts to webhook receivers: only to addresses that the rule allows, through no proxy, following no redirect. */
export class Poster {
  private readonly agents;

  constructor(
    private readonly allowed: readonly string[],
    private readonly timeout: number,
  ) {
    // The socket connects to what this very look-up approved, so a name cannot change its answer in between.
    const judged: LookupFunction = (host, options, callback) =>
      lookup(host, { ...options, all: true }, (error, found) => {
        const usable = found?.filter(({ address }) => mayConnect(host.replace(/\.$/, ''), address, allowed));
        const [first] = usable ?? [];
        if (!first) callback(error ?? new Error(refusedTarget(host)), '');
        else if (options.all) callback(null, usable);
        else callback(null, first.address, first.family);
      });
    const options = { keepAlive: true, timeout: 4000, lookup: judged };
    this.agents = { http: new http.Agent(options), https: new https.Agent(options) };
  }

  post(
    receiver: Receiver,
    headers: Record<string, string>,
    body: string | Buffer,
    stop: AbortSignal,
  ): Promise<ReceiverReply> {
    const send = (signal: AbortSignal): Promise<ReceiverReply> => this.send(receiver, headers, body, signal);
    return withDeadline(this.timeout, send, stop).catch((error: unknown) => {
      const isLate = error instanceof DeadlineError && !stop.aborted;
      throw isLate ? new Error(`no answer within ${this.timeout} ms`) : error;
    });
  }

  close(): void {
    for (const agent of Object.values(this.agents)) agent.destroy();
  }

  private send(
    receiver: Receiver,
    headers: Record<string, string>,
    body: string | Buffer,
    signal: AbortSignal,
  ): Promise<ReceiverReply> {
    return new Promise((resolve, reject) => {
      const url = new URL(receiver.url);
      // An IP address in the URL skips the look-up, so it has to be checked here.
      if (!mayTarget(url, this.allowed)) throw new Error(refusedTarget(hostOf(url)));
      const [client, agent] =
        url.protocol === 'https:' ? [https, this.agents.https] : [http, this.agents.http];
      const options = { method: 'POST', agent, headers, signal, ...tlsOptionsOf(receiver) };
      const request = client.request(url, options, (response) => {
        const chunks: Buffer[] = [];
        let size = 0;
        response.on('data', (chunk: Buffer) => {
          size += chunk.length;
          if (size <= MAX_REPLY_BYTES) chunks.push(chunk);
        });
        response.on('error', reject).on('end', () => {
          resolve({
            status: response.statusCode ?? 0,
            retryAfter: response.headers['retry-after'],
            date: response.headers.date,
            body: Buffer.concat(chunks).toString(),
          });
        });
      });
      // Without a listener, Node drops a 101 with neither a response nor an error.
      request.on('upgrade', ({ statusCode = 0 }, socket) => {
        socket.destroy();
        resolve({ status: statusCode, body: '' });
      });
      request.on('error', (error) => reject(withTrustRemedy(error))).end(body);
    });
  }
}
