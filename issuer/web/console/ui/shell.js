// What surrounds every page: the navigation, the tenant switcher and the account.
import { callAsSelf, currentTenant } from '../api.js';
import { fill, h } from '../dom.js';
import { capital } from '../format.js';
import { href, route } from '../route.js';
import { ISSUER, consoleUrl, session } from '../session.js';
import { closeDialog, openDialog } from './dialog.js';
import { icon } from './icons.js';
import { list } from './list.js';
import { badge, button, code, titled } from './parts.js';

/** @type {import('./icons.js').IconName[]} */
const PAGES = ['overview', 'clients', 'devices', 'users', 'access', 'webhooks', 'audit', 'settings'];

export const main = h('main');

const tenantName = h('bdi');
const menu = h('div', { class: 'menu', id: 'menu' });
const toggle = h(
  'button',
  { class: 'button quiet toggle', 'aria-label': 'Menu', 'aria-controls': 'menu' },
  icon('menu'),
);
toggle.addEventListener('click', () => showMenu(toggle.ariaExpanded !== 'true'));
let namedTenant = '';

export function shell() {
  const skip = h(
    'button',
    { class: 'button skip', onclick: () => main.querySelector('h1')?.focus() },
    'Skip to content',
  );
  const tenant = [h('span', { class: 'muted' }, 'Tenant'), ' ', tenantName];
  const switcher = session.platform
    ? h(
        'button',
        { class: 'tenant', 'aria-haspopup': 'dialog', onclick: chooseTenant },
        h('span', {}, tenant),
        icon('choose'),
      )
    : h('div', { class: 'tenant' }, h('span', {}, tenant));
  return h('div', { class: 'shell' }, h('header', { class: 'side' }, skip, brand(), switcher, toggle, menu), main);
}

/** Points the navigation at the tenant and the page in the address. */
export function updateShell() {
  const { tenant, page } = route();
  const entry = (/** @type {import('./icons.js').IconName} */ name) =>
    h('a', { href: href([name]), 'aria-current': name === page && 'page' }, icon(name), capital(name));
  const account = h('a', { href: href(['account']), 'aria-current': page === 'account' && 'page' });
  const who = session.email ?? session.name ?? session.user_id;
  fill(
    account,
    h('span', { class: 'avatar', 'aria-hidden': 'true' }, [...who][0].toUpperCase()),
    titled('Account', who),
  );
  fill(
    menu,
    h('nav', { 'aria-label': 'Pages' }, PAGES.map(entry), session.platform && [h('hr'), entry('platform')]),
    h('nav', { 'aria-label': 'Account' }, account, button('Sign out', signOut, { kind: 'quiet', icon: 'leave' })),
  );
  showMenu(false);

  if (tenant === namedTenant) return;
  namedTenant = tenant;
  showTenantName(tenant === session.tenant_id ? session.tenant_name : tenant);
  // If this fails, so does the page, which says why.
  currentTenant().then(
    ({ name }) => tenant === namedTenant && showTenantName(name),
    () => {},
  );
}

/** @param {string} name */
export function showTenantName(name) {
  tenantName.textContent = name;
}

export function brand() {
  return h(
    'div',
    { class: 'brand' },
    h('img', { src: `${ISSUER}/console/assets/logo.svg`, alt: '' }),
    h('span', {}, 'Gatepass'),
  );
}

export async function signOut() {
  await callAsSelf('POST', '/v1/auth/logout', {}).catch((error) => {
    if (!error.signedOut) throw error;
  });
  location.assign(consoleUrl());
}

export function chooseTenant() {
  const { page } = route();
  const address = (/** @type {Tenant} */ tenant) =>
    href([PAGES.find((name) => name === page) ?? 'overview'], {}, tenant.tenant_id);
  /** @type {import('./list.js').Column<Tenant>[]} */
  const columns = [
    ['Name', (tenant) => h('a', { href: address(tenant), onclick: closeDialog }, h('bdi', {}, tenant.name))],
    ['ID', (tenant) => code(tenant.tenant_id)],
    ['Status', (tenant) => badge(tenant.status)],
  ];
  const tenants = list({
    noun: 'tenants',
    path: '/v1/tenants',
    columns,
    aside: true,
    empty: () => ({ icon: 'platform', title: 'No tenants yet', text: 'Create one under Platform.' }),
  });
  openDialog('Switch tenant', tenants.element);
}

/** @param {boolean} open */
function showMenu(open) {
  toggle.ariaExpanded = String(open);
}
