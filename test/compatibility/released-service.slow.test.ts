import { buildProgram } from '../../src/cli/program.js';
import { auditcli, checkedFetch, startService, token } from '../support/processes.js';
import { newStore } from '../support/stores.js';
import { declaredCommands, outputsOf } from './cli-surface.js';
import { answersTo, documentedRoutes } from './http-surface.js';
import { lost, RELEASES } from './release.js';

describe.each(RELEASES)('version $version', (release) => {
  const { events, env, matches, parameters, requests, answers } = release.read('http.json');
  const { commands, counts, outputs } = release.read('cli.json');
  let store, service, reader;

  // The tenant `fixed` is only read, so that its events stay the ones that the release was asked about.
  beforeAll(async () => {
    store = await newStore();
    service = await startService(store, env);
    reader = await service.as({ sub: 'root', roles: ['admin'], tenant: 'fixed' });
    for (const call of [service.admin, reader])
      expect((await call('POST', '/audit', { body: events })).status).toBe(201);
  });

  describe('the released HTTP interface', () => {
    test('is still documented: routes, parameters, statuses and fields', async () => {
      const { body } = await service.anonymous('GET', '/docs-json');
      expect(lost(release.read('routes.json'), documentedRoutes(body))).toEqual([]);
    });

    test('every route answers with the released status and fields', async () => {
      expect(lost(answers, await answersTo(service.admin, requests))).toEqual([]);
    });

    test.each(Object.entries(matches))('?%s selects the same events', async (query, positions) => {
      const { body } = await reader('GET', `/audit?${query}`);
      expect(body.data?.map(({ seq }) => seq) ?? body).toEqual(positions);
    });

    test.each(Object.entries(parameters))(
      '%s takes every parameter, in every spelling',
      async (path, queries) => {
        const headers = { authorization: `Bearer ${await token({ sub: 'root', roles: ['admin'] })}` };
        const refused = [];
        for (const query of queries) {
          // Only the status is read, since a stream never ends.
          const response = await checkedFetch(`${service.origin}${path}?${query}`, { headers });
          await response.body.cancel();
          if (response.status !== 200) refused.push(`${query}: ${response.status}`);
        }
        expect(refused).toEqual([]);
      },
    );
  });

  describe('the released command line', () => {
    test('has every command and flag', () => {
      expect(lost(commands, declaredCommands(buildProgram()))).toEqual([]);
    });

    test.each(Object.entries(counts))('count %s counts the same events', async (flags, count) => {
      expect((await auditcli(['count', '--tenant', 'fixed', ...flags.split(' ')], store.env)).json()).toBe(
        count,
      );
    });

    test('exits and prints as it did, also where a command is spelled as a flag', async () => {
      const own = await newStore();
      expect((await auditcli(['import'], own.env, { input: JSON.stringify(events) })).code).toBe(0);
      const [first] = await own.sql("SELECT id FROM audit_events WHERE event_type = 'vault_opened'");
      expect(lost(outputs, await outputsOf(Object.keys(outputs), own.env, first.id))).toEqual([]);
    }, 120_000);
  });
});
