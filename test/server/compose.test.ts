import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { VARIABLES } from '../../src/config/variables.js';

test.each(['sqlite', 'postgres', 'mongodb'])(
  'compose.%s.yaml has no default secret, no open port and no unknown setting',
  (store) => {
    const { services } = parse(readFileSync(`docker/compose.${store}.yaml`, 'utf8'), { merge: true });
    expect(services.annal.ports).toHaveLength(1);
    for (const { build, environment = {}, ports = [] } of Object.values(services)) {
      for (const port of ports) expect(port).toMatch(/^127\.0\.0\.1:/);
      for (const [name, value] of Object.entries(environment)) {
        if (build) expect(VARIABLES).toContain(name);
        if (/PASSWORD|KEY|DB_AUDIT/.test(name)) expect(value).toMatch(/\$\{\w+:\?/);
      }
    }
  },
);
