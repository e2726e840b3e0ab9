import { call, get, path } from '../../api.js';
import { href, refresh } from '../../route.js';
import { groupField, radioField, userField } from '../../ui/choices.js';
import { confirmDialog, formDialog } from '../../ui/dialog.js';
import { toast } from '../../ui/feedback.js';
import { shownIf } from '../../ui/form.js';
import { list } from '../../ui/list.js';
import { block, heading, section } from '../../ui/page.js';
import { button, facts, link, tags, titled } from '../../ui/parts.js';
import { GROUPS } from './rights.js';

/** @type {import('../../ui/list.js').Column<Member>[]} */
const COLUMNS = [
  [
    'Member',
    (member) =>
      titled(link(href([...home(member), member.member_id]), memberName(member)), member.email && member.name),
  ],
  ['Type', (member) => (member.type === 'user' ? 'User' : 'Group')],
];

/** @param {string} id */
export async function groupPage(id) {
  const url = path`/v1/groups/${id}`;
  /** @type {Group} */
  const group = await get(url);

  const edit = async () =>
    formDialog(`Edit ${group.name}`, await GROUPS.fields(group), {
      label: 'Save',
      changesOnly: true,
      async submit(changes) {
        await call('PATCH', url, changes);
        toast('Saved');
        refresh();
      },
    });
  const add = () => {
    const type = radioField('type', 'Member', 'user', [
      ['user', 'A user'],
      ['group', 'Another group'],
    ]);
    const user = shownIf(type, (chosen) => chosen === 'user', userField('user_id', 'User'));
    const other = shownIf(type, (chosen) => chosen === 'group', groupField('group_id', 'Group'));
    formDialog(`Add to ${group.name}`, [type, user, other], {
      label: 'Add',
      submit: ({ user_id, group_id }) =>
        call('POST', `${url}/members`, { user_id, group_id }).then(() => done('Member added')),
    });
  };
  const remove = (/** @type {Member} */ member) =>
    confirmDialog(`Remove ${memberName(member)}`, 'They lose the roles that this group gave them.', {
      label: 'Remove',
      submit: () => call('DELETE', url + path`/members/${member.member_id}`).then(() => done('Member removed')),
    });
  const done = (/** @type {string} */ message) => {
    toast(message);
    members.reload();
  };

  const members = list({
    noun: 'members',
    path: `${url}/members`,
    columns: COLUMNS,
    buttons: (member) => button('Remove', () => remove(member), { kind: 'small danger' }),
    empty: () => ({ icon: 'users', title: 'No members yet', text: 'Add users one by one, or a whole group.' }),
  });
  const rights = facts(['Roles', tags(group.roles)], ['Email domains', tags(group.email_domains)]);
  return [
    heading(group.name, {
      back: ['Groups', 'access', 'groups'],
      text: group.description,
      buttons: button('Edit', edit),
    }),
    section(
      'Rights',
      'Members have these roles. Users join by themselves when they verify an email at one of the domains.',
      rights,
    ),
    block('Members', button('Add a member', add, { kind: 'primary', icon: 'plus' }), members.element),
  ];
}

/** @param {Member} member */
function memberName(member) {
  return member.email ?? member.name ?? member.member_id;
}

/** @param {Member} member */
function home(member) {
  return member.type === 'user' ? ['users'] : ['access', 'groups'];
}
