import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { resume } from '../../src/features/resume/resume.js';
import {
  answerDialog,
  describeInBrowser,
  expectPresentable,
  openPage,
  startBrowser,
} from '../support/browser.js';
import { daysAgo } from '../support/history.js';
import { eventually, tempFolder } from '../support/lifetime.js';
import { openLog } from '../support/open-log.js';
import { startService, token } from '../support/processes.js';
import { newStore } from '../support/stores.js';

const GATEWAY = { contentType: 'text/html', body: '<html><h1>Bad gateway</h1></html>' };
const UNKNOWN_ID = '01890000-0000-7000-8000-000000000000';

/** Ways in which an answer is lost. Each gets the route and the true answer's text. */
const FAULTS = {
  cut: (route) => route.abort('connectionreset'),
  'HTML, 200': (route) => route.fulfill(GATEWAY),
  'HTML, 404': (route) => route.fulfill({ ...GATEWAY, status: 404 }),
  truncated: (route, text) => route.fulfill({ body: text.slice(0, -5) }),
  'other JSON': (route) => route.fulfill({ json: { message: 'Please wait' } }),
};

describeInBrowser('what the viewer says of a log', () => {
  let browser, store, live, restored, anchors;
  const events = {};
  const adminOf = (tenant) => live.as({ sub: 'root', tenant, roles: ['admin'] });
  const post = async (tenant) =>
    (await (await adminOf(tenant))('POST', '/audit', { body: { event_type: 'note_added' } })).body;

  beforeAll(async () => {
    store = await newStore();
    const { audit, log } = await openLog(store);
    const logins = (length) =>
      Array.from({ length }, (_, n) => ({ event_type: 'login', actor: { id: `u${n}` } }));
    for (const tenant of ['rolled', 'edited', 'resumed', 'cut', 'kept']) {
      events[tenant] = await daysAgo(100, () => audit.recordMany(logins(3), { tenant }));
      await daysAgo(10, () => audit.recordMany(logins(2), { tenant }));
    }
    await audit.erase({ actor: 'u2', reason: 'asked', tenant: 'cut' });
    await store.update('audit_events', { id: events.resumed[1].id }, { result: 'failure' });
    await resume(log, 'looked into', { tenant: 'resumed', actor: { type: 'system' } });
    await log.close();
    const backup = await newStore();
    cpSync(store.dataDir, backup.dataDir, { recursive: true });
    anchors = tempFolder();
    [browser, live, restored] = await Promise.all([
      startBrowser(),
      // A background round that met an edit would report it until the next round, long after its repair.
      startService(store, { AUDIT_VERIFY_INTERVAL: 'off' }),
      startService(backup),
    ]);
  });

  /** An admin's browser. Its requests go to `at.service`, and `at.spoil` may answer in its place. */
  async function reader(tenant, search = '?view=manage') {
    const at = { service: live, spoil: undefined };
    const relay = async (route) => {
      const { pathname, search: query } = new URL(route.request().url());
      const response = await route.fetch({ url: at.service.origin + pathname + query });
      const fault = at.spoil?.(pathname.replace(/^\/audit/, '').replace(/[0-9a-f-]{36}/, 'ID'));
      return fault ? fault(route, await response.text()) : route.fulfill({ response });
    };
    const bearer = await token({ sub: 'kim', tenant, roles: ['admin'], tenants: { '*': ['admin'] } });
    const page = await openPage(browser, `${live.origin}/audit/ui${search}#token=${bearer}`, {
      prepare: async (each) => {
        await each.clock.install();
        // A request may still be on its way when the page moves on.
        await each.route(/\/audit(?!\/ui)/, (route) => relay(route).catch(() => {}));
      },
    });
    const card = (name) => page.getByRole('region', { name });
    const says = (title) =>
      eventually(async () =>
        expect(await card('Integrity').locator('.verdict strong').allInnerTexts()).toEqual([title]),
      );
    const verify = async (title) => {
      await page.getByRole('button', { name: 'Verify the whole log' }).click();
      await page.getByRole('button', { name: 'Verify the whole log' }).waitFor();
      await says(title);
    };
    const go = (query) => page.goto(`${live.origin}/audit/ui${query}`);
    return Object.assign(at, { page, card, says, verify, go, text: () => page.locator('main').innerText() });
  }

  test('a rollback with no anchors is damage on every page, and explains a dead link', async () => {
    const lost = await post('rolled');
    const at = await reader('rolled');
    const { page } = at;
    await at.verify('Intact');
    await expectPresentable(page, 'verdict-intact');
    at.service = restored;
    await at.verify('Damaged');
    expect(await at.text()).toContain('The log was rolled back');
    expect(await at.text()).not.toMatch(/Intact|still starts with|No damage found/);
    await expectPresentable(page, 'verdict-rollback');
    await at.go('?tenant=cut');
    await page.getByRole('combobox', { name: 'Tenant' }).fill('rolled');
    await page.getByRole('option', { name: 'rolled Damaged' }).waitFor();
    await at.go('?view=manage');

    at.spoil = (path) => path === '/checkpoint' && FAULTS.cut;
    await at.verify('Damaged');
    at.spoil = undefined;
    await at.go(`?event=${lost.id}`);
    await page.getByRole('dialog').getByText('The log was rolled back').waitFor();
    await page.getByText('This log is damaged').waitFor();
    expect(await at.text()).not.toContain('purged');
    await expectPresentable(page, 'verdict-lost-event');

    await at.go('?view=manage');
    await page.getByText('Trust the log as it is now').click();
    await answerDialog(page);
    await page.locator('.banner').waitFor({ state: 'detached' });
    await at.verify('Intact');
    await at.go(`?event=${UNKNOWN_ID}`);
    await page.getByText('Nothing has been purged from this log').waitFor();
  });

  test('an edit is damage everywhere, also after a reload, until it is repaired', async () => {
    const at = await reader('edited');
    const [sound, edited] = events.edited;
    await at.verify('Intact');
    await store.update('audit_events', { id: edited.id }, { result: 'failure' });
    await at.verify('Damaged');
    for (const look of [() => undefined, () => at.page.reload()]) {
      await look();
      await at.says('Damaged');
      expect(await at.text()).toContain('This log is damaged');
      expect(await at.text()).not.toMatch(/Intact|still starts with|No damage found/);
    }
    await at.go(`?event=${edited.id}`);
    await at.page.getByText('Tampered', { exact: true }).waitFor();
    await at.go(`?event=${sound.id}`);
    await at.page.getByRole('dialog').getByText('the log is damaged elsewhere').waitFor();
    await store.update('audit_events', { id: edited.id }, { result: 'success' });
    await at.go('?view=manage');
    await eventually(async () => {
      const admin = await adminOf('edited');
      await admin('GET', '/audit/verify');
      expect((await admin('GET', '/audit/integrity')).body.problems).toEqual([]);
    });
    await at.verify('Intact');
  });

  test('a recorded break, a mistyped tenant and unreadable anchors are not "Intact"', async () => {
    const at = await reader('resumed');
    await at.verify('Resumed after damage');
    await at.page.reload();
    await at.says('Resumed after damage');
    expect(await at.text()).not.toContain('No damage found');

    await at.go('?view=manage&tenant=resumde');
    await at.verify('Nothing to verify');
    expect(await at.text()).not.toMatch(/Intact|No damage found/);

    at.service = await startService(await newStore(), { AUDIT_ANCHORS: `file:${anchors}` });
    await at.service.admin('POST', '/audit', { body: { event_type: 'login' } });
    rmSync(anchors, { recursive: true });
    writeFileSync(anchors, '');
    await at.go('?view=manage&tenant=default');
    await at.verify('Not fully verified');
    expect(await at.text()).toContain('An anchor cannot be reached');
    expect(await at.text()).not.toMatch(/Intact|No damage found/);
    await expectPresentable(at.page, 'verdict-anchors');
  });

  test('an answer that is lost, at any request of a proof, is no evidence of tampering', async () => {
    const at = await reader('cut', `?event=${events.cut[2].id}`);
    const title = at.page.getByRole('dialog').locator('.proof .verdict strong');
    const settled = () => title.filter({ hasNotText: 'Checking' }).innerText();
    const again = () => at.page.getByRole('button', { name: 'Check again' }).click();
    expect(await settled()).toBe('Verified');
    await post('cut');
    const silence = async () => at.page.clock.fastForward(25_000);
    at.spoil = (path) => path === '/consistency' && FAULTS.cut;
    await at.page.reload();
    expect(await settled()).toBe('Not verified');
    for (const spoilt of ['/consistency', '/ID/proof', '/verifier-keys', '', '/ID/verify']) {
      for (const [name, fault] of Object.entries({ ...FAULTS, silence })) {
        at.spoil = (path) => path === spoilt && fault;
        await again();
        expect([spoilt, name, await settled()]).toEqual([spoilt, name, 'Not verified']);
      }
    }
    at.spoil = (path) => path === '/ID' && FAULTS['other JSON'];
    await at.page.reload();
    expect(await settled()).toBe('Not verified');
    at.spoil = undefined;
    await at.page.reload();
    expect(await settled()).toBe('Verified');

    await at.go('?view=manage');
    for (const spoilt of ['/checkpoint', '/integrity', '/verify']) {
      for (const fault of Object.values(FAULTS)) {
        at.spoil = (path) => path === spoilt && fault;
        await at.verify('Not verified');
      }
    }
    at.spoil = undefined;
    await at.verify('Intact');
  });

  test('retention and the hold say what would go, and a page left open changes neither', async () => {
    const other = await adminOf('kept');
    await other('PUT', '/audit/hold', { body: { reason: 'Case 114' } });
    const { page, card } = await reader('kept');
    const button = (name) => page.getByRole('button', { name, exact: true });
    const asked = async (name, ...answer) => {
      await button(name).click();
      return answerDialog(page, ...answer);
    };
    const days = async () => (await other('GET', '/audit/retention')).body.retention_days;

    await page.getByText('On hold').waitFor();
    await other('PUT', '/audit/retention', { body: { retention_days: 3650 } });
    await other('DELETE', '/audit/hold');
    await page.getByLabel('Days to keep').fill('30');
    await button('Save').click();
    await card('Retention').getByText('Somebody else changed this').waitFor();
    await page.getByText('There is no hold').waitFor();
    await page.getByText('for 3,650 days').waitFor();
    expect(await days()).toBe(3650);
    await expectPresentable(page, 'retention-stale');

    await page.getByLabel('Days to keep').fill('30');
    const day = events.kept[0].created_at.slice(0, 10);
    expect(await asked('Save', false, () => expectPresentable(page, 'retention-preview'))).toMatch(
      new RegExp(`3 events, recorded from ${day}.* removed for good at the next clean-up, within 1 hour`),
    );
    await asked('Save', true, () => other('PUT', '/audit/hold', { body: { reason: 'Case 115' } }));
    await page.getByText('Case 115').waitFor();
    expect(await days()).toBe(3650);

    await page.getByLabel('Days to keep').fill('30');
    expect(await asked('Save')).toMatch(/3 events.* once the hold is lifted/);
    await page.getByText('for 30 days').waitFor();
    expect(await asked('Lift the hold')).toMatch(/3 events.* at the next clean-up/);
    await page.getByText('There is no hold').waitFor();
    await page.getByLabel('Reason').fill('Case 116');
    expect(await asked('Set a hold')).toMatch(/keeps 3 events/);
    await page.getByText('Case 116').waitFor();

    const preview = async (query) => (await other('GET', `/audit/retention/preview?${query}`)).body;
    expect(await preview('retention_days=null')).toMatchObject({ events: 0, next_due_at: null });
    expect(await preview('retention_days=5')).toMatchObject({ code: 'retention_minimum' });
    const { events: count, next_due_at } = await preview('');
    expect(Math.round((Date.parse(next_due_at) - Date.now()) / 86_400_000)).toBe(20);
    await other('DELETE', '/audit/hold');
    expect((await other('DELETE', '/audit?before=30d')).body.purged).toBe(count);
  });

  test('Enter, Escape and Back all answer a confirmation with no', async () => {
    const admin = await adminOf('asked');
    await admin('PUT', '/audit/hold', { body: { reason: 'Case 117' } });
    const { page } = await reader('asked', '');
    await page.getByRole('link', { name: 'Manage' }).click();
    const [lift, dialog] = [page.getByRole('main').getByText('Lift the hold'), page.getByRole('alertdialog')];
    for (const key of ['Enter', 'Escape', undefined]) {
      await lift.click();
      await dialog.waitFor();
      await (key ? page.keyboard.press(key) : page.goBack());
      await page.locator('dialog').waitFor({ state: 'detached' });
      if (key) expect(await page.evaluate('document.activeElement.textContent')).toBe('Lift the hold');
    }
    expect((await admin('GET', '/audit/hold')).body.held).toBe(true);
  });

  test('an outage leaves the hold and what was typed on screen, and the page then catches up', async () => {
    await (
      await adminOf('outage')
    )('PUT', '/audit/hold', { body: { reason: 'Case 118' } });
    const at = await reader('outage');
    const [hold, reason] = [at.card('Legal hold'), at.page.getByLabel('Reason')];
    await at.says('Not verified yet');
    await reason.fill('Case 119, half typ');
    at.spoil = () => FAULTS.cut;
    await at.page.clock.fastForward(30_000);
    for (const card of [hold, at.card('Webhooks')]) await card.getByText('may be out of date').waitFor();
    await at.says('Not verified');
    expect(await hold.innerText()).toContain('Case 118');
    at.spoil = undefined;
    await hold.getByText('may be out of date').waitFor({ state: 'detached' });
    await at.says('Not verified yet');
    expect(await at.page.evaluate('document.activeElement.value')).toBe('Case 119, half typ');
  });

  test('a rule that somebody changed while its form was open is shown, and not overwritten', async () => {
    const other = await adminOf('rules');
    const body = { name: 'Failures', filters: { result: 'failure' }, count: 3, within: '10m' };
    const path = `/audit/alerts/${(await other('POST', '/audit/alerts', { body })).body.id}`;
    const { page } = await reader('rules', '?view=alerts');
    await page.getByRole('button', { name: 'Edit' }).click();
    await other('PATCH', path, { body: { name: 'Theirs' } });
    await page.getByLabel('Name (it goes').fill('Mine');
    await page.getByRole('button', { name: 'Save the rule' }).click();
    await page.getByText('Somebody else changed this').waitFor();
    await page.getByText('Theirs').waitFor();
    expect((await other('GET', path)).body.name).toBe('Theirs');

    await page.getByRole('button', { name: 'Edit' }).click();
    await page.getByLabel('Name (it goes').fill('Mine');
    await page.getByRole('button', { name: 'Save the rule' }).click();
    await page.getByText('Mine', { exact: true }).waitFor();
    expect(await page.getByText('nothing was saved').count()).toBe(0);
  });
});
