import { readFileSync } from 'node:fs';

/** A process's peak resident memory. Not `maxRSS`, which starts from that of the parent that forked it. */
export const peakMegabytes = (pid) =>
  Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
