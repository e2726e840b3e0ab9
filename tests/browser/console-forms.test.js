// Forms, lists and dialogs, on the pages for access, settings and the platform.
import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';

import { launch } from './support/browser.js';
import { Console, addUser, startDevice } from './support/console.js';
import { Stack, eventually } from './support/stack.js';

let stack, browser, app;

before(async () => {
  [stack, browser] = await Promise.all([Stack.start(), launch()]);
  app = await Console.signIn(stack, browser, 'system', stack.dev.console);
  app.tenant = 'wallet';
});
afterEach(() => app.assertNoProblems());
after(() => Promise.all([browser?.close(), stack?.stop()]));

const hasFocus = (locator) => locator.evaluate((element) => element === document.activeElement);

test('a platform administrator switches tenant, and then works in that one', async () => {
  await app.press('Choose a tenant');
  await app.fill({ 'Search tenants': 'trans' }, app.dialog);
  await app.dialog.getByRole('link', { name: 'Wallet' }).waitFor({ state: 'detached' });
  await app.dialog.getByRole('link', { name: 'Transit' }).click();
  await app.page.getByRole('button', { name: 'Tenant Transit' }).waitFor();
  await app.page.getByRole('link', { name: 'Clients' }).click();
  await app.page.reload();
  await app.sees('Transit backend');
  assert.equal(await app.row('Wallet backend').count(), 0);
});

test('an error appears at the field that it names, and the form keeps what was typed', async () => {
  await app.open('clients');
  await app.submit('Generate Credentials', { 'Web app': true, 'Redirect URIs': 'not a url' }, 'Create');
  await app.sees('Client name is required.');
  assert.ok(await hasFocus(app.dialog.getByLabel('Client name')));
  await app.fill({ 'Client name': 'Storefront' });
  await app.press('Create');
  await app.dialog.locator('textarea[aria-invalid]').waitFor();
  assert.equal(await app.dialog.getByRole('alert').count(), 1);
  assert.equal(await app.dialog.getByLabel('Client name').inputValue(), 'Storefront');
  assert.equal(await app.dialog.getByRole('textbox', { name: 'Redirect URIs' }).inputValue(), 'not a url');

  await app.fill({ 'Redirect URIs': ' https://shop.example.com/a \n\nhttps://shop.example.com/b\n' });
  await app.page.context().setOffline(true);
  await app.press('Create');
  await app.dialog.getByText('The issuer cannot be reached').waitFor();
  await app.page.context().setOffline(false);
  await app.press('Create');
  await app.sees('Client created');
  const client = await stack.admin('GET', `/v1/clients/${await app.copyable('Client ID')}`);
  assert.deepEqual(client.redirect_uris, ['https://shop.example.com/a', 'https://shop.example.com/b']);
  assert.deepEqual(client.grant_types, ['authorization_code', 'refresh_token']);
});

test('settings save only what was edited, so that a change made meanwhile survives', async () => {
  await app.open('settings');
  await stack.admin('PATCH', '/v1/tenants/wallet', { password_policy: { refuse_common: false } });
  await app.fill({ 'Minimum length': '3', 'Retention in days': '90' });
  await app.press('Save', app.section('Password policy'));
  await app.sees('Minimum length must be from 6 to 128.');
  await app.fill({ 'Minimum length': '12' });
  await app.press('Save', app.section('Password policy'));
  await app.sees('Saved');
  await app.section('Password policy').getByText('Not saved yet').waitFor({ state: 'hidden' });
  await app.sees('Not saved yet', app.section('Audit'));
  await app.press('Save', app.section('Audit'));
  await app.fill({ Kiosk: '7' });
  await app.press('Save', app.section('Certificate lifetimes'));

  const read = () => stack.admin('GET', '/v1/tenants/wallet');
  await eventually('the last is saved', async () => (await read()).certificate_ttl.kiosk === 7 * 86_400);
  const { password_policy, audit_retention_days } = await read();
  assert.deepEqual([password_policy, audit_retention_days], [{ min_length: 12, refuse_common: false }, 90]);
});

