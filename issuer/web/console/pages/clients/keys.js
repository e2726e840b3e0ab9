// A client's API keys.
import { call, path } from '../../api.js';
import { confirmDialog, formDialog, secretDialog } from '../../ui/dialog.js';
import { toast } from '../../ui/feedback.js';
import { textField, timeField } from '../../ui/fields.js';
import { list } from '../../ui/list.js';
import { block } from '../../ui/page.js';
import { badge, button, code, copyable, titled, when } from '../../ui/parts.js';

/** @type {import('../../ui/list.js').Column<ApiKey>[]} */
const COLUMNS = [
  ['Key', (key) => titled(key.name ?? 'Unnamed', code(key.key_id))],
  ['Status', (key) => badge(key.status)],
  ['Expires', (key) => when(key.expires_at) ?? 'Never'],
  ['Created', (key) => when(key.created_at)],
];

/** @param {Client} client */
export function apiKeys({ client_id }) {
  const url = path`/v1/clients/${client_id}/keys`;
  /** @type {import('../../ui/list.js').List} */
  const keys = list({
    noun: 'API keys',
    path: url,
    aside: true,
    columns: COLUMNS,
    buttons: (key) => button('Revoke key', () => revoke(url, key, keys.reload), { kind: 'danger small' }),
    empty: () => ({
      icon: 'clients',
      title: 'No API keys',
      text: 'A partner that cannot do OAuth sends one to your API in place of a token.',
    }),
  });
  const opener = button('Create API key', () => create(url, keys.restart));
  return block('API keys', opener, keys.element);
}

/**
 * @param {string} url
 * @param {() => unknown} changed
 */
function create(url, changed) {
  const fields = [
    textField('name', 'Key name', '', { optional: true, placeholder: 'Production' }),
    timeField('expires_at', 'Expiry', null, { optional: true, hint: 'Empty means never.' }),
  ];
  formDialog('Create an API key', fields, {
    label: 'Create',
    async submit(values) {
      const { key } = await call('POST', url, values);
      const warning = 'Copy the key now. It is shown only once, and Gatepass keeps only its hash.';
      secretDialog('API key created', warning, copyable('API key', key));
      changed();
    },
  });
}

/**
 * @param {string} url
 * @param {ApiKey} key
 * @param {() => unknown} changed
 */
function revoke(url, { key_id, name }, changed) {
  confirmDialog(`Revoke ${name ?? key_id}`, 'Every gateway refuses this key at once. This cannot be undone.', {
    label: 'Revoke',
    async submit() {
      await call('DELETE', url + path`/${key_id}`);
      toast('API key revoked');
      changed();
    },
  });
}
