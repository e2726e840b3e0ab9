// Starts the console, and draws the page that the address names.
import { ApiError } from './api.js';
import { fill, h } from './dom.js';
import { groupPage } from './pages/access/group.js';
import { accessPage } from './pages/access/tabs.js';
import { accountPage } from './pages/account.js';
import { auditPage } from './pages/audit.js';
import { clientPage } from './pages/clients/detail.js';
import { clientsPage } from './pages/clients/list.js';
import { devicePage } from './pages/devices/detail.js';
import { devicesPage } from './pages/devices/list.js';
import { overviewPage } from './pages/overview.js';
import { platformPage } from './pages/platform/tabs.js';
import { settingsPage } from './pages/settings.js';
import { userPage } from './pages/users/detail.js';
import { usersPage } from './pages/users/list.js';
import { webhookPage } from './pages/webhooks/detail.js';
import { webhooksPage } from './pages/webhooks/list.js';
import { REFRESH, href, refresh, route } from './route.js';
import { loadSession, session, settleAddress, signIn } from './session.js';
import { closeDialog } from './ui/dialog.js';
import { problem, toasts } from './ui/feedback.js';
import { forgetNames } from './ui/names.js';
import { heading, noSuchPage } from './ui/page.js';
import { button } from './ui/parts.js';
import { brand, main, shell, signOut, updateShell } from './ui/shell.js';

/** By the first segment of the address; each gets the others. @type {Map<string, (rest: string[]) => Child | Promise<Child>>} */
const PAGES = new Map(
  Object.entries({
    overview: overviewPage,
    clients: (/** @type {string[]} */ [id]) => (id ? clientPage(id) : clientsPage()),
    devices: (/** @type {string[]} */ [, id]) => (id ? devicePage(id) : devicesPage()),
    users: (/** @type {string[]} */ [id]) => (id ? userPage(id) : usersPage()),
    access: (/** @type {string[]} */ [tab, id]) => (tab === 'groups' && id ? groupPage(id) : accessPage()),
    webhooks: (/** @type {string[]} */ [id]) => (id ? webhookPage(id) : webhooksPage()),
    audit: auditPage,
    settings: settingsPage,
    platform: platformPage,
    account: accountPage,
  }),
);

let latest = 0;

start().catch((error) =>
  alone(
    'The console cannot start',
    problem(error),
    button('Try again', () => location.reload()),
  ),
);

async function start() {
  if (!(await loadSession())) return signIn();
  settleAddress();
  if (!session.admin) {
    const who = h('bdi', {}, session.email ?? session.user_id);
    const text = h(
      'p',
      {},
      who,
      ' is not an administrator of ',
      h('bdi', {}, session.tenant_name),
      '. Ask one for the admin role, or use another account.',
    );
    return alone('You do not have access', text, button('Sign out', signOut, { kind: 'primary' }));
  }
  fill(document.body, shell(), toasts);
  addEventListener('hashchange', async () => {
    closeDialog();
    await draw();
    scrollTo(0, 0);
  });
  addEventListener(REFRESH, draw);
  // The browser may keep this page in memory for its Back button.
  addEventListener('pagehide', closeDialog);
  await draw();
}

async function draw() {
  const turn = ++latest;
  const fromTabs = Boolean(document.activeElement?.closest('.tabs'));
  // The old page stays in view meanwhile, but it may be another tenant's, so nothing on it can be pressed.
  main.inert = true;
  main.setAttribute('aria-busy', 'true');
  updateShell();
  forgetNames();
  const content = await page().catch(failure);
  if (turn !== latest) return;
  fill(main, content);
  main.inert = false;
  main.removeAttribute('aria-busy');

  const [title, tab] = [main.querySelector('h1'), main.querySelector('.tabs [aria-current]')];
  document.title = `${title?.textContent} · Gatepass`;
  if (turn > 1) (fromTabs && tab instanceof HTMLElement ? tab : title)?.focus({ preventScroll: true });
}

async function page() {
  const { page, rest } = route();
  const found = PAGES.get(page);
  if (!found) throw noSuchPage();
  return found(rest);
}

/** @param {unknown} error */
function failure(error) {
  if (error instanceof ApiError && error.signedOut) {
    signIn();
    return heading('Signing in again');
  }
  const status = error instanceof ApiError ? error.status : 0;
  const title = { 403: 'You do not have access', 404: 'Not found' }[status];
  const home = h('a', { class: 'button', href: href(['overview'], {}, session.tenant_id) }, 'Go to the overview');
  return [
    heading(title ?? 'This page did not load'),
    problem(error),
    h('p', {}, title ? home : button('Try again', refresh)),
  ];
}

/**
 * A message in place of the console.
 * @param {string} title
 * @param {Child[]} content
 */
function alone(title, ...content) {
  fill(document.body, h('main', { class: 'alone card stack' }, brand(), h('h1', {}, title), content), toasts);
}
