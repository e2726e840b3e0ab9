// Every page and the main dialogs: accessible in light and dark, and no wider than a phone. Saves screenshots.
import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';

import { DESKTOP, PHONE, assertAccessible, launch, screenshot } from './support/browser.js';
import { Console, addUser, startDevice, startEndpoint } from './support/console.js';
import { PASSWORD, Stack, eventually } from './support/stack.js';

let stack, browser, app, made;

before(async () => {
  [stack, browser] = await Promise.all([Stack.start(), launch()]);
  made = await populate();
  app = await Console.signIn(stack, browser, 'system', stack.dev.console);
  app.tenant = 'wallet';
});
afterEach(() => app.assertNoProblems());
after(() => Promise.all([browser?.close(), stack?.stop()]));

async function populate() {
  const add = (path, body) => stack.admin('POST', path, body);
  await stack.admin('POST', '/v1/tenants', { tenant_id: 'branch', name: 'Airport branch', parent_id: 'wallet' }, null);
  await stack.admin('PATCH', '/v1/tenants/wallet', { certificate_ttl: { kiosk: 2 } });
  const endpoint = await startEndpoint(500);
  const { webhook_id } = await add('/v1/webhooks', { url: endpoint.url, events: ['user.created', 'device.paired'] });
  await add('/v1/roles', { name: 'support', description: 'Reads accounts and answers tickets' });
  await add('/v1/resources', {
    name: 'https://ledger.example.com',
    description: 'Balances',
    scopes: ['read', 'write'],
  });
  await add('/v1/providers', { name: 'google', preset: 'google', client_id: 'app', client_secret: 'secret' });
  await add('/v1/upstreams', { name: 'partner-bank', strategy: 'session_check', settings: { url: endpoint.url } });
  const { user_id, email } = await addUser(stack, 'wallet', 'front.desk@example.com', {
    name: 'Front desk',
    roles: ['cashier'],
  });
  const { group_id } = await add('/v1/groups', {
    name: 'Help desk',
    roles: ['support'],
    email_domains: ['help.example.com'],
  });
  await add(`/v1/groups/${group_id}/members`, { user_id });
  await add('/v1/mappings', { user_id, child_tenant_id: 'branch' });
  for (const password of [PASSWORD, 'not-the-password'])
    await stack.issuer('POST', '/v1/auth/login', { json: { email, password } });
  await stack.admin('DELETE', `/v1/clients/${(await add('/v1/clients', { name: 'Analytics Pipeline' })).client_id}`);
  for (const device of [
    { device_type: 'kiosk', name: 'Top-up kiosk', site: 'Central station' },
    { device_type: 'scanner', user_id },
  ]) {
    await startDevice(stack, (await add('/v1/pairings', device)).uri).paired;
  }
  await add('/v1/pairings', { device_type: 'gate', site: 'Central station', max_uses: 12 });
  await eventually('a delivery has failed', () => endpoint.received.length > 0);
  const [{ device_id }] = (await stack.admin('GET', '/v1/devices')).items;
  const { client_id } = stack.dev.tenants.wallet.client;
  await add(`/v1/clients/${client_id}/keys`, { name: 'Ticket partner' });
  return { webhook_id, user_id, group_id, device_id, client_id };
}

/** The dark theme changes only colours, and the phone only the layout, so one more pass of axe covers both. */
async function check(name) {
  await app.settled();
  const fullPage = (await app.dialog.count()) === 0;
  for (const [look, colorScheme, size] of [
    ['phone-dark', 'dark', PHONE],
    ['desktop', 'light', DESKTOP],
  ]) {
    await Promise.all([app.page.emulateMedia({ colorScheme }), app.page.setViewportSize(size)]);
    await assertAccessible(app.page);
    const overflow = () =>
      [document.documentElement, ...document.querySelectorAll('dialog, .rows')].some(
        (box) => box.scrollWidth > box.clientWidth,
      );
    await screenshot(app.page, `console-${name}-${look}`, { fullPage });
    assert.ok(!(await app.page.evaluate(overflow)), `${name} scrolls sideways on a ${look}`);
  }
}

const tabs = (page, ...names) => names.map((name) => [`${page}-${name}`, () => `${page}/${name}`]);

for (const [name, path = () => name] of [
  ['overview'],
  ['clients'],
  ['client', () => `clients/${made.client_id}`],
  ...tabs('devices', 'fleet', 'codes'),
  ['device', () => `devices/fleet/${made.device_id}`],
  ['users'],
  ['user', () => `users/${made.user_id}`],
  ...tabs('access', 'roles', 'groups', 'scopes', 'resources', 'providers', 'upstreams', 'mappings'),
  ['group', () => `access/groups/${made.group_id}`],
  ['webhooks'],
  ['webhook', () => `webhooks/${made.webhook_id}`],
  ['audit', () => 'audit?event=client.created'],
  ['settings'],
  ...tabs('platform', 'tenants', 'keys', 'cas', 'gateways'),
  ['account'],
]) {
  test(`the page ${name} is accessible and fits`, async () => {
    await app.open(path());
    assert.deepEqual(await app.page.locator('[role=alert], .empty').allInnerTexts(), []);
    await check(name);
  });
}

test('an empty tenant offers first steps, in pages that are accessible and fit', async () => {
  for (const path of ['overview', 'clients']) {
    await app.open(path, 'branch');
    await app.page.getByRole('button', { name: /^(Pair a device|Create your first client)$/ }).waitFor();
    await check(`empty-${path}`);
  }
});

test('the dialogs are accessible and fit', async () => {
  await app.open('clients');
  await app.submit('Generate Credentials', {}, 'Create');
  await app.dialog.getByRole('alert').waitFor();
  await check('dialog-client');
  await app.fill({ 'Client name': 'Checkout' });
  await app.press('Create');
  await app.sees('Client created');
  await check('dialog-secret');

  await app.open('devices');
  await app.submit('Pair a device', {}, 'Get a code');
  await app.dialog.getByRole('timer').waitFor();
  await check('dialog-pairing');
  await app.open('account');
  await app.press('Set up');
  await app.dialog.waitFor();
  await check('dialog-second-factor');
});

test('on a phone the menu opens, leads to a page and closes', async () => {
  await app.open('overview');
  await app.page.setViewportSize(PHONE);
  const link = app.page.getByRole('navigation').getByRole('link', { name: 'Devices' });
  assert.ok(await link.isHidden());
  await app.press('Menu');
  await screenshot(app.page, 'console-menu-phone', { fullPage: false });
  await link.click();
  await app.page.getByRole('heading', { name: 'Devices' }).waitFor();
  assert.ok(await link.isHidden());
});
