// A tenant's administrator at work on clients, devices, users and webhooks, with the effect seen through Envoy.
import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { after, afterEach, before, test } from 'node:test';

import { launch } from './support/browser.js';
import { Console, addTenant, addUser, startDevice, startEndpoint } from './support/console.js';
import { PASSWORD, Stack, eventually } from './support/stack.js';

const SERVICE = '/harbour/v1/balance';
let stack, browser, admin, app;

before(async () => {
  [stack, browser] = await Promise.all([Stack.start(), launch()]);
  admin = await addTenant(stack, 'harbour', 'Harbour');
  app = await Console.signIn(stack, browser, 'harbour', admin, { permissions: ['clipboard-read', 'clipboard-write'] });
});
afterEach(() => app.assertNoProblems());
after(() => Promise.all([browser?.close(), stack?.stop()]));

const api = (method, path, body) => stack.admin(method, path, body, 'harbour');
const tokenFor = (credentials) =>
  stack.issuer('POST', '/v1/auth/token', { form: { grant_type: 'client_credentials', ...credentials } });
const logIn = ({ email }) =>
  stack.issuer('POST', '/v1/auth/login', { json: { email, password: PASSWORD, tenant_id: 'harbour' } });
const refused = (call) => eventually('the gateway refuses', async () => (await call()).body.reason === 'revoked');

test('a client made from the first steps passes Envoy, until its secret is regenerated and it is revoked', async () => {
  await app.submit('Generate Credentials', { 'Client name': 'Wallet Backend' }, 'Create', app.section('First steps'));
  await app.press('Copy Client secret', app.dialog);
  const client_secret = await app.page.evaluate(() => navigator.clipboard.readText());
  const client_id = await app.copyable('Client ID');
  await app.press('Done');
  await app.assertForgotten(client_secret);
  await app.sees('Done', app.section('First steps'));
  const token = await stack.clientToken({ client_id, client_secret });
  assert.equal((await stack.gateway(SERVICE, token)).body.headers['x-client-id'], client_id);

  await app.open('clients');
  await app.press('Regenerate Secret', app.row('Wallet Backend'));
  await app.sees(
    'This will invalidate the current secret immediately. Any service using it will lose access. Continue?',
  );
  await app.press('Cancel');
  assert.equal((await tokenFor({ client_id, client_secret })).status, 200);
  await app.submit('Regenerate Secret', {}, 'Confirm', app.row('Wallet Backend'));
  const renewed = { client_id, client_secret: await app.copyable('Client secret') };
  await app.page.keyboard.press('Escape');
  await app.assertForgotten(renewed.client_secret);
  assert.equal((await tokenFor({ client_id, client_secret })).status, 401);
  assert.equal((await stack.gateway(SERVICE, await stack.clientToken(renewed))).status, 200);

  await app.press('Revoke', app.row('Wallet Backend'));
  await app.sees(
    'This will permanently revoke this client. New token requests will be rejected. Existing tokens expire within 1 hour. Continue?',
  );
  await app.press('Confirm');
  await app.sees('Client revoked');
  await app.sees('Revoked', app.row('Wallet Backend'));
  assert.equal(await app.row('Wallet Backend').getByRole('button').count(), 0);
  assert.equal((await tokenFor(renewed)).status, 401);
  assert.equal((await stack.gateway(SERVICE, token)).status, 200);
});

