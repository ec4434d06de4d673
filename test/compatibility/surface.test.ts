// What programs are written against. After a deliberate addition: UPDATE_SNAPSHOTS=1 npm test -- surface
import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';
import { buildProgram } from '../../src/cli/program.js';
import { VARIABLES } from '../../src/config/variables.js';
import { auditcli, startService } from '../support/processes.js';
import { newStore } from '../support/stores.js';

function expectSnapshot(name, text) {
  if (process.env.UPDATE_SNAPSHOTS) writeFileSync(`test/snapshots/${name}`, text);
  expect(text).toBe(readFileSync(`test/snapshots/${name}`, 'utf8'));
}

/** Each entry point's names, then the declaration of everything of ours that they lead to. */
function describeExports() {
  const entries = Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).exports)
    .filter(([, paths]) => paths.import)
    .map(([subpath, paths]) => [subpath, resolve(paths.import.replace(/\.js$/, '.d.ts'))]);
  const program = ts.createProgram(
    entries.map(([, file]) => file),
    { module: ts.ModuleKind.NodeNext, types: [] },
  );
  const [checker, printer] = [program.getTypeChecker(), ts.createPrinter({ removeComments: true })];
  const declarations = new Map();
  function follow(found) {
    const symbol = found && found.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(found) : found;
    for (const declared of symbol?.declarations ?? []) {
      const node = ts.isVariableDeclaration(declared) ? declared.parent.parent : declared;
      const file = node.getSourceFile();
      if (node.parent !== file || !file.fileName.startsWith(resolve('dist')) || declarations.has(node))
        continue;
      declarations.set(
        node,
        printer
          .printNode(ts.EmitHint.Unspecified, node, file)
          .replace(/^ +private (?!constructor).*\n/gm, ''),
      );
      visit(node);
    }
  }
  function visit(node) {
    // What Nest injects is not the caller's business.
    if (ts.isConstructorDeclaration(node)) return;
    if (ts.isIdentifier(node)) follow(checker.getSymbolAtLocation(node));
    ts.forEachChild(node, visit);
  }
  const lists = entries.map(([subpath, file]) => {
    const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
    symbols.forEach(follow);
    return [`// ${subpath}`, ...symbols.map(({ name }) => name).sort(), ''].join('\n');
  });
  return [...lists, ...[...declarations.values()].sort(), ''].join('\n');
}

test('the exported API is as recorded', () => expectSnapshot('exports.txt', describeExports()));

test('the OpenAPI document is as recorded', async () => {
  const { body } = await (await startService(await newStore())).anonymous('GET', '/docs-json');
  expectSnapshot(
    'openapi.json',
    `${JSON.stringify({ ...body, info: { ...body.info, version: '' } }, null, 2)}\n`,
  );
});

test('the commands and variables are as recorded', async () => {
  expectSnapshot(
    'commands.txt',
    `${(await auditcli(['--help'])).stdout}\n${VARIABLES.toSorted().join('\n')}\n`,
  );
});

test("each command's flags are as recorded", () => {
  const linesOf = (command, above = '') => {
    const name = `${above}${command.name()}`;
    const flags = command.options.flatMap(({ short, long }) => [short ?? [], long].flat());
    return [
      [`${name}:`, ...flags].join(' '),
      ...command.commands.flatMap((each) => linesOf(each, `${name} `)),
    ];
  };
  expectSnapshot('flags.txt', `${linesOf(buildProgram()).join('\n')}\n`);
});
