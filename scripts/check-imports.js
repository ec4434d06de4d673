// Imports point one way, from the edges to the pure folders, and form no cycle.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import ts from 'typescript';

/** A folder may import itself and the layers before its own. */
const LAYERS = [
  ['event'],
  ['integrity', 'viewer'],
  ['repository'],
  ['config'],
  ['log'],
  ['access', 'transfer', 'testing'],
  ['capture', 'delivery'],
  ['http'],
  ['audit.module.ts'],
  ['server', 'index.ts'],
  ['cli'],
  ['main.ts'],
];
const PURE = ['event', 'integrity'];
const PURE_PACKAGES = ['node:crypto', 'node:util', 'node:net', 'ipaddr.js'];

const folderOf = (file) => file.split(sep)[1];
const layerOf = (file) => LAYERS.findIndex((layer) => layer.includes(folderOf(file)));
const files = readdirSync('src', { recursive: true })
  .map((name) => join('src', name))
  .filter((file) => /\.tsx?$/.test(file));
const problems = [];
const graph = new Map(files.map((file) => [file, []]));

for (const file of files) {
  if (layerOf(file) < 0) problems.push(`${file} is in no layer`);
  const source = readFileSync(file, 'utf8');
  for (const { fileName } of ts.preProcessFile(source).importedFiles) {
    if (!fileName.startsWith('.')) {
      if (PURE.includes(folderOf(file)) && !PURE_PACKAGES.includes(fileName))
        problems.push(`${file} is pure, but imports ${fileName}`);
      continue;
    }
    const target = join(dirname(file), fileName).replace(/\.js$/, '.ts');
    const found = graph.has(`${target}x`) ? `${target}x` : target;
    if (folderOf(target) !== folderOf(file) && layerOf(target) >= layerOf(file))
      problems.push(`${file} may not import ${target}`);
    graph.get(file).push(found);
  }
}

const cleared = new Set();
function visit(file, trail) {
  if (trail.includes(file))
    problems.push(`cycle: ${[...trail.slice(trail.indexOf(file)), file].join(' → ')}`);
  else if (!cleared.has(file)) for (const target of graph.get(file) ?? []) visit(target, [...trail, file]);
  cleared.add(file);
}
for (const file of files) visit(file, []);

console.log(problems.join('\n') || `The imports of ${files.length} files keep to their layers`);
process.exitCode = problems.length > 0 ? 1 : 0;