test('each kind of app gets only its own grants, so a web app is no backend', async () => {
  const redirect = { 'Redirect URIs': 'https://shop.example.com/callback' };
  const hosted = ['authorization_code', 'refresh_token'];
  for (const [name, choices, grants, isPublic] of [
    ['Shop', { 'Something else': true, 'Client credentials': true, 'Web app': true, ...redirect }, hosted, false],
    ['Phone', { 'Browser or phone app': true, ...redirect }, hosted, true],
    ['Telly', { 'TV or command line': true }, ['refresh_token', 'urn:ietf:params:oauth:grant-type:device_code'], true],
    ['Batch', { 'Web app': true, ...redirect, Backend: true }, ['client_credentials'], false],
    ['Custom', { 'Something else': true, 'Authorization code': true, ...redirect }, ['authorization_code'], false],
  ]) {
    await app.open('clients');
    await app.submit('Generate Credentials', { 'Client name': name, ...choices }, 'Create');
    if (!isPublic) {
      const [client_id, client_secret] = [await app.copyable('Client ID'), await app.copyable('Client secret')];
      assert.equal((await tokenFor({ client_id, client_secret })).status === 200, name === 'Batch', name);
      await app.press('Done');
    }
    await app.row(name).waitFor();
    const [client] = (await api('GET', `/v1/clients?search=${name}`)).items;
    assert.deepEqual([client.grant_types.sort(), client.public], [grants, isPublic], name);
  }
});

test('revoking a client with long-lived tokens says so, and can end them at once', async () => {
  const client = await api('POST', '/v1/clients', { name: 'Nightly export', access_token_ttl: 6 * 3600 });
  const token = await stack.clientToken(client);
  await app.open(`clients/${client.client_id}`);
  await app.press('Revoke');
  await app.sees('This client is an exception: its tokens live for up to 6 hours.');
  await app.fill({ 'End its existing tokens now': true });
  await app.press('Confirm');
  await refused(() => stack.gateway(SERVICE, token));
});

test('a change is audited under the name of the administrator, and the filtered rows can be exported', async () => {
  const { client_id } = await api('POST', '/v1/clients', { name: 'Ledger' });
  await app.open(`clients/${client_id}`);
  await app.fill({ 'Access token lifetime': '2' });
  await app.press('Save', app.section('Tokens'));
  await app.sees('Saved');
  assert.equal((await api('GET', `/v1/clients/${client_id}`)).access_token_ttl, 7200);

  await app.page.getByRole('link', { name: 'Audit events' }).click();
  await app.hasRows(2);
  await app.fill({ Event: 'client.updated', To: new Date().toISOString().slice(0, 10) });
  await app.hasRows(1);
  await app.sees(admin.email, app.row('Ledger'));
  const [download] = await Promise.all([app.page.waitForEvent('download'), app.press('Export JSON Lines')]);
  const { actor, details } = JSON.parse(readFileSync(await download.path(), 'utf8'));
  assert.deepEqual([actor, details.fields], [admin.user_id, ['access_token_ttl']]);

  await app.open('audit');
  await app.fill({ 'Search events': client_id });
  await app.hasRows(2);
});

test('the pairing dialog notices its device, which the gateway accepts until it is suspended or revoked', async () => {
  await app.open('devices');
  await app.submit('Pair a device', { Name: 'Till 4', Site: 'Pier' }, 'Get a code');
  const [code, command] = [await app.copyable('Pairing code'), await app.copyable('Or run this on the device')];
  await app.dialog
    .getByRole('timer')
    .getByText(/Expires in [5-9]:\d\d/)
    .waitFor();
  assert.ok(await app.dialog.getByRole('img', { name: /QR/ }).evaluate((image) => image.naturalWidth > 100));
  const device = startDevice(stack, command.match(/^gatepass device pair '(.+)'$/)[1]);
  await device.paired;
  await app.sees('Till 4 is paired');
  await app.press('Done');
  await app.assertForgotten(code);
  assert.equal((await device.call(SERVICE)).body.headers['x-device-type'], 'pos');

  await app.submit('Suspend', {}, 'Suspend', app.row('Till 4'));
  await refused(() => device.call(SERVICE));
  await app.press('Resume', app.row('Till 4'));
  await eventually('the gateway accepts it again', async () => (await device.call(SERVICE)).status === 200);
  await app.submit('Revoke', {}, 'Revoke', app.row('Till 4'));
  await app.sees('Revoked', app.row('Till 4'));
  await refused(() => device.call(SERVICE));
});

