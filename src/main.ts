#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { runCli } from './cli/program.js';

const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');

void runCli(process.argv.slice(2), (JSON.parse(manifest) as { version: string }).version);
