import { ApiError, call, path } from '../../api.js';
import { h } from '../../dom.js';
import { count } from '../../format.js';
import { go, href } from '../../route.js';
import { session } from '../../session.js';
import { confirmDialog, formDialog } from '../../ui/dialog.js';
import { toast } from '../../ui/feedback.js';
import { linesField, textField } from '../../ui/fields.js';
import { moreOptions } from '../../ui/form.js';
import { list } from '../../ui/list.js';
import { heading, intro, tabs } from '../../ui/page.js';
import { badge, button, code, link, tags, titled, when } from '../../ui/parts.js';
import { authorities, keys } from './keys.js';

/** @type {import('../../ui/list.js').Column<Tenant>[]} */
const TENANT_COLUMNS = [
  ['Tenant', (tenant) => titled(link(href(['overview'], {}, tenant.tenant_id), tenant.name), code(tenant.tenant_id))],
  ['Parent', (tenant) => code(tenant.parent_id)],
  ['Hosts', (tenant) => tags(tenant.hosts)],
  ['Status', (tenant) => badge(tenant.status)],
  ['Created', (tenant) => when(tenant.created_at)],
];

/** @type {import('../../ui/list.js').Column<Gateway>[]} */
const GATEWAY_COLUMNS = [
  ['Gateway', (gateway) => titled(h('strong', {}, gateway.name || gateway.client_id), gateway.user_agent)],
  [
    'Revocations',
    ({ behind }) =>
      behind === 0 ? badge('current', 'Up to date') : badge('behind', `${count(behind, 'change')} behind`),
  ],
  ['Last message', (gateway) => when(gateway.sent_at) ?? 'Still connecting'],
  ['Address', (gateway) => code(gateway.address)],
  ['Connected', (gateway) => when(gateway.connected_at)],
];

export async function platformPage() {
  if (!session.platform) throw new ApiError(403, 'forbidden', 'this page is for platform administrators');
  return [
    heading('Platform', { text: 'What all tenants share.' }),
    await tabs(
      ['tenants', 'Tenants', tenants],
      ['keys', 'Signing keys', keys],
      ['cas', 'Device CAs', authorities],
      ['gateways', 'Gateways', gateways],
    ),
  ];
}

export function createTenant() {
  const fields = [
    textField('tenant_id', 'Tenant ID', '', {
      placeholder: 'acme',
      hint: 'It appears in tokens and paths, and cannot be changed later.',
    }),
    textField('name', 'Name', '', { optional: true, omitEmpty: true, placeholder: 'Acme' }),
    moreOptions(placementFields()),
  ];
  formDialog('New tenant', fields, {
    label: 'Create',
    async submit(values) {
      const { tenant_id } = await call('POST', '/v1/tenants', values);
      toast('Tenant created');
      go(href(['overview'], {}, tenant_id));
    },
  });
}

function tenants() {
  const change = async (/** @type {Tenant} */ tenant, /** @type {Values} */ changes, message = 'Saved') => {
    await call('PATCH', path`/v1/tenants/${tenant.tenant_id}`, changes);
    toast(message);
    all.reload();
  };
  const edit = (/** @type {Tenant} */ tenant) =>
    formDialog(`Edit ${tenant.name}`, [textField('name', 'Name', tenant.name), placementFields(tenant)], {
      label: 'Save',
      changesOnly: true,
      submit: (changes) => change(tenant, changes),
    });
  const disable = (/** @type {Tenant} */ tenant) =>
    confirmDialog(
      `Disable ${tenant.name}`,
      'Every gateway refuses its tokens and devices at once, and nobody can sign in to it. Its data stays.',
      { label: 'Disable', submit: () => change(tenant, { status: 'disabled' }, 'Tenant disabled') },
    );
  const all = list({
    noun: 'tenants',
    path: '/v1/tenants',
    columns: TENANT_COLUMNS,
    buttons: (tenant) => [
      button('Edit', () => edit(tenant), { kind: 'small' }),
      tenant.status === 'active'
        ? tenant.tenant_id !== 'system' && button('Disable', () => disable(tenant), { kind: 'small danger' })
        : button('Enable', () => change(tenant, { status: 'active' }, 'Tenant enabled'), { kind: 'small' }),
    ],
    empty: () => ({ icon: 'platform', title: 'No tenants yet', text: 'Create one for each product or customer.' }),
  });
  return [
    intro(
      'Each tenant has its own users, clients and devices.',
      button('New tenant', createTenant, { kind: 'primary', icon: 'plus' }),
    ),
    all.element,
  ];
}

/** @param {Tenant} [tenant] */
function placementFields(tenant) {
  return [
    textField('parent_id', 'Parent tenant ID', tenant?.parent_id, {
      optional: true,
      hint: 'A parent can let its users into this tenant.',
    }),
    linesField('hosts', 'Hosts', tenant?.hosts ?? [], {
      optional: true,
      hint: 'Host names of the issuer that stand for this tenant, one on each line.',
    }),
  ];
}

function gateways() {
  const connected = list({
    noun: 'gateways',
    path: '/v1/gateways',
    columns: GATEWAY_COLUMNS,
    searchIn: (gateway) => [gateway.name, gateway.client_id, gateway.address, gateway.user_agent],
    live: () => true,
    empty: () => ({
      icon: 'platform',
      title: 'No gateway is connected',
      text: [
        'Start one with ',
        code('gatepass extauthz'),
        ', and a client of the system tenant that has the scope ',
        code('gateway'),
        '.',
      ],
    }),
  });
  return [
    intro('The gateways that follow keys and revocations right now. The list updates by itself.'),
    connected.element,
  ];
}
