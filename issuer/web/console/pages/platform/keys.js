// The Platform page's tabs for signing keys and device CAs.
import { call, path } from '../../api.js';
import { h, saveFile } from '../../dom.js';
import { confirmDialog, formDialog } from '../../ui/dialog.js';
import { notice, toast } from '../../ui/feedback.js';
import { durationField } from '../../ui/fields.js';
import { list } from '../../ui/list.js';
import { intro } from '../../ui/page.js';
import { badge, button, code, titled, when } from '../../ui/parts.js';

/** @type {import('../../ui/list.js').Column<SigningKey>[]} */
const KEY_COLUMNS = [
  ['Key ID', (key) => code(key.kid)],
  ['Algorithm', (key) => key.algorithm],
  ['Status', (key) => badge(key.status)],
  ['Signs from', (key) => when(key.signs_from)],
];

/** @type {import('../../ui/list.js').Column<Authority>[]} */
const AUTHORITY_COLUMNS = [
  [
    'Authority',
    (authority) => titled(h('strong', {}, authority.root ? 'Intermediate' : 'Root'), code(authority.fingerprint)),
  ],
  ['Status', (authority) => badge(authority.status)],
  ['Signs from', (authority) => when(authority.signs_from)],
  ['Expiry', (authority) => when(authority.expires_at)],
];

export function keys() {
  const revoke = (/** @type {SigningKey} */ key) =>
    confirmDialog(
      'Revoke the key',
      'Every token that it signed ends at once, in all tenants. If it is signing, a new key takes over. Do this only if it has leaked.',
      {
        label: 'Revoke',
        fields: code(key.kid),
        async submit() {
          await call('DELETE', path`/v1/keys/${key.kid}`);
          toast('Key revoked');
          all.reload();
        },
      },
    );
  const all = list({
    noun: 'keys',
    path: '/v1/keys',
    columns: KEY_COLUMNS,
    searchIn: (key) => [key.kid, key.algorithm, key.status],
    buttons: (key) => button('Revoke', () => revoke(key), { kind: 'small danger' }),
    empty: () => ({ icon: 'clients', title: 'No keys', text: 'Rotate to make one.' }),
  });
  const rotate = rotation(
    'signing key',
    '/v1/keys/rotate',
    'The old one stays until its last token has expired.',
    all.restart,
  );
  return [intro('They sign the tokens of all tenants. A rotation logs nobody out.', rotate), all.element];
}

export function authorities() {
  const download = (/** @type {Authority} */ { fingerprint, certificate }) =>
    saveFile(`ca-${fingerprint.slice(0, 12)}.pem`, new Blob([certificate]));
  const all = list({
    noun: 'CAs',
    path: '/v1/ca',
    columns: AUTHORITY_COLUMNS,
    searchIn: (authority) => [authority.fingerprint, authority.status, authority.root ? 'intermediate' : 'root'],
    buttons: (authority) => button('Download', () => download(authority), { kind: 'small' }),
    empty: () => ({ icon: 'access', title: 'No CAs', text: 'The issuer makes one when it first starts.' }),
  });
  const rotate = rotation('intermediate', '/v1/ca/rotate', 'The old one is trusted until it expires.', all.restart);
  return [intro('Devices trust the root, and an intermediate signs their certificates.', rotate), all.element];
}

/**
 * @param {string} noun
 * @param {string} url
 * @param {string} afterwards
 * @param {() => unknown} changed
 */
function rotation(noun, url, afterwards, changed) {
  const fields = () => [
    notice(
      'info',
      `A new ${noun} is published at once, and signs after a delay, so that everyone has it by then. ${afterwards}`,
    ),
    durationField('signs_in', 'Delay', null, { optional: true, placeholder: 'Default' }),
  ];
  const submit = async (/** @type {Values} */ values) => {
    await call('POST', url, values);
    toast(`New ${noun} published`);
    changed();
  };
  return button(`Rotate the ${noun}`, () => formDialog(`Rotate the ${noun}`, fields(), { label: 'Rotate', submit }), {
    kind: 'primary',
  });
}
