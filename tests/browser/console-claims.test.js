// API keys, token claims and attributes in the console.
import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';

import { launch } from './support/browser.js';
import { Console, addTenant, addUser } from './support/console.js';
import { PASSWORD, Stack, eventually, send } from './support/stack.js';

let stack, browser, app;

before(async () => {
  [stack, browser] = await Promise.all([Stack.start(), launch()]);
  app = await Console.signIn(stack, browser, 'shop', await addTenant(stack, 'shop', 'Shop'));
});
afterEach(() => app.assertNoProblems());
after(() => Promise.all([browser?.close(), stack?.stop()]));

test('an API key is shown once, passes the gateway, and is revoked', async () => {
  const { client_id } = await stack.admin('POST', '/v1/clients', { name: 'Bank' }, 'shop');
  await app.open(`clients/${client_id}`);
  await app.sees('No API keys');
  await app.submit('Create API key', { 'Key name': '<b>Live</b>', Expiry: '2020-01-01T00:00' }, 'Create');
  await app.sees('Expiry must be in the future.');
  await app.fill({ Expiry: '' });
  await app.dialog.getByRole('button', { name: 'Create', exact: true }).dblclick();
  const key = await app.copyable('API key');
  await app.press('Done');
  await app.assertForgotten(key);
  await app.page.reload();
  await app.hasRows(1);
  assert.match(await app.row('<b>Live</b>').innerText(), /Active\s+Never/);

  const status = async () => (await send('GET', `${stack.dev.gateway_url}/shop/v1/orders`, { token: key })).status;
  assert.equal(await status(), 200);
  await app.submit('Revoke key', {}, 'Revoke');
  await app.sees('No API keys');
  await eventually('the gateway refuses the key', async () => (await status()) === 401);
});

test('the chosen claims and the edited attributes reach a token, and a backend’s change survives', async () => {
  const user = await addUser(stack, 'shop', 'ana@shop.example', { attributes: { old: 1, card: { a: 1, b: 2 } } });
  const [url, attributes] = [`/v1/users/${user.user_id}`, app.section('Attributes')];
  const save = async (section) => {
    const saved = app.page.waitForResponse((reply) => reply.request().method() === 'PATCH');
    await app.press('Save', section);
    await saved;
    await app.settled();
  };
  await app.open('settings');
  for (const name of ['KYC status', 'Attributes']) await app.section('Token claims').getByLabel(name).check();
  await save(app.section('Token claims'));

  await app.open(`users/${user.user_id}`);
  await stack.admin('PATCH', url, { attributes: { risk: 'low' } }, 'shop');
  await app.fill({ 'Attributes as JSON': '{"dailyLimit": ' }, attributes);
  await save(attributes);
  await app.sees('Attributes as JSON must be a JSON object.');
  await app.fill({ 'Attributes as JSON': '{"dailyLimit": 500, "card": {"a": 1}}' }, attributes);
  await save(attributes);

  const json = { tenant_id: 'shop', email: user.email, password: PASSWORD };
  const { body } = await stack.issuer('POST', '/v1/auth/login', { json });
  const claims = JSON.parse(Buffer.from(body.access_token.split('.')[1], 'base64url'));
  assert.deepEqual(
    [claims.kyc_status, claims.consent_status, claims.attributes],
    ['none', undefined, { dailyLimit: 500, card: { a: 1 }, risk: 'low' }],
  );
});