test('an expired pairing code leaves the dialog, and a cancelled one pairs nothing', async () => {
  await app.open('devices/codes');
  await app.press('Pair a device');
  await app.dialog.getByText('More options').click();
  await app.fill({ Name: 'Late till', 'Code lifetime': '1' });
  await app.dialog.getByLabel('Unit of code lifetime').selectOption('seconds');
  await app.press('Get a code');
  await app.sees('The code has expired');
  assert.equal(await app.dialog.getByRole('img').count(), 0);
  await app.page.keyboard.press('Escape');

  await app.submit('Pair a device', { Name: 'Wrong till' }, 'Get a code');
  const code = await app.copyable('Pairing code');
  await app.press('Cancel the code');
  await app.sees('Cancelled', app.row('Wrong till'));
  await assert.rejects(startDevice(stack, code, '--server', stack.dev.issuer_url).paired, /code/);
});

test('the code that a device shows pairs it, and the fleet can be filtered down to it', async () => {
  const device = startDevice(stack, '--server', stack.dev.issuer_url, '--type', 'gate');
  const [code] = await eventually('the device shows a code', () => device.shown.match(/\b[0-9A-Z]{5}-[0-9A-Z]{5}\b/));
  await startDevice(stack, (await api('POST', '/v1/pairings', { device_type: 'kiosk' })).uri).paired;
  await app.open('devices');
  await app.submit('Enter a device’s code', { Code: '00000-00000', Name: 'North gate' }, 'Pair');
  await app.sees('No device is waiting with this code.');
  await app.fill({ Code: code.toLowerCase() });
  await app.press('Pair');
  await device.paired;
  assert.equal((await device.call(SERVICE)).status, 200);

  await app.row('Kiosk').waitFor();
  await app.page.getByLabel('Type').selectOption('Gate');
  await app.hasRows(1);
  await app.sees('North gate');
  await app.page.getByLabel('Expiry').selectOption('Expires in 7 days');
  await app.sees('No devices match');
});

test('a scanner gets the owner who was chosen, never the administrator, and is shown with them', async () => {
  const owner = await addUser(stack, 'harbour', 'skipper@harbour.example');
  const chooseOwner = () => app.dialog.getByRole('radio', { name: owner.email }).check();
  const actsAsOwner = async (device) => {
    await device.paired;
    assert.equal((await device.call(SERVICE)).body.headers['x-user-id'], owner.user_id);
  };

  await app.open('devices');
  await app.submit('Pair a device', { 'Personal scanner': true, Owner: owner.email, Name: 'Deck' }, 'Get a code');
  await app.sees('A scanner needs an owner.');
  await chooseOwner();
  await app.press('Get a code');
  await app.sees(`The scanner’s owner is ${owner.email}.`, app.dialog);
  await actsAsOwner(startDevice(stack, await app.copyable('Pairing code'), '--server', stack.dev.issuer_url));
  await app.sees(owner.email, app.dialog.getByRole('group', { name: 'Deck is paired' }));
  await app.press('Done');

  const showing = startDevice(stack, '--server', stack.dev.issuer_url, '--type', 'scanner');
  const [code] = await eventually('the device shows a code', () => showing.shown.match(/\b[0-9A-Z]{5}-[0-9A-Z]{5}\b/));
  await app.submit('Enter a device’s code', { Code: code, Name: 'Cabin' }, 'Pair');
  await app.sees('A scanner needs an owner.');
  await app.fill({ Owner: 'skipper' });
  await chooseOwner();
  await app.press('Pair');
  await actsAsOwner(showing);

  await app.page.reload();
  await app.sees(owner.email, app.row('Cabin'));
  await app.press('Revoke', app.row('Deck'));
  await app.sees(owner.email, app.dialog);
  await app.press('Cancel');
  for (const path of ['devices/codes', 'audit?event=device.paired']) {
    await app.open(path);
    await app.sees(owner.email, app.row('Deck'));
  }
  assert.deepEqual((await api('GET', `/v1/devices?user_id=${admin.user_id}`)).items, []);
});

