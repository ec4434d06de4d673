// Appends events as fast as it can, from a few callers, and prints what was acknowledged.
import 'reflect-metadata';
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { AuditModule, AuditService } from 'nestjs-annal';

const { name, count, gates } = JSON.parse(process.argv[2]);

async function waitAt(gate) {
  console.log(`at ${gate}`);
  while (!existsSync(`${gates}/${gate}`)) await sleep(2);
}

await waitAt('open');
const app = await NestFactory.createApplicationContext(AuditModule.forRoot(), { logger: ['error'] });
const audit = app.get(AuditService);
await waitAt('write');

const acknowledged = [];
let left = count;
const caller = async () => {
  while (left-- > 0) {
    const { id, seq } = await audit.record({ event_type: name });
    acknowledged.push({ id, seq });
  }
};
await Promise.all(Array.from({ length: 4 }, caller));
await app.close();
console.log(JSON.stringify(acknowledged));
