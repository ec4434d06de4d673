// Imports point one way, from the edges to the pure folders, and form no cycle. Checks `src` and `test` in the working folder.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path/posix';
import ts from 'typescript';

/** A part of `src` may import itself and the layers before its own. `compat/X` belongs to the part that it serves. */
const LAYERS = [
  ['event'],
  ['integrity'],
  ['runtime', 'viewer'],
  ['repository', 'evidence'],
  ['client'],
  ['config'],
  ['log'],
  ['log/keys'],
  ['log/read'],
  ['log/derived', 'log/follow'],
  ['log/write'],
  ['log/verify'],
  ['settings', 'log/remote'],
  ['nest/internals'],
  ['nest/platform'],
  ['access'],
  ['nest'],
  ['features', 'capture'],
  ['audit-log.ts', 'audit.service.ts'],
  ['audit.providers.ts'],
  ['audit.module.ts'],
  ['server', 'testing', 'index.ts'],
  ['cli'],
  ['main.ts'],
];
const MAY_IMPORT_ROOT = ['audit.providers.ts', 'audit.module.ts', 'testing', 'cli'];
const PURE = ['event', 'integrity'];
const PURE_PACKAGES = ['node:crypto', 'node:util', 'node:net', 'ipaddr.js', 'lru-cache'];
const NEST_INTERNALS = /^@nestjs\/(common|core|swagger|microservices|websockets)\/./;
/** The folders of `test` that mirror none of `src`. */
const TEST_ONLY = /^(support|hosts|fixtures|snapshots|compatibility|package|docs|scripts)(\/|$)/;
const MAX_FILES = 20;

const filesIn = (root) =>
  existsSync(root)
    ? readdirSync(root, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => relative(root, join(entry.parentPath.replaceAll('\\', '/'), entry.name)))
    : [];
const served = (file) =>
  file.replace(/^compat\/([^/]+)/, (_, name) => (PARTS.includes(name) ? name : `features/${name}`));
const PARTS = LAYERS.flat().sort((a, b) => b.length - a.length);
const partOf = (file) => PARTS.find((part) => `${served(file)}/`.startsWith(`${part}/`));
const layerOf = (file) => LAYERS.findIndex((layer) => layer.includes(partOf(file)));
const featureOf = (file) => /^features\/([^/]+)\//.exec(served(file))?.[1];
const captureOf = (file) => /^capture\/(calls|entities)\//.exec(file)?.[1];

/** Why one file of `src` may not import another, if it may not. */
function findFault(file, target) {
  const [from, to] = [partOf(file), partOf(target)];
  if (from !== to && layerOf(target) >= layerOf(file)) return `may not import ${target}`;
  if (target === 'audit-log.ts' && !MAY_IMPORT_ROOT.includes(from))
    return 'may not import the composition root: take the parts that it uses';
  if (captureOf(file) && captureOf(target) && captureOf(file) !== captureOf(target))
    return `may not import ${target}`;
  const isOtherFeature = featureOf(file) && featureOf(target) && featureOf(file) !== featureOf(target);
  const entersCapture = to === 'capture' && from !== to && !target.startsWith('capture/relay/');
  if ((isOtherFeature || entersCapture) && !target.endsWith('/index.ts'))
    return `must reach ${target} through an index.ts`;
  return undefined;
}

const problems = [];
const sources = filesIn('src');
const graph = new Map(sources.filter((file) => /\.tsx?$/.test(file)).map((file) => [file, []]));
/** What each file loads when it runs, which leaves out types and `import()`. */
const loads = new Map();

for (const [file, targets] of graph) {
  if (layerOf(file) < 0) problems.push(`${file} is in no layer`);
  const source = readFileSync(join('src', file), 'utf8');
  loads.set(file, []);
  for (const { fileName } of ts.preProcessFile(source).importedFiles) {
    const path = fileName.startsWith('.') ? join(dirname(file), fileName).replace(/\.js$/, '.ts') : undefined;
    const target = graph.has(`${path}x`) ? `${path}x` : path;
    const statement = source.match(new RegExp(`^(import|export) [^;(]*'${fileName}';`, 'gm')) ?? [];
    const isLoaded = statement.some((text) => !/^\w+ type /.test(text));
    if (isLoaded) loads.get(file).push(target ?? fileName);
    // The viewer takes the shapes of the API's answers from their DTOs, and none of their code.
    if (partOf(file) === 'viewer' && target?.endsWith('.dto.ts') && statement.length > 0 && !isLoaded)
      continue;
    if (target) {
      const fault = findFault(file, target);
      if (fault) problems.push(`${file} ${fault}`);
      targets.push(target);
    } else if (PURE.includes(partOf(file)) && !PURE_PACKAGES.includes(fileName)) {
      problems.push(`${file} is pure, but imports ${fileName}`);
    } else if (NEST_INTERNALS.test(fileName) && partOf(file) !== 'nest/internals') {
      problems.push(`${file} reaches into ${fileName}, which only nest/internals may`);
    }
  }
}

const cleared = new Set();
function findCycles(file, trail) {
  if (trail.includes(file))
    problems.push(`cycle: ${[...trail.slice(trail.indexOf(file)), file].join(' → ')}`);
  else if (!cleared.has(file))
    for (const target of graph.get(file) ?? []) findCycles(target, [...trail, file]);
  cleared.add(file);
}
for (const file of graph.keys()) findCycles(file, []);

// The client loads these parts and packages alone: no Nest, no database and no native code.
const CLIENT_LOADS =
  /^(client|event|runtime)\/|^evidence\/sync-folder|^node:|^(ipaddr\.js|lru-cache)$|^compat\/event\//;
const inClient = new Set(loads.has('client/index.ts') ? ['client/index.ts'] : []);
for (const file of inClient) {
  for (const target of loads.get(file) ?? []) {
    if (CLIENT_LOADS.test(target)) inClient.add(target);
    else problems.push(`${file} is loaded by the client, but imports ${target}`);
  }
}

// The command line loads the root and every kind of setting, and must start without Nest.
const nestFree = new Set(
  [...graph.keys()].filter((file) => /^(main|audit-log)\.ts$|\.setting\.ts$/.test(file)),
);
for (const file of nestFree) {
  for (const target of loads.get(file) ?? []) {
    if (target.startsWith('@nestjs/'))
      problems.push(`${file} is loaded by the command line, but imports ${target}`);
    else nestFree.add(target);
  }
}

const folders = sources.map(dirname);
for (const folder of new Set(folders)) {
  const count = folders.filter((each) => each === folder).length;
  if (count > MAX_FILES) problems.push(`src/${folder} has ${count} files. Show its parts as folders`);
}
for (const folder of new Set(filesIn('test').map(dirname)))
  if (!TEST_ONLY.test(folder) && !existsSync(join('src', folder)))
    problems.push(`test/${folder} mirrors no folder of src`);

console.log(problems.join('\n') || `The imports of ${graph.size} files keep to their layers`);
process.exitCode = problems.length > 0 ? 1 : 0;
