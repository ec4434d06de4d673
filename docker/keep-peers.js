// The image has no host application to supply the peers, so they become its own dependencies, as locked.
import { readFileSync, writeFileSync } from 'node:fs';

const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
for (const name of Object.keys(manifest.peerDependencies))
  manifest.dependencies[name] = manifest.devDependencies[name];
for (const section of ['devDependencies', 'peerDependencies', 'peerDependenciesMeta', 'scripts'])
  delete manifest[section];
writeFileSync('package.json', `${JSON.stringify(manifest, null, 2)}\n`);