test('a list pages both ways, and its search outlasts a visit to a row', async () => {
  for (let number = 1; number <= 30; number++)
    await stack.admin('POST', '/v1/users', { username: `rider${number + 100}` }, 'transit');
  await app.open('users', 'transit');
  await app.hasRows(25);
  await app.press('Next');
  await app.sees('Rows 26 to 30');
  await app.sees('rider101');
  assert.ok(await app.page.getByRole('button', { name: 'Next' }).isDisabled());
  await app.press('Previous');
  await app.sees('rider130');

  await app.press('Next');
  await app.fill({ 'Search users': 'rider11' });
  await app.hasRows(10);
  await app.row('rider115').getByText('Active').click();
  await app.page.getByRole('heading', { name: 'rider115' }).waitFor();
  await app.page.goBack();
  await app.hasRows(10);
  await app.fill({ 'Search users': 'nobody' });
  await app.press('Show all');
  await app.hasRows(25);
});

test('every list takes a search', async () => {
  const { webhook_id } = await stack.admin('POST', '/v1/webhooks', {
    url: `http://127.0.0.1:${stack.base + 10}`,
    events: ['device.revoked'],
  });
  const { group_id } = await stack.admin('POST', '/v1/groups', { name: 'Searched' });
  const [{ user_id }] = (await stack.admin('GET', '/v1/users')).items;
  const access = [
    'roles',
    'groups',
    `groups/${group_id}`,
    'scopes',
    'resources',
    'providers',
    'upstreams',
    'mappings',
  ].map((tab) => `access/${tab}`);
  const platform = ['tenants', 'keys', 'cas', 'gateways'].map((tab) => `platform/${tab}`);
  for (const path of [
    'clients',
    'devices/fleet',
    'devices/codes',
    `users/${user_id}`,
    'webhooks',
    `webhooks/${webhook_id}`,
    ...access,
    ...platform,
  ]) {
    await app.open(`${path}?search=no%25such`);
    assert.match(await app.page.locator('main .rows').innerText(), /^No .+ match/, path);
  }
});

test('names that users typed stay text', async () => {
  const name = `<img src=x onerror="document.title='run'"><b>'&amp;`;
  await stack.admin('POST', '/v1/tenants', { tenant_id: 'hostile', name }, null);
  const add = (path, body) => stack.admin('POST', path, body, 'hostile');
  const [client, user, group] = [
    await add('/v1/clients', { name }),
    await add('/v1/users', { username: 'hostile', name }),
    await add('/v1/groups', { name, description: name }),
  ];
  await startDevice(stack, (await add('/v1/pairings', { device_type: 'pos', name, site: name })).uri).paired;
  const pages = [
    'overview',
    'users',
    `users/${user.user_id}`,
    'devices',
    'devices/codes',
    'audit',
    'platform',
    `access/groups/${group.group_id}`,
  ];
  for (const path of [...pages, `clients/${client.client_id}`, 'clients']) {
    await app.open(path, 'hostile');
    await app.sees(name, app.page.getByRole('main'));
    assert.equal(await app.page.locator('b, img[src=x]').count(), 0, path);
  }
  await app.press('Revoke');
  await app.sees(`Revoke ${name}`);
  assert.equal(await app.page.locator('b, img[src=x]').count(), 0);
});

test('a client can be created with the keyboard alone, and the focus returns to where it was', async () => {
  const { keyboard } = app.page;
  await app.open('clients');
  await keyboard.press('Tab');
  await keyboard.press('Enter');
  await keyboard.type('Typed');
  await keyboard.press('Enter');
  await app.sees('Client created');
  assert.ok(await app.dialog.evaluate((dialog) => dialog.matches(':modal') && dialog.contains(document.activeElement)));
  await keyboard.press('Escape');
  await app.sees('Typed');
  assert.ok(await hasFocus(app.page.getByRole('button', { name: 'Generate Credentials' })));

  await app.press('Revoke', app.row('Typed'));
  await app.dialog.waitFor();
  assert.ok(!(await hasFocus(app.dialog.getByRole('button', { name: 'Confirm' }))));
});

