import 'reflect-metadata';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { NestFactory } from '@nestjs/core';
import pg from 'pg';
import { AuditModule, AuditService } from '../dist/esm/index.js';
import { PostgresServer } from '../test/support/postgres-server.js';

/** A kind of store, from which any number of empty databases can be had. */
export async function openStore(name) {
  const folder = mkdtempSync(join(tmpdir(), 'annal-bench-'));
  const server = name === 'postgres' ? await PostgresServer.start() : undefined;
  let made = 0;
  return {
    name,
    folder,
    async database() {
      const database = `bench${made++}`;
      if (!server) return `${name}:${join(folder, `${database}.db`)}`;
      const client = new pg.Client(server.url);
      await client.connect();
      await client.query(`CREATE DATABASE ${database}`);
      await client.end();
      return server.url.replace(/\w+$/, database);
    },
    async close() {
      await server?.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/** `AuditService` as an application gets it, with every default left on. */
export async function openAudit(store, db) {
  const module = AuditModule.forRoot({ db, dataDir: store.folder });
  const app = await NestFactory.createApplicationContext(module, { logger: ['error'] });
  return { app, db, audit: app.get(AuditService), close: () => app.close() };
}
