// Who gets into the console, and with what.
import assert from 'node:assert/strict';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';

import { launch } from './support/browser.js';
import { Console, addTenant, addUser, totp } from './support/console.js';
import { PASSWORD, ROOT, Stack } from './support/stack.js';

const LISTS = ['clients', 'users', 'roles', 'groups', 'providers', 'upstreams', 'webhooks', 'audit', 'overview'];
let stack, browser;

before(async () => ([stack, browser] = await Promise.all([Stack.start(), launch()])));
after(() => Promise.all([browser?.close(), stack?.stop()]));

/** The status of a call made from the page, with its cookie and, unless another is given, its CSRF token. */
function statusOf(app, method, path, { token, body } = {}) {
  const send = async ([method, path, token, body]) => {
    token ??= (await (await fetch(`/console/session${location.search}`)).json()).csrf_token;
    const headers = { 'content-type': 'application/json', ...(token && { authorization: `Console ${token}` }) };
    return (await fetch(path, { method, headers, body: JSON.stringify(body) })).status;
  };
  return app.page.evaluate(send, [method, path, token, body]);
}

async function enterCode(app, code) {
  await app.page.getByRole('textbox').fill(code);
  await Promise.all([app.page.waitForEvent('load'), app.page.keyboard.press('Enter')]);
}

test('the binary serves every file of the console', async () => {
  const folder = join(ROOT, 'issuer/web/console');
  for (const name of readdirSync(folder, { recursive: true }).filter((name) => /\.(js|css|svg)$/.test(name))) {
    const { body } = await stack.issuer('GET', `/console/assets/${name}`);
    assert.ok(body === readFileSync(join(folder, name), 'utf8'), `${name} is not in assets.rs, or the build is stale`);
  }
});

test('a plain user gets a refusal, and nothing from the API', async () => {
  const app = await Console.signIn(stack, browser, 'wallet', await addUser(stack, 'wallet', 'plain@wallet.example'));
  await app.sees('You do not have access');
  assert.deepEqual(await app.page.getByRole('button').or(app.page.getByRole('link')).allTextContents(), ['Sign out']);
  for (const list of LISTS) assert.equal(await statusOf(app, 'GET', `/v1/${list}`), 403, list);
  assert.equal(await statusOf(app, 'POST', '/v1/clients', { body: { name: 'Mine' } }), 403);
  await app.press('Sign out');
  await app.page.waitForURL(/\/login/);
  app.assertNoProblems();
});

test('another tenant’s administrator gets nothing of this one, or of the platform', async () => {
  const app = await Console.signIn(stack, browser, 'rival', await addTenant(stack, 'rival', 'Rival'));
  const client = stack.dev.tenants.wallet.client;
  await app.sees('First steps');
  assert.equal(await app.page.getByRole('link', { name: 'Platform' }).count(), 0);
  for (const [path, tenant, refusal] of [
    ['clients', 'wallet', /only a platform administrator/i],
    ['users', 'wallet', /only a platform administrator/i],
    [`clients/${client.client_id}`, 'rival', /no such client/i],
    ['platform/keys', 'rival', /for platform administrators/],
  ]) {
    await app.open(path, tenant);
    assert.match(await app.page.getByRole('alert').innerText(), refusal);
    assert.doesNotMatch(await app.page.content(), /Wallet|sample@/);
  }
  for (const list of LISTS) assert.equal(await statusOf(app, 'GET', `/v1/${list}?tenant_id=wallet`), 403, list);
  for (const list of ['keys', 'ca', 'gateways']) assert.equal(await statusOf(app, 'GET', `/v1/${list}`), 403, list);
  assert.equal(await statusOf(app, 'POST', `/v1/clients/${client.client_id}/regenerate`), 404);
  await app.page.goto(`${stack.dev.issuer_url}/console?tenant_id=wallet`);
  assert.match(app.page.url(), /\/login/);
  app.assertNoProblems();
});