test('a group gives its roles to a member, until the member is removed', async () => {
  const user = await addUser(stack, 'wallet', 'agent@wallet.example');
  const roles = async () => (await stack.admin('GET', `/v1/users/${user.user_id}/roles`)).effective_roles;
  await app.open('access/roles');
  await app.submit('New role', { Name: 'support', Description: 'Answers tickets' }, 'Add');
  await app.sees('Answers tickets');
  await app.open('access/groups');
  await app.press('New group');
  await app.press('Add support', app.dialog);
  await app.fill({ Name: 'Help desk' });
  await app.press('Add');
  await app.page.getByRole('heading', { name: 'Help desk' }).waitFor();
  await app.submit('Add a member', { User: 'agent@', [user.email]: true }, 'Add');
  await app.sees('Member added');
  assert.deepEqual(await roles(), ['support']);
  await app.submit('Remove', {}, 'Remove', app.row(user.email));
  await app.sees('No members yet');
  assert.deepEqual(await roles(), []);
});

test('scopes, resources, providers and upstreams are added, edited and deleted', async () => {
  const local = `http://127.0.0.1:${stack.base + 10}`;
  const kinds = [
    ['scope', 'refunds:write', { Name: 'refunds:write' }, { Description: 'Refunds' }, { description: 'Refunds' }],
    ['resource', 'ledger', { Audience: 'ledger' }, { Scopes: 'read' }, { scopes: ['read'] }],
    [
      'provider',
      'google',
      { Name: 'google', 'Client ID': 'app', 'Client secret': 'kept' },
      { Enabled: false },
      { enabled: false, has_client_secret: true },
    ],
    [
      'upstream',
      'bank',
      { Name: 'bank', 'Introspect the token': true, 'Introspection URL': local, 'Client ID': 'app', Secret: 'kept' },
      { 'Client ID': 'other' },
      { strategy: 'introspection', has_secret: true },
    ],
  ];
  for (const [noun, name, typed, edited, expected] of kinds) {
    const stored = async () => (await stack.admin('GET', `/v1/${noun}s?search=${name}`)).items[0];
    await app.open(`access/${noun}s`);
    await app.submit(`New ${noun}`, typed, 'Add');
    if (noun === 'provider') {
      assert.equal(await app.copyable('Redirect URI'), (await stored()).redirect_uri);
      await app.press('Done');
    }
    await app.submit('Edit', edited, 'Save', app.row(name));
    await app.sees('Saved');
    const item = await stored();
    assert.deepEqual(item, { ...item, ...expected });
    if (noun === 'upstream')
      assert.deepEqual([item.settings.client_id, new URL(item.settings.url).origin], ['other', local]);
    await app.submit('Delete', {}, 'Delete', app.row(name));
    await app.row(name).waitFor({ state: 'detached' });
    assert.equal(await stored(), undefined);
  }
  await app.open('access/scopes?search=openid');
  await app.hasRows(1);
  assert.deepEqual(await app.row('openid').getByRole('button').allTextContents(), ['Edit']);
});

test('a child tenant is created, and gives roles to a user whom its parent mapped', async () => {
  const user = await addUser(stack, 'wallet', 'auditor@wallet.example');
  await app.open('platform');
  await app.press('New tenant');
  await app.dialog.getByText('More options').click();
  await app.fill({ 'Tenant ID': 'branch', Name: 'Branch', 'Parent tenant ID': 'wallet' });
  await app.press('Create');
  await app.sees('First steps');
  await app.open('access/mappings');
  await app.submit('New mapping', { [user.email]: true, 'Child tenant ID': 'branch' }, 'Add');
  await app.sees('Mapping added');
  await app.open('access/mappings', 'branch');
  await app.submit('Edit', { Roles: 'viewer' }, 'Save', app.row(user.email));
  await app.sees('viewer', app.row(user.email));

  await app.open('platform');
  await app.submit('Disable', {}, 'Disable', app.row('Branch'));
  await app.sees('Disabled', app.row('Branch'));
});

test('keys and CAs rotate, and the connected gateway is shown to be up to date', async () => {
  for (const [tab, noun] of [
    ['keys', 'signing key'],
    ['cas', 'intermediate'],
  ]) {
    await app.open(`platform/${tab}`);
    await app.submit(`Rotate the ${noun}`, { Delay: '1' }, 'Rotate');
    await app.sees('Next', app.rows);
  }
  await app.open('platform/keys');
  await app.submit('Revoke', {}, 'Revoke', app.row('Next'));
  await app.row('Next').waitFor({ state: 'detached' });
  await app.open('platform/gateways');
  await app.sees('Up to date');
});