test('a user is found, given a role, logged out everywhere, suspended and deleted', async () => {
  const user = await addUser(stack, 'harbour', 'cashier@harbour.example');
  await app.open('users');
  await app.fill({ 'Search users': 'CASHIER' });
  await app.hasRows(1);
  await app.page.getByRole('link', { name: user.email }).click();
  await app.fill({ Roles: 'cashier, refunds' }, app.section('Roles'));
  await app.press('Save', app.section('Roles'));
  await app.sees('refunds', app.section('Roles'));
  const token = (await logIn(user)).body.access_token;
  assert.equal((await stack.gateway(SERVICE, token)).body.headers['x-roles'], 'cashier,refunds');

  await app.page.reload();
  await app.hasRows(1);
  await app.submit('Log out everywhere', {}, 'Log out');
  await app.sees('Not signed in anywhere');
  await refused(() => stack.gateway(SERVICE, token));
  await app.submit('Suspend', {}, 'Suspend');
  await app.sees('Suspended');
  assert.notEqual((await logIn(user)).status, 200);
  await app.press('Resume');
  await app.sees('Active');
  assert.equal((await logIn(user)).status, 200);
  await app.submit('Delete', {}, 'Delete');
  await app.sees('User deleted');
  assert.deepEqual((await api('GET', `/v1/users?email=${user.email}`)).items, []);
});

test('an invited user gets a link', async () => {
  await app.open('users');
  await app.submit('Add a user', { Email: 'new@harbour.example' }, 'Add');
  await app.sees('Awaiting password', app.page.locator('.heading'));
  await stack.message('new@harbour.example', /token=/);
});

test('the secret shown for a webhook signs its deliveries, and a failed one is flagged and can be replayed', async () => {
  const endpoint = await startEndpoint(500);
  await app.open('webhooks');
  await app.submit('Add an endpoint', { 'Endpoint URL': endpoint.url, 'user.created': true }, 'Add');
  const secret = await app.copyable('Signing secret');
  await app.press('Done');
  await app.assertForgotten(secret);
  await api('POST', '/v1/users', { username: 'announced' });
  const { headers, body } = await eventually('the event arrives', () => endpoint.received[0]);
  const mac = createHmac('sha256', Buffer.from(secret.slice('whsec_'.length), 'base64'));
  assert.equal(
    headers['webhook-signature'],
    `v1,${mac.update(`${headers['webhook-id']}.${headers['webhook-timestamp']}.${body}`).digest('base64')}`,
  );

  await eventually(
    'the failure is recorded',
    async () => (await api('GET', '/v1/overview')).failing_webhooks.length > 0,
  );
  await app.open('webhooks');
  await app.sees('Failing', app.row(endpoint.url));
  await app.open('overview');
  await app.section('Failing webhooks').getByRole('link', { name: endpoint.url }).click();
  await app.sees('HTTP 500', app.row('user.created'));
  endpoint.status = 200;
  await app.press('Replay');
  await app.sees('Delivered', app.row('user.created'));
  assert.equal(endpoint.received.at(-1).headers['webhook-id'], headers['webhook-id']);
});

test('the chart counts real sign-ins and failures', async () => {
  const user = await addUser(stack, 'harbour', 'counted@harbour.example');
  const total = async (name) => (await api('GET', '/v1/overview')).sign_ins.reduce((sum, day) => sum + day[name], 0);
  const failedBefore = await total('failed');
  await logIn(user);
  for (const password of ['wrong-once', 'wrong-twice']) {
    await stack.issuer('POST', '/v1/auth/login', { json: { email: user.email, password, tenant_id: 'harbour' } });
  }
  await eventually('the failures are counted', async () => (await total('failed')) === failedBefore + 2);
  await app.open('overview');
  const shown = await app.section('Sign-ins').getByRole('definition').allTextContents();
  assert.deepEqual(shown.slice(0, 2).map(Number), [await total('succeeded'), failedBefore + 2]);
  assert.ok((await app.page.locator('.chart rect.failed').last().boundingBox()).height > 10);
  await app.page.getByLabel('Period').selectOption('Last 30 days');
  await eventually(
    'there is a column for each day',
    async () => (await app.page.locator('.chart .day').count()) === 30,
  );
});
