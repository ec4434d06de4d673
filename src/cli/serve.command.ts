import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { AuditConfigError } from '../event/errors.js';
import type { AuditCommand } from './audit-command.js';

/** The service's peers that share Nest's major version. Yarn and `--legacy-peer-deps` do not install peers. */
const NEST_PEERS = [
  '@nestjs/common',
  '@nestjs/core',
  '@nestjs/platform-express',
  '@nestjs/swagger',
  '@nestjs/terminus',
];
const OTHER_PEERS = ['class-validator', 'reflect-metadata', 'rxjs'];

const require = createRequire(import.meta.url);

function isMissing(name: string): boolean {
  try {
    require.resolve(name);
    return false;
  } catch (error) {
    return (error as { code?: string }).code === 'MODULE_NOT_FOUND';
  }
}

/** `@11` or `@12` for the Nest that is installed, as the newest of a peer may not fit it. */
function nestMajor(): string {
  if (isMissing('@nestjs/common')) return '';
  const manifest = join(dirname(require.resolve('@nestjs/common')), 'package.json');
  if (!existsSync(manifest)) return '';
  return `@${parseInt((require(manifest) as { version: string }).version)}`;
}

function requirePeers(): void {
  const missing = [
    ...NEST_PEERS.filter(isMissing).map((name) => name + nestMajor()),
    ...OTHER_PEERS.filter(isMissing),
  ];
  if (missing.length === 0) return;
  throw new AuditConfigError([
    `the service needs packages that are not installed. Run: npm install ${missing.join(' ')}`,
  ]);
}

export function addServeCommand(program: AuditCommand): void {
  program
    .command('serve')
    .description('run the service')
    .option('--port <port>', 'default: PORT, else 3000')
    .option('--host <address>', 'default: HOST, else 127.0.0.1')
    .action(async (flags: { port?: string; host?: string }) => {
      requirePeers();
      const { serve } = await import('../server/serve.js');
      await serve(flags);
    });
}
