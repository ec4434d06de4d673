// Preloaded into a measured process: reports its peak resident memory as it exits.
import { isMainThread } from 'node:worker_threads';
import { peakMegabytes } from './peak-memory.js';

if (isMainThread) process.on('exit', () => console.error(`peak ${peakMegabytes(process.pid)}`));
