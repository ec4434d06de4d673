import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { cleanUp, describeIf } from './lifetime.js';
import { findPrograms } from './servers.js';

/** The headless shell is Chromium without its windows and toolbars, which cost more than a test's page does. */
const [executablePath] = ['chromium-headless-shell', 'chromium'].flatMap(findPrograms);
const AXE = readFileSync('node_modules/axe-core/axe.min.js', 'utf8');

export const describeInBrowser = describeIf(executablePath, 'chromium');

export async function startBrowser() {
  const browser = await chromium.launch({ executablePath });
  cleanUp(() => browser.close());
  return browser;
}

/** A fresh page. Script errors, policy violations and requests to any other host fail the test. */
export async function openPage(browser, url, { prepare = async () => {}, ...options } = {}) {
  const context = await browser.newContext({
    viewport: { width: 1360, height: 860 },
    reducedMotion: 'reduce',
    ...options,
  });
  const page = await context.newPage();
  const trouble = [];
  page.setDefaultTimeout(15_000);
  page.on('pageerror', (error) => trouble.push(error.message));
  page.on(
    'console',
    (message) => /Content Security Policy/.test(message.text()) && trouble.push(message.text()),
  );
  await context.route(
    (address) => address.hostname !== '127.0.0.1',
    (route) => {
      trouble.push(route.request().url());
      return route.abort();
    },
  );
  cleanUp(async () => {
    await context.close();
    expect(trouble).toEqual([]);
  });
  await prepare(page);
  await page.goto(url);
  return page;
}

/** Answers the viewer's confirmation, and gives its text. `meanwhile` runs while it is open. */
export async function answerDialog(page, isYes = true, meanwhile = async () => {}) {
  const dialog = page.getByRole('alertdialog');
  const text = await dialog.innerText();
  await meanwhile();
  await dialog
    .getByRole('button')
    .nth(isYes ? 1 : 0)
    .click();
  await dialog.waitFor({ state: 'detached' });
  return text;
}

/**
 * In both themes and at both widths: axe finds nothing, and nothing spills sideways.
 * With SCREENSHOTS set to a folder, each is also saved there.
 */
export async function expectPresentable(page, name) {
  await page.evaluate(AXE);
  for (const width of [390, 1360]) {
    for (const colorScheme of ['dark', 'light']) {
      await page.setViewportSize({ width, height: 860 });
      await page.emulateMedia({ colorScheme });
      if (process.env.SCREENSHOTS) {
        mkdirSync(process.env.SCREENSHOTS, { recursive: true });
        await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${width}-${colorScheme}.png`) });
      }
      // Every theme and every width is covered by two of the four.
      if ((width === 390) !== (colorScheme === 'dark')) continue;
      const { violations } = await page.evaluate('axe.run({ resultTypes: ["violations"] })');
      expect(violations.map(({ id, nodes }) => `${name} ${width} ${id}: ${nodes[0].html}`)).toEqual([]);
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(width);
    }
  }
}
