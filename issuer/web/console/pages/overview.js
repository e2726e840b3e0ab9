import { currentTenant, get } from '../api.js';
import { fill, h } from '../dom.js';
import { outcome } from '../format.js';
import { href, refresh, remember, route } from '../route.js';
import { signInChart } from '../ui/chart.js';
import { select } from '../ui/choices.js';
import { notice, problem } from '../ui/feedback.js';
import { icon } from '../ui/icons.js';
import { block, emptyState, heading } from '../ui/page.js';
import { actions, badge, button, link, titled, when } from '../ui/parts.js';
import { chooseTenant } from '../ui/shell.js';
import { createClient } from './clients/actions.js';
import { deviceCell, expiry } from './devices/actions.js';
import { pairDevice } from './devices/pairing.js';
import { createTenant } from './platform/tabs.js';
import { addUser } from './users/list.js';
import { addWebhook } from './webhooks/list.js';

/** @type {Choice[]} */
const PERIODS = [
  ['7', 'Last 7 days'],
  ['14', 'Last 14 days'],
  ['30', 'Last 30 days'],
];

export async function overviewPage() {
  const [days] = PERIODS.find(([days]) => days === route().query.get('days')) ?? PERIODS[1];
  /** @type {[Overview, Tenant]} */
  const [overview, tenant] = await Promise.all([get('/v1/overview', { days }), currentTenant()]);
  return [
    heading('Overview', { text: ['What is happening in ', h('bdi', {}, tenant.name), ', and what needs you.'] }),
    tenant.status === 'disabled' &&
      notice('warn', 'This tenant is disabled, so gateways refuse its tokens and devices.'),
    tenant.tenant_id === 'system' ? aboutSystem() : firstSteps(overview),
    signIns(overview, tenant, days),
    h('div', { class: 'halves' }, expiring(overview), failing(overview)),
  ];
}

function aboutSystem() {
  const text = titled(
    h('strong', {}, 'This is the system tenant'),
    'It holds the platform’s administrators and gateways. Your apps, users and devices belong in a tenant of their own.',
  );
  return h(
    'div',
    { class: 'card footer' },
    text,
    actions(button('New tenant', createTenant), button('Choose a tenant', chooseTenant, { kind: 'primary' })),
  );
}

/**
 * Shown until three of the four are done, since many tenants have no devices or no webhooks.
 * @param {Overview} overview
 */
function firstSteps({ has_clients, has_devices, has_users, has_webhooks }) {
  if ([has_clients, has_devices, has_users, has_webhooks].filter(Boolean).length >= 3) return null;
  /** @type {[done: boolean, title: string, text: string, label: string, action: () => unknown][]} */
  const steps = [
    [
      has_clients,
      'Connect a backend',
      'Get a client ID and a secret, and trade them for a token.',
      'Generate Credentials',
      () => createClient(refresh),
    ],
    [
      has_devices,
      'Pair a terminal',
      'It scans a code and gets its own certificate.',
      'Pair a device',
      () => pairDevice(refresh),
    ],
    [has_users, 'Add the first user', 'Invite an administrator, or someone who uses your apps.', 'Add a user', addUser],
    [
      has_webhooks,
      'Hear about events',
      'Your backend learns of new users and devices.',
      'Add an endpoint',
      () => addWebhook(refresh),
    ],
  ];
  const next = steps.findIndex(([done]) => !done);
  const items = steps.map(([done, title, text, label, action], index) => {
    const mark = h(
      'span',
      { class: `step ${done ? 'done' : ''}`, 'aria-hidden': 'true' },
      done ? icon('check') : String(index + 1),
    );
    const control = done ? badge('on', 'Done') : button(label, action, { kind: index === next ? 'primary' : '' });
    return h('li', {}, mark, titled(h('strong', {}, title), text), control);
  });
  return block('First steps', null, h('ol', { class: 'card lines' }, items));
}

/**
 * @param {Overview} overview
 * @param {Tenant} tenant
 * @param {string} days
 */
function signIns(overview, tenant, days) {
  const card = h('div', { class: 'card' }, activity(overview.sign_ins, tenant));
  const period = select(PERIODS, days, { 'aria-label': 'Period' });
  period.addEventListener('change', async () => {
    const days = period.value;
    remember({ days });
    const content = await get('/v1/overview', { days }).then(({ sign_ins }) => activity(sign_ins, tenant), problem);
    if (days === period.value) fill(card, content);
  });
  return block('Sign-ins', period, card);
}

/**
 * @param {SignInDay[]} days
 * @param {Tenant} tenant
 */
function activity(days, tenant) {
  const succeeded = days.reduce((sum, day) => sum + day.succeeded, 0);
  const failed = days.reduce((sum, day) => sum + day.failed, 0);
  const off =
    !tenant.audit_enabled &&
    notice(
      'warn',
      'Sign-ins are counted only while audit is on. Turn it on in ',
      link(href(['settings']), 'Settings'),
      '.',
    );
  if (succeeded + failed === 0) {
    return (
      off ||
      emptyState({
        icon: 'overview',
        title: 'No sign-ins in this period',
        text: 'Each day’s successes and failures appear here.',
      })
    );
  }
  const rate = (failed / (succeeded + failed)).toLocaleString(undefined, {
    style: 'percent',
    maximumFractionDigits: 1,
  });
  const figure = (/** @type {string} */ label, /** @type {string} */ value, series = '') =>
    h('div', {}, h('dt', { class: series }, label), h('dd', {}, value));
  const totals = [
    figure('Succeeded', succeeded.toLocaleString(), 'succeeded'),
    figure('Failed', failed.toLocaleString(), 'failed'),
    figure('Failure rate', rate),
  ];
  return [off, h('dl', { class: 'totals' }, totals), signInChart(days)];
}

/** @param {Overview} overview */
function expiring({ expiring_devices }) {
  const rows = expiring_devices.map((device) => h('li', {}, deviceCell(device), expiry(device)));
  const all = link(href(['devices', 'fleet']), 'All devices');
  return block('Certificates near expiry', all, attention(rows, 'No certificate is about to expire.'));
}

/** @param {Overview} overview */
function failing({ failing_webhooks }) {
  const rows = failing_webhooks.map((webhook) => {
    const last = webhook.last_attempt_at && [outcome(webhook), ', ', when(webhook.last_attempt_at)];
    const state = badge('failed', webhook.status === 'disabled' ? 'Disabled' : 'Failing');
    return h('li', {}, titled(link(href(['webhooks', webhook.webhook_id]), webhook.url), last), state);
  });
  return block(
    'Failing webhooks',
    link(href(['webhooks']), 'All endpoints'),
    attention(rows, 'No endpoint is failing.'),
  );
}

/**
 * @param {HTMLElement[]} rows
 * @param {string} allIsWell
 */
function attention(rows, allIsWell) {
  return rows.length > 0
    ? h('ul', { class: 'card lines' }, rows)
    : h('p', { class: 'card well' }, icon('check'), allIsWell);
}
