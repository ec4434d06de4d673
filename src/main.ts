#!/usr/bin/env node
import { setFlagsFromString } from 'node:v8';
import { runCli } from './cli/program.js';

// Left alone, V8 lets a long export's garbage grow the heap to four times what is in use.
setFlagsFromString('--heap-growing-percent=60');

process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
  // eslint-disable-next-line no-restricted-properties -- the reader, such as head, has all that it wants
  process.exit();
});

void runCli(process.argv.slice(2));
