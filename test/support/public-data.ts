import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { describeIf } from './lifetime.js';

const folder = process.env.PUBLIC_DATA_DIR;

export const describeWithData = describeIf(folder, 'the public samples and vectors (PUBLIC_DATA_DIR)');
export const dataPath = (name) => resolve(folder, name);
export const readData = (name) => readFileSync(dataPath(name), 'utf8');

/** The 259 real audit records. */
export function samples() {
  const lines = ['kubernetes', 'okta', 'github'].flatMap((name) =>
    readData(`samples/${name}.jsonl`).trim().split('\n'),
  );
  return [
    ...JSON.parse(readData('samples/cloudtrail.json')).Records,
    ...lines.map((line) => JSON.parse(line)),
  ];
}
