import { statSync } from 'node:fs';
import Sequencer from '@jest/test-sequencer';

/** The files that take longest, in order. Each run ends with a table to keep this list by. */
const LONGEST = [
  'verify/tampering',
  'verify/any-edit',
  'package/from-source',
  'entities/entities',
  'erasure/cut-short',
  'read/small-heap',
  'package/package',
  'write/replicas',
  'package/adopting',
  'server/image',
  'compatibility/released-stores',
  'calls/handlers',
  'mongo/replica-set',
  'server/everything-at-once',
  'derived/same-answers',
  'retention/killed',
  'write/outages',
  'runtime/idle',
  'examples',
  'derived/upkeep',
  'settings/settings-follow-log',
  'viewer/verdict',
  'read/content-filters',
  'repository/model',
  'calls/modes',
  'server/swagger-ui',
  'repository/conformance',
];
const rank = ({ path }) => LONGEST.toReversed().findIndex((name) => path.includes(`/${name}.`));
const size = ({ path }) => statSync(path).size;

/** A fresh clone has no timings, and a long file that starts last leaves a core idle. The rest go by size. */
export default class LongestFirst extends Sequencer {
  sort(tests) {
    return tests.toSorted((a, b) => rank(b) - rank(a) || size(b) - size(a));
  }
}
