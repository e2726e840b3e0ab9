import { currentTenant, request } from '../api.js';
import { h, saveFile, uniqueId } from '../dom.js';
import { capital, moment } from '../format.js';
import { href, route } from '../route.js';
import { openDialog } from '../ui/dialog.js';
import { notice } from '../ui/feedback.js';
import { list } from '../ui/list.js';
import { nameOf } from '../ui/names.js';
import { heading } from '../ui/page.js';
import { actions, badge, button, code, copyable, facts, link, titled } from '../ui/parts.js';

/** Offered while typing. Any other name can be typed in full. */
const COMMON_EVENTS = [
  ...[
    'login_attempt',
    'logout',
    'token_issued',
    'token_revoked',
    'token_refresh_failed',
    'client_auth_failed',
    'otp_sent',
  ],
  ...[
    'user_created',
    'user.updated',
    'user.roles_changed',
    'user.suspended',
    'user.deleted',
    'password_changed',
    'password_reset',
  ],
  ...['client.created', 'client.updated', 'client.secret_regenerated', 'client.revoked'],
  ...['client.key_created', 'client.key_revoked'],
  ...['device.paired', 'device.renewed', 'device.suspended', 'device.revoked', 'pairing.created'],
  ...[
    'webhook.created',
    'webhook.updated',
    'webhook.deleted',
    'tenant.updated',
    'key.created',
    'key.revoked',
    'audit.exported',
  ],
];

/** @type {import('../ui/list.js').Column<AuditEntry>[]} */
const COLUMNS = [
  [
    'Event',
    ({ event, details: { status, reason } }) =>
      titled(
        actions(h('strong', {}, event), status === 'failed' && badge('failed')),
        typeof reason === 'string' && capital(reason.replaceAll('_', ' ')),
      ),
  ],
  ['Actor', (entry) => nameOf(entry.actor)],
  [
    'About',
    ({ device_id, user_id, client_id }) =>
      device_id
        ? [nameOf(device_id, 'devices'), user_id && [', ', nameOf(user_id, 'users')]]
        : (nameOf(user_id, 'users') ?? nameOf(client_id, 'clients')),
  ],
  ['Time', (entry) => h('time', { datetime: entry.created_at }, moment(entry.created_at))],
];

export async function auditPage() {
  const tenant = await currentTenant();
  const suggestions = h(
    'datalist',
    { id: uniqueId() },
    COMMON_EVENTS.map((value) => h('option', { value })),
  );
  const rare = { class: 'if-set', placeholder: 'Any' };
  const entries = list({
    noun: 'events',
    path: '/v1/audit',
    columns: COLUMNS,
    filters: [
      filter('event', 'Event', { list: suggestions.id, placeholder: 'Any event' }),
      { ...filter('since', 'From', { type: 'date', max: '9999-12-30' }), encode: (day) => midnight(day, 0) },
      { ...filter('until', 'To', { type: 'date', max: '9999-12-30' }), encode: (day) => midnight(day, 1) },
      filter('actor', 'Actor ID', rare),
      filter('user_id', 'User ID', rare),
      filter('client_id', 'Client ID', rare),
      filter('device_id', 'Device ID', rare),
      filter('address', 'IP address', rare),
    ],
    buttons: (entry) => button('Details', () => details(entry), { kind: 'small' }),
    empty: () => ({
      icon: 'audit',
      title: 'Nothing has happened yet',
      text: 'Sign-ins and changes appear here, with who made them.',
    }),
  });
  foldRareFilters(entries.element);

  const exporter = (/** @type {string} */ format) => async () => {
    const reply = await request('GET', '/v1/audit/export', undefined, { ...entries.query(), format });
    saveFile(`audit-${route().tenant}.${format}`, await reply.blob());
  };
  const buttons = [
    button('Export JSON Lines', exporter('jsonl'), { icon: 'download' }),
    button('Export CSV', exporter('csv'), { icon: 'download' }),
  ];
  const off = [
    'Audit is off, so only changes to administrators, keys and the tenant are recorded. Turn it on in ',
    link(href(['settings']), 'Settings'),
    '.',
  ];
  return [
    heading('Audit', { text: 'Who did what, and when. An export holds all that the filters match.', buttons }),
    !tenant.audit_enabled && notice('warn', off),
    entries.element,
    suggestions,
  ];
}

/**
 * @param {string} name
 * @param {string} label
 * @param {import('../dom.js').Attributes} attributes
 * @returns {import('../ui/list.js').Filter}
 */
function filter(name, label, attributes = {}) {
  const control = h('input', {
    type: 'search',
    autocomplete: 'off',
    autocapitalize: 'off',
    spellcheck: 'false',
    ...attributes,
  });
  return { name, control, element: h('label', {}, h('span', { class: 'label' }, label), control) };
}

/**
 * Those that are set stay in view.
 * @param {HTMLElement} element
 */
function foldRareFilters(element) {
  const more = button(
    'More filters',
    () => {
      element.classList.add('all-filters');
      more.remove();
      /** @type {HTMLInputElement} */ (element.querySelector('.if-set')).focus();
    },
    { kind: 'quiet' },
  );
  element.classList.add('many-filters');
  element.querySelector('.toolbar')?.append(more);
}

/**
 * The start of a day in this computer's time zone, which is the one that the rows are shown in.
 * @param {string} day
 * @param {number} daysLater
 */
function midnight(day, daysLater) {
  const time = new Date(`${day}T00:00`);
  time.setDate(time.getDate() + daysLater);
  return time.toISOString();
}

/** @param {AuditEntry} entry */
function details(entry) {
  const party = (/** @type {string} */ name, /** @type {string | null} */ id) =>
    id && h('a', { href: href(['audit'], { [name]: id }) }, code(id));
  const summary = facts(
    ['Time', moment(entry.created_at)],
    ['Actor', party('actor', entry.actor)],
    ['IP address', party('address', entry.address)],
    entry.user_id !== null && ['User', party('user_id', entry.user_id)],
    entry.client_id !== null && ['Client', party('client_id', entry.client_id)],
    entry.device_id !== null && ['Device', party('device_id', entry.device_id)],
  );
  const hint = h('p', { class: 'hint' }, 'Choose an ID or the address to see its other events.');
  const more = Object.keys(entry.details).length > 0 && copyable('Details', JSON.stringify(entry.details, null, 2));
  openDialog(entry.event, h('div', { class: 'stack' }, summary, hint, more), { wide: true });
}
