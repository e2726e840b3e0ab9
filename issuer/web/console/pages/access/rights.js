// The kinds of object under Access that give rights: roles, groups, scopes, resources and mappings.
import { h } from '../../dom.js';
import { go, href, route } from '../../route.js';
import { userField } from '../../ui/choices.js';
import { notice } from '../../ui/feedback.js';
import { textField, wordsField } from '../../ui/fields.js';
import { code, link, tags, titled } from '../../ui/parts.js';
import { rolesField } from '../users/list.js';

/** @import { Kind } from './collection.js' */

/** What the issuer itself makes of a name, for those with no description. */
const ROLE_MEANINGS = new Map([['admin', 'Administers this tenant, here and through the API']]);
const SCOPE_MEANINGS = new Map([
  ['admin', 'Makes a client an administrator of this tenant'],
  ['gateway', 'Lets a gateway follow keys and revocations'],
  ['openid', 'An ID token, and the user’s ID'],
  ['profile', 'The user’s name'],
  ['email', 'The user’s email'],
  ['phone', 'The user’s mobile'],
  ['role', 'The user’s roles'],
  ['offline_access', 'A refresh token'],
]);

/**
 * @param {Map<string, string>} meanings
 * @returns {import('../../ui/list.js').Column<Named>[]}
 */
function namedColumns(meanings = new Map()) {
  const meaning = (/** @type {string} */ name) =>
    meanings.has(name) && h('span', { class: 'muted' }, meanings.get(name));
  return [
    ['Name', ({ name }) => h('strong', {}, name)],
    ['Description', ({ name, description }) => description ?? meaning(name)],
  ];
}

/** @type {Kind<Role>} */
export const ROLES = {
  noun: 'role',
  about: 'A user’s roles travel in their token. A gateway’s routes can require one.',
  emptyText: 'Add one such as support or cashier, then give it to users or groups.',
  deleteText: 'The users and groups that have this role lose it.',
  id: (role) => role.role_id,
  name: (role) => role.name,
  builtIn: (role) => role.built_in,
  columns: namedColumns(ROLE_MEANINGS),
  fields: (role) => namedFields(role, 'Name', 'support'),
};

/** @type {Kind<Scope>} */
export const SCOPES = {
  noun: 'scope',
  about: 'What a client may ask for. A gateway’s routes can require scopes.',
  emptyText: 'Add one such as payments:read, then give it to the clients that need it.',
  deleteText: 'A scope can be deleted only once no client or resource has it.',
  id: (scope) => scope.scope_id,
  name: (scope) => scope.name,
  builtIn: (scope) => scope.built_in,
  columns: namedColumns(SCOPE_MEANINGS),
  fields: (scope) => namedFields(scope, 'Name', 'payments:read'),
};

/** @type {Kind<Resource>} */
export const RESOURCES = {
  noun: 'resource',
  about: 'Your APIs. A client that has one as its audience gets tokens for it alone.',
  emptyText: 'Add one for each API that checks the audience of a token.',
  deleteText: 'A resource can be deleted only once it is no client’s audience. Its scopes stay.',
  id: (resource) => resource.resource_id,
  name: (resource) => resource.name,
  columns: [...namedColumns(), ['Scopes', (resource) => tags(resource.scopes)]],
  fields: (resource) => [
    namedFields(resource, 'Audience', 'https://payments.example.com'),
    wordsField('scopes', 'Scopes', resource?.scopes ?? [], {
      hint: 'All that its clients may have, with spaces between. Empty allows any.',
      suggest: '/v1/scopes',
    }),
  ],
};

/** @type {Kind<Group>} */
export const GROUPS = {
  noun: 'group',
  about: 'The members of a group have its roles. A group can hold other groups.',
  emptyText: 'Give roles to a whole team at once, or to everyone with your company’s email.',
  deleteText: 'Its members lose the roles that it gave them. Their accounts stay.',
  id: (group) => group.group_id,
  name: (group) => group.name,
  columns: [
    ['Group', (group) => titled(link(href(['access', 'groups', group.group_id]), group.name), group.description)],
    ['Roles', (group) => tags(group.roles)],
    ['Email domains', (group) => tags(group.email_domains)],
  ],
  fields: (group) => [
    textField('name', 'Name', group?.name, { placeholder: 'Support team' }),
    descriptionField(group),
    rolesField(group?.roles ?? []),
    wordsField('email_domains', 'Email domains', group?.email_domains ?? [], {
      optional: true,
      placeholder: 'example.com',
      hint: 'Users join the group when they first verify an email there.',
    }),
  ],
  added: (group) => go(href(['access', 'groups', group.group_id])),
};

/** @type {Kind<Mapping>} */
export const MAPPINGS = {
  noun: 'mapping',
  about: 'A mapping lets a user into a child tenant. The home tenant adds it, and the child gives the roles.',
  emptyText: 'They are for tenants with a parent or children, such as a head office and its branches.',
  deleteText: 'The user loses their access to the child tenant at once.',
  id: (mapping) => mapping.mapping_id,
  name: (mapping) => `the mapping of ${mapping.email ?? mapping.user_id}`,
  columns: [
    ['User', (mapping) => h('strong', {}, mapping.email ?? mapping.user_id)],
    ['Home tenant', (mapping) => code(mapping.home_tenant_id)],
    ['Child tenant', (mapping) => code(mapping.child_tenant_id)],
    ['Roles there', (mapping) => tags(mapping.roles)],
  ],
  fields(mapping) {
    if (!mapping) return [userField('user_id', 'User'), textField('child_tenant_id', 'Child tenant ID', '')];
    const elsewhere = mapping.child_tenant_id !== route().tenant;
    return [
      elsewhere && notice('info', 'These roles are set in the tenant ', code(mapping.child_tenant_id), '.'),
      rolesField(mapping.roles),
    ];
  },
};

/**
 * @param {Named | undefined} item
 * @param {string} label
 * @param {string} placeholder
 */
function namedFields(item, label, placeholder) {
  return [
    !item && textField('name', label, '', { placeholder, hint: 'It cannot be changed later.' }),
    descriptionField(item),
  ];
}

/** @param {Named} [item] */
function descriptionField(item) {
  return textField('description', 'Description', item?.description, { optional: true });
}
