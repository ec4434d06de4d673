import { isIPv4 } from 'node:net';
import ipaddr from 'ipaddr.js';

/** One spelling per IP address: no port, brackets or IPv4-in-IPv6 wrapper. Other text is left as it is. */
export function normaliseAddress(text: string): string {
  if (!text.includes(':')) return text;
  const bare = (/^\[(.+)\](?::\d+)?$/.exec(text) ?? /^([\d.]+):\d+$/.exec(text))?.[1] ?? text;
  if (isIPv4(bare)) return bare;
  return bare.length <= 64 && ipaddr.IPv6.isValid(bare) ? ipaddr.process(bare).toString() : text;
}
