import { describeInBrowser, expectPresentable, openPage, startBrowser } from '../support/browser.js';
import { startService, token } from '../support/processes.js';
import { startReceiver } from '../support/receiver.js';
import { newStore } from '../support/stores.js';

describeInBrowser('Swagger UI', () => {
  let browser, service, page, operations, ids;

  const read = async (path) => (await service.admin('GET', `/audit${path}`)).body;

  beforeAll(async () => {
    const env = { AUDIT_WEBHOOK_ALLOW_HOSTS: '127.0.0.1', AUDIT_MIN_RETENTION_DAYS: '0' };
    [browser, service] = await Promise.all([startBrowser(), startService(await newStore(), env)]);
    const { url } = await startReceiver();
    async function make(method, path, body) {
      const answer = await service.admin(method, `/audit${path}`, { body });
      expect(answer.status).toBeLessThan(300);
      return answer.body.id;
    }
    await make('POST', '', { event_type: 'login' });
    ids = {
      // Paused, so that only a rewind could move its cursor.
      webhooks: await make('POST', '/webhooks', { url, headers: { 'x-token': 't' }, enabled: false }),
      alerts: await make('POST', '/alerts', {
        name: 'Mine',
        filters: { event_type: 'x' },
        count: 9,
        within: '1h',
      }),
    };
    await make('POST', '/api-keys', { name: 'Mine', roles: ['auditor'] });
    await make('PUT', '/retention', { retention_days: 3000 });
    await make('PUT', '/hold', { reason: 'A real case' });

    const { paths } = (await service.anonymous('GET', '/docs-json')).body;
    operations = Object.entries(paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, operation]) => ({
        ...operation,
        name: `${method.toUpperCase()} ${path}`,
      })),
    );
    page = await openPage(browser, `${service.origin}/docs`);
    page.setDefaultTimeout(60_000);
    await page.waitForFunction('window.ui?.specSelectors.securityDefinitions()');
    // Every click draws the whole page again, and the list of schemas is most of it.
    await page.locator('.models-control').click();
    const credential = await token({ sub: 'root', roles: ['admin'] });
    await page.evaluate((value) => window.ui.preauthorizeApiKey('bearer', value), credential);
  });

  /** Presses Execute. Resolves to the answer that the page shows, or to nothing if it asks for a missing parameter. */
  async function execute(name, prepare = async () => {}) {
    const { operationId } = operations.find((each) => each.name === name);
    const block = page.locator(`.opblock[id$="-${operationId}"]`);
    const press = (selector) => block.locator(selector).dispatchEvent('click');
    await press('.opblock-summary-control');
    await block.locator('.try-out__btn').first().waitFor({ state: 'attached' });
    if ((await block.locator('.execute').count()) === 0) await press('.try-out__btn');
    if ((await block.locator('.btn-clear').count()) > 0) await press('.btn-clear');
    await prepare(block);
    await press('.execute');
    const row = block.locator('.live-responses-table tbody tr');
    await row.or(block.locator('.validation-errors')).first().waitFor({ state: 'attached' });
    const [status, text] = await row.locator('> td').allTextContents();
    await press('.opblock-summary-control');
    return status && { status, text };
  }

  test('no example does harm as it stands, and every answer is a documented one', async () => {
    const settings = async () => ({
      webhook: (({ etag, lag, ...rest }) => rest)(await read(`/webhooks/${ids.webhooks}`)),
      rule: (({ etag, ...rest }) => rest)(await read(`/alerts/${ids.alerts}`)),
      key: (await read('/api-keys')).data[0],
      hold: await read('/hold'),
      retention: await read('/retention'),
      first: (await read('?after_seq=-1&limit=1')).data,
      reviews: (await read('/count?event_type=audit_review')).count,
    });
    const before = await settings();
    const outcomes = {};
    for (const { name } of operations) outcomes[name] = (await execute(name))?.status ?? 'asks';
    for (const name of ['PATCH /audit/webhooks/{id}', 'PATCH /audit/alerts/{id}']) {
      const id = ids[name.split('/')[2]];
      const giveId = async (block) => {
        await block.locator('[data-param-name="id"] input').fill(id);
        await page.waitForFunction(
          (value) => JSON.stringify(window.ui.getState().get('spec').get('meta')).includes(value),
          id,
        );
      };
      await page.evaluate(
        ([method, path]) => window.ui.specActions.clearValidateParams([path, method.toLowerCase()]),
        name.split(' '),
      );
      expect(await execute(name, giveId)).toMatchObject({ status: '200' });
    }

    expect(await settings()).toEqual(before);
    const [, ...added] = (await read('/webhooks')).data.sort((one) => (one.id === ids.webhooks ? -1 : 1));
    expect(added).toMatchObject([{ url: 'https://siem.invalid/annal', state: 'paused', failures: 0 }]);
    expect((await read('/alerts')).data.filter(({ enabled }) => enabled)).toHaveLength(1);
    const refused = Object.entries(outcomes).filter(([, outcome]) => !/^(2\d\d|asks)$/.test(outcome));
    expect(Object.fromEntries(refused)).toEqual({
      'DELETE /audit/hold': '412',
      'PUT /audit/hold': '412',
      'PUT /audit/retention': '412',
      'POST /audit/reviews': '400',
    });
    expect(outcomes).toMatchObject({
      'POST /audit': '201',
      'GET /audit/stream': '200',
      'DELETE /audit': 'asks',
      'DELETE /audit/api-keys/{id}': 'asks',
    });
  });

  test('the media type that is chosen for an export is the one that comes', async () => {
    const answered = page.waitForResponse(/\/audit\/export/);
    await execute('GET /audit/export', (block) =>
      block.locator('.response[data-code="200"] select.content-type').selectOption('text/csv'),
    );
    expect((await answered).headers()['content-type']).toBe('text/csv; charset=utf-8');
  });

  test("the service's bare address leads to it, and to the viewer", async () => {
    const home = await openPage(browser, service.origin);
    await expectPresentable(home, 'home');
    const links = await home.getByRole('link').evaluateAll((all) => all.map(({ pathname }) => pathname));
    expect(links).toEqual(['/audit/ui', '/docs', '/docs-json']);
  });
});
