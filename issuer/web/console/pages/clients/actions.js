// Creating a client, regenerating its secret and revoking it.
import { call, currentTenant, path } from '../../api.js';
import { h } from '../../dom.js';
import { duration, shellQuoted } from '../../format.js';
import { ISSUER, session } from '../../session.js';
import { checkField, checksField, radioField } from '../../ui/choices.js';
import { confirmDialog, formDialog, secretDialog } from '../../ui/dialog.js';
import { notice, toast } from '../../ui/feedback.js';
import { linesField, textField, timeField, wordsField } from '../../ui/fields.js';
import { moreOptions, shownIf } from '../../ui/form.js';
import { button, copyable } from '../../ui/parts.js';

/** The grants that the issuer has. @returns {Choice[]} */
export function grantChoices() {
  return session.grant_types.map(({ grant_type, label, hint }) => [grant_type, label, hint]);
}

/** @type {Choice[]} */
const KINDS = [
  ['backend', 'Backend', 'Acts as itself, and can manage your users'],
  ['web', 'Web app', 'Its server signs users in'],
  ['public', 'Browser or phone app', 'Signs users in, with no secret'],
  ['device', 'TV or command line', 'Shows a code to sign in with'],
  ['other', 'Something else', 'You choose the grant types'],
];

/** All that each kind may do. @type {Record<string, { grant_types: string[], public: boolean }>} */
const KIND_SETTINGS = {
  backend: { grant_types: ['client_credentials'], public: false },
  web: { grant_types: ['authorization_code', 'refresh_token'], public: false },
  public: { grant_types: ['authorization_code', 'refresh_token'], public: true },
  device: { grant_types: ['urn:ietf:params:oauth:grant-type:device_code', 'refresh_token'], public: true },
};

/** @param {() => unknown} changed Runs once the secret has been dismissed. */
export function createClient(changed) {
  const kind = radioField('kind', 'Kind of app', 'backend', KINDS);
  const grants = checksField('grant_types', 'Grant types', [], grantChoices());
  const redirects = (/** @type {string[]} */ chosen = []) => chosen.includes('authorization_code');
  const fields = [
    textField('name', 'Client name', '', { placeholder: 'Wallet Backend' }),
    kind,
    shownIf(kind, (chosen) => redirects(KIND_SETTINGS[chosen]?.grant_types), redirectUrisField([])),
    shownIf(
      kind,
      (chosen) => chosen === 'other',
      grants,
      shownIf(grants, redirects, redirectUrisField([])),
      checkField('public', 'Public client', false, 'A phone or browser app, which cannot keep a secret and gets none.'),
    ),
    moreOptions(
      scopesField([]),
      textField('client_id', 'Client ID', '', {
        optional: true,
        omitEmpty: true,
        hint: 'Generated, unless an app already has one.',
      }),
      externalField(false),
    ),
  ];
  formDialog('Generate Credentials', fields, {
    label: 'Create',
    async submit({ kind, ...values }) {
      const created = await call('POST', '/v1/clients', { ...values, ...KIND_SETTINGS[String(kind)] });
      if (created.client_secret) return reveal('Client created', created, created.client_secret, changed);
      toast('Client created');
      changed();
    },
  });
}

/**
 * @param {Client} client
 * @param {() => unknown} changed
 * @param {string} size
 */
export function clientButtons(client, changed, size = '') {
  if (client.status !== 'active' || client.source === 'settings') return null;
  return [
    !client.public && button('Regenerate Secret', () => regenerate(client, changed), { kind: size }),
    button('Revoke', () => revoke(client, changed), { kind: `danger ${size}` }),
  ];
}

/** @param {string[]} scopes */
export function scopesField(scopes) {
  const hint = 'All that it may ask for, with spaces between. The scope admin makes it an administrator.';
  return wordsField('scopes', 'Scopes', scopes, { hint, suggest: '/v1/scopes' });
}

/** @param {string[]} uris */
export function redirectUrisField(uris) {
  const hint = 'Where users return after signing in, one on each line.';
  return linesField('redirect_uris', 'Redirect URIs', uris, { hint, placeholder: 'https://app.example.com/callback' });
}

/** @param {boolean} external */
export function externalField(external) {
  return checkField('external', 'Belongs to a partner', external, 'It gets tokens, but cannot manage your users.');
}

/**
 * @param {Client} client
 * @param {() => unknown} changed
 */
function regenerate(client, changed) {
  const question =
    'This will invalidate the current secret immediately. Any service using it will lose access. Continue?';
  confirmDialog(`Regenerate the secret of ${client.name}`, question, {
    label: 'Confirm',
    fields:
      client.secret_expires_at &&
      timeField('secret_expires_at', 'Expiry of the new secret', null, {
        optional: true,
        hint: 'The current secret has one. Empty means never.',
      }),
    async submit(values) {
      const { client_secret } = await call('POST', path`/v1/clients/${client.client_id}/regenerate`, values);
      reveal('Secret regenerated', client, client_secret, changed);
    },
  });
}

/**
 * @param {Client} client
 * @param {() => unknown} changed
 */
async function revoke(client, changed) {
  const question =
    'This will permanently revoke this client. New token requests will be rejected. Existing tokens expire within 1 hour. Continue?';
  const tenant = await currentTenant();
  const lives = client.grant_types.map((grant) =>
    grant === 'client_credentials' ? tenant.client_token_ttl : tenant.access_token_ttl,
  );
  const longest = client.access_token_ttl ?? Math.max(...lives);
  confirmDialog(`Revoke ${client.name}`, question, {
    label: 'Confirm',
    fields: [
      longest > 3600 && notice('warn', `This client is an exception: its tokens live for up to ${duration(longest)}.`),
      checkField('revoke_tokens', 'End its existing tokens now', false, 'Choose this if the secret has leaked.'),
    ],
    async submit({ revoke_tokens }) {
      await call('DELETE', path`/v1/clients/${client.client_id}`, undefined, { revoke_tokens: Boolean(revoke_tokens) });
      toast('Client revoked');
      changed();
    },
  });
}

/**
 * @param {string} title
 * @param {Client} client
 * @param {string} secret
 * @param {() => unknown} dismissed
 */
function reveal(title, { client_id, grant_types }, secret, dismissed) {
  const command = `curl ${ISSUER}/v1/auth/token -d grant_type=client_credentials \\\n  -u ${shellQuoted(`${client_id}:${secret}`)}`;
  secretDialog(
    title,
    'Copy the secret now. It is shown only once, and Gatepass keeps only its hash.',
    copyable('Client ID', client_id),
    copyable('Client secret', secret),
    grant_types.includes('client_credentials') &&
      h('details', {}, h('summary', {}, 'Try it'), copyable('Get a token', command)),
  ).addEventListener('close', dismissed);
}