test('a change needs the CSRF token as well as the cookie, and neither works after signing out', async () => {
  const app = await Console.signIn(stack, browser, 'careful', await addTenant(stack, 'careful', 'Careful'));
  await app.settled();
  const create = (token) => statusOf(app, 'POST', '/v1/roles', { token, body: { name: 'made' } });
  assert.deepEqual([await create(''), await create('not-the-token'), await create()], [401, 401, 201]);

  const cookie = (await app.page.context().cookies()).map(({ name, value }) => `${name}=${value}`).join('; ');
  const session = await stack.issuer('GET', '/console/session?tenant_id=careful', { headers: { cookie } });
  assert.match(session.headers.get('cache-control'), /no-store/);
  const authorization = `Console ${session.body.csrf_token}`;
  const read = async (headers) => (await stack.issuer('GET', '/v1/roles', { headers })).status;
  assert.deepEqual([await read({ authorization }), await read({ authorization, cookie })], [401, 200]);
  await app.press('Sign out');
  await app.page.waitForURL(/\/login/);
  assert.equal(await read({ authorization, cookie }), 401);
});

test('a form outlasts the end of its session, and a page is returned to after signing in again', async () => {
  const admin = await addTenant(stack, 'patient', 'Patient');
  const app = await Console.signIn(stack, browser, 'patient', admin);
  const endSession = () => stack.admin('POST', `/v1/users/${admin.user_id}/logout`, undefined, 'patient');
  await app.open('access/roles');
  await endSession();
  await app.submit('New role', { Name: 'survivor' }, 'Add');
  const [tab] = await Promise.all([
    app.page.context().waitForEvent('page'),
    app.dialog.getByRole('link', { name: /Sign in again/ }).click(),
  ]);
  await new Console(stack, tab).enterPassword(admin);
  await tab.close();
  await app.press('Add');
  await app.sees('survivor', app.rows);

  await endSession();
  await app.page.getByRole('link', { name: 'Settings' }).click();
  await app.page.waitForURL(/\/login/);
  await app.enterPassword(admin);
  await app.sees('Password policy');
  app.assertNoProblems();
});

test('once an administrator has a second factor, the password alone opens nothing', async () => {
  const admin = await addTenant(stack, 'guarded', 'Guarded');
  const app = await Console.signIn(stack, browser, 'guarded', admin);
  await app.open('account');
  await app.press('Set up');
  const key = await app.copyable('Setup key');
  await app.fill({ Code: totp(key, 10) });
  await app.press('Turn on');
  await app.dialog.getByRole('alert').waitFor();
  await app.fill({ Code: totp(key) });
  await app.press('Turn on');
  const recovery = (await app.copyable('Recovery codes')).split('\n');
  await app.press('Done');
  await app.assertForgotten(key);
  await app.assertForgotten(recovery[0]);
  await app.sees('10 codes left');

  const json = { grant_type: 'password', email: admin.email, password: PASSWORD, tenant_id: 'guarded' };
  assert.equal((await stack.issuer('POST', '/v1/auth/token', { json })).body.error, 'second_factor_required');
  for (const code of [totp(key, 1), recovery[0]]) {
    await app.press('Sign out');
    await app.page.waitForURL(/\/login/);
    await app.enterPassword(admin);
    assert.equal(
      (await app.page.request.get(`${stack.dev.issuer_url}/console/session?tenant_id=guarded`)).status(),
      401,
    );
    await enterCode(app, code);
    await app.sees('First steps');
  }

  await app.open('account');
  await app.sees('9 codes left');
  await app.submit('New recovery codes', { Code: recovery[1] }, 'Replace');
  const [fresh] = (await app.copyable('Recovery codes')).split('\n');
  await app.press('Done');
  await app.sees('10 codes left');
  await app.submit('Turn off', { Code: recovery[2] }, 'Turn off');
  await app.dialog.getByRole('alert').waitFor();
  await app.fill({ Code: fresh });
  await app.press('Turn off');
  await app.sees('Second factor turned off');
  assert.equal((await stack.issuer('POST', '/v1/auth/token', { json })).status, 200);
  app.assertNoProblems();
});
