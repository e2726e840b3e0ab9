import { call, get, path } from '../../api.js';
import { fill, h } from '../../dom.js';
import { capital, fullName, identifier, labelOf } from '../../format.js';
import { go, href, refresh } from '../../route.js';
import { checkField, selectField } from '../../ui/choices.js';
import { confirmDialog } from '../../ui/dialog.js';
import { toast } from '../../ui/feedback.js';
import { textField } from '../../ui/fields.js';
import { editor, sideBySide } from '../../ui/form.js';
import { list } from '../../ui/list.js';
import { nameOf } from '../../ui/names.js';
import { block, heading, section } from '../../ui/page.js';
import { actions, badge, button, code, copyable, facts, link, tags, titled, when } from '../../ui/parts.js';
import { grantChoices } from '../clients/actions.js';
import { DEVICE_COLUMNS, deviceButtons } from '../devices/actions.js';
import { attributesEditor } from './attributes.js';
import { rolesField } from './list.js';

/** @type {Choice[]} */
const PAGE_METHODS = [
  ['provider', 'A provider'],
  ['parent', 'The parent tenant'],
];

/** @type {import('../../ui/list.js').Column<UserSession>[]} */
const SESSION_COLUMNS = [
  [
    'Signed in with',
    (session) =>
      titled(
        labelOf([...grantChoices(), ...PAGE_METHODS], session.method),
        h('span', { class: 'clipped', title: session.user_agent }, session.user_agent),
      ),
  ],
  ['Client', (session) => (session.browser ? 'Hosted pages' : nameOf(session.client_id, 'clients'))],
  ['Address', (session) => code(session.address)],
  ['Started', (session) => when(session.created_at)],
  ['Refreshed', (session) => when(session.refreshed_at)],
];

/** @param {string} id */
export async function userPage(id) {
  const url = path`/v1/users/${id}`;
  /** @type {[User, UserRoles, Page<Device>]} */
  const [user, roles, scanners] = await Promise.all([
    get(url),
    get(`${url}/roles`),
    get('/v1/devices', { user_id: id, limit: 1 }),
  ]);
  const effective = h('div', {}, effectiveRoles(roles));
  const saveRoles = async (/** @type {Values} */ changes) => {
    await call('PATCH', url, changes);
    fill(effective, effectiveRoles(await get(`${url}/roles`)));
  };
  const sessions = list({
    noun: 'sessions',
    path: `${url}/sessions`,
    columns: SESSION_COLUMNS,
    empty: () => ({
      icon: 'users',
      title: 'Not signed in anywhere',
      text: 'A session appears here at their next sign-in.',
    }),
  });
  return [
    heading(identifier(user), {
      back: ['Users', 'users'],
      text: fullName(user),
      badge: badge(user.status),
      buttons: [button('Log out everywhere', () => logOut(user, url, sessions.restart)), buttons(user, url)],
    }),
    section(
      'Identities',
      'How they sign in. An email or a mobile changes only when they prove the new one.',
      copyable('User ID', user.user_id),
      identities(user, url),
    ),
    section(
      'Roles',
      'Taking one away ends the tokens that carry it.',
      effective,
      editor(rolesField(roles.roles), saveRoles),
    ),
    section(
      'Profile',
      'What their tokens can say about them.',
      editor(profile(user), (changes) => call('PATCH', url, changes)),
    ),
    section(
      'Attributes',
      'Your own facts about them. They can read these, but not set them.',
      attributesEditor(user, url),
    ),
    block('Live sessions', null, sessions.element),
    scanners.items.length > 0 && block('Scanners', null, scannersOf(user)),
  ];
}

/** @param {User} user */
function scannersOf({ user_id }) {
  /** @type {import('../../ui/list.js').List} */
  const scanners = list({
    noun: 'scanners',
    path: '/v1/devices',
    only: { user_id },
    aside: true,
    columns: DEVICE_COLUMNS,
    buttons: (device) => deviceButtons(device, () => scanners.reload(), 'small'),
    empty: () => ({ icon: 'devices', title: 'No scanners', text: 'Pair one under Devices.' }),
  });
  return scanners.element;
}

/**
 * @param {User} user
 * @param {string} url
 */
function identities(user, url) {
  const reset = () =>
    confirmDialog(
      `Reset the second factor of ${identifier(user)}`,
      'Their authenticator and recovery codes stop working. Make sure that it is really them who asks.',
      { label: 'Reset', submit: () => call('DELETE', `${url}/second-factor`).then(() => done('Second factor reset')) },
    );
  return facts(
    ['Email', user.email && actions(h('bdi', {}, user.email), badge(user.email_verified ? 'verified' : 'unverified'))],
    ['Mobile', user.mobile],
    ['Password', user.has_password ? 'Set' : 'None'],
    ['Linked providers', tags(user.identities)],
    ['Second factor', user.second_factor ? actions(badge('on'), button('Reset', reset, { kind: 'small' })) : 'Off'],
    ['Created', when(user.created_at)],
    ['History', link(href(['audit'], { user_id: user.user_id }), 'Audit events')],
  );
}

/** @param {UserRoles} roles */
function effectiveRoles({ effective_roles, groups }) {
  const links = groups.map((group) => link(href(['access', 'groups', group.group_id]), group.name));
  return facts(['In effect', tags(effective_roles)], ['Groups', links.length > 0 && actions(links)]);
}

/** @param {User} user */
function profile(user) {
  const choices = (/** @type {string[]} */ ...values) =>
    values.map((value) => /** @type {Choice} */ ([value, capital(value)]));
  const optional = { optional: true };
  return sideBySide(
    textField('name', 'Name', user.name, optional),
    textField('username', 'Username', user.username, optional),
    textField('first_surname', 'First surname', user.first_surname, optional),
    textField('second_surname', 'Second surname', user.second_surname, optional),
    selectField('kyc_status', 'KYC status', user.kyc_status, choices('none', 'pending', 'verified', 'rejected')),
    selectField('consent_status', 'Consent', user.consent_status, choices('none', 'granted', 'withdrawn')),
    checkField('palm_enrolled', 'Palm enrolled', user.palm_enrolled),
  );
}

/**
 * @param {User} user
 * @param {string} url
 */
function buttons(user, url) {
  const suspend = () =>
    confirmDialog(
      `Suspend ${identifier(user)}`,
      'Their sessions end and their scanners stop at once. They cannot sign in until you resume them.',
      {
        label: 'Suspend',
        submit: () => call('PATCH', url, { status: 'suspended' }).then(() => done('User suspended')),
      },
    );
  const resume = () => call('PATCH', url, { status: 'active' }).then(() => done('User resumed'));
  const erase = () =>
    confirmDialog(
      `Delete ${identifier(user)}`,
      'This erases their personal data, ends their sessions and revokes their scanners. It cannot be undone.',
      {
        label: 'Delete',
        async submit() {
          await call('DELETE', url);
          toast('User deleted');
          go(href(['users']));
        },
      },
    );
  return [
    user.status === 'suspended' ? button('Resume', resume) : button('Suspend', suspend),
    button('Delete', erase, { kind: 'danger' }),
  ];
}

/**
 * @param {User} user
 * @param {string} url
 * @param {() => unknown} changed
 */
function logOut(user, url, changed) {
  confirmDialog(
    `Log out ${identifier(user)} everywhere`,
    'All of their sessions end, and every gateway refuses their tokens at once. They can sign in again.',
    {
      label: 'Log out',
      async submit() {
        await call('POST', `${url}/logout`);
        toast('Logged out everywhere');
        changed();
      },
    },
  );
}

/** @param {string} message */
function done(message) {
  toast(message);
  refresh();
}
