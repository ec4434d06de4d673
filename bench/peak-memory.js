// Preloaded into a measured process: reports its peak resident memory as it exits.
import { isMainThread } from 'node:worker_threads';

if (isMainThread) process.on('exit', () => console.error(`peak ${process.resourceUsage().maxRSS / 1024}`));
