import { call } from '../../api.js';
import { fullName, identifier } from '../../format.js';
import { go, href } from '../../route.js';
import { checkField } from '../../ui/choices.js';
import { formDialog } from '../../ui/dialog.js';
import { toast } from '../../ui/feedback.js';
import { secretField, textField, wordsField } from '../../ui/fields.js';
import { moreOptions, shownIf, sideBySide } from '../../ui/form.js';
import { list, selectFilter } from '../../ui/list.js';
import { heading } from '../../ui/page.js';
import { badge, button, link, tags, titled, when } from '../../ui/parts.js';

/** @type {Choice[]} */
const STATUSES = [
  ['active', 'Active'],
  ['created', 'Created'],
  ['awaiting_password', 'Awaiting password'],
  ['suspended', 'Suspended'],
];

/** @type {import('../../ui/list.js').Column<User>[]} */
const COLUMNS = [
  ['User', (user) => titled(link(href(['users', user.user_id]), identifier(user)), fullName(user))],
  ['Roles', (user) => tags(user.roles)],
  ['Status', (user) => badge(user.status)],
  ['Created', (user) => when(user.created_at)],
];

export function usersPage() {
  const users = list({
    noun: 'users',
    path: '/v1/users',
    columns: COLUMNS,
    filters: [selectFilter('status', 'Status', STATUSES)],
    empty: () => ({
      icon: 'users',
      title: 'No users yet',
      text: 'People appear here when they sign up in your apps. You can also invite one.',
      action: button('Add your first user', addUser),
    }),
  });
  const buttons = button('Add a user', addUser, { kind: 'primary', icon: 'plus' });
  return [heading('Users', { text: 'Find anyone by name, email, mobile, username or ID.', buttons }), users.element];
}

export function addUser() {
  const invite = checkField(
    'invite',
    'Send an invitation',
    true,
    'They get an email with a link to choose their password.',
  );
  const leftOut = { optional: true, omitEmpty: true };
  const fields = [
    textField('email', 'Email', '', { type: 'email', omitEmpty: true }),
    textField('name', 'Name', '', leftOut),
    rolesField([]),
    invite,
    shownIf(invite, (invited) => !invited, secretField('password', 'Password', { optional: true })),
    moreOptions(
      sideBySide(
        textField('mobile', 'Mobile', '', { ...leftOut, type: 'tel' }),
        textField('username', 'Username', '', leftOut),
      ),
    ),
  ];
  formDialog('Add a user', fields, {
    label: 'Add',
    async submit(values) {
      /** @type {User} */
      const user = await call('POST', '/v1/users', values);
      toast(values.invite ? 'Invitation sent' : 'User added');
      go(href(['users', user.user_id]));
    },
  });
}

/** @param {string[]} roles */
export function rolesField(roles) {
  const hint = 'With spaces between. The role admin gives access to this console.';
  return wordsField('roles', 'Roles', roles, { hint, suggest: '/v1/roles' });
}
