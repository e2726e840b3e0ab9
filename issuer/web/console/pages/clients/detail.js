import { call, get, path } from '../../api.js';
import { h } from '../../dom.js';
import { labelOf } from '../../format.js';
import { href, refresh, route } from '../../route.js';
import { checkField, checksField, selectField } from '../../ui/choices.js';
import { notice } from '../../ui/feedback.js';
import { durationField, linesField, textField, timeField } from '../../ui/fields.js';
import { editor, sideBySide } from '../../ui/form.js';
import { nameOf } from '../../ui/names.js';
import { heading, retitle, section } from '../../ui/page.js';
import { badge, copyable, facts, link, tags, when } from '../../ui/parts.js';
import { grantChoices, clientButtons, externalField, redirectUrisField, scopesField } from './actions.js';
import { apiKeys } from './keys.js';

/** @type {Record<string, string>} */
const SOURCES = { api: 'An administrator', settings: 'The settings file', registration: 'Dynamic registration' };

/** @param {string} id */
export async function clientPage(id) {
  const url = path`/v1/clients/${id}`;
  /** @type {Client} */
  const client = await get(url);
  const save = async (/** @type {Values} */ changes) =>
    retitle(Object.assign(client, await call('PATCH', url, changes)).name);
  const declared = client.source === 'settings';
  const edit = (/** @type {Child} */ fields) =>
    declared ? h('fieldset', { class: 'stack', disabled: true }, fields) : editor(fields, save);
  const active = client.status === 'active';
  return [
    heading(client.name, {
      back: ['Clients', 'clients'],
      badge: badge(client.status),
      buttons: clientButtons(client, refresh),
    }),
    declared && notice('info', 'This client comes from the issuer’s settings file. Change it there.'),
    section(
      'Credentials',
      'A lost secret cannot be shown again. Regenerate it.',
      copyable('Client ID', client.client_id),
      summary(client),
    ),
    active && [
      section('Permissions', 'How it gets tokens, and what they may hold.', edit(permissions(client))),
      section('Hosted login', 'For apps that send users to Gatepass to sign in.', edit(hostedLogin(client))),
      section('Tokens', 'What is left empty follows the tenant’s settings.', edit(tokens(client))),
      section(
        'Restrictions',
        'They apply to every grant. Tightening them ends the tokens that it holds.',
        edit(restrictions(client)),
      ),
      !declared && !client.public && apiKeys(client),
    ],
  ];
}

/** @param {Client} client */
function summary(client) {
  const revoked = client.status !== 'active';
  return facts(
    ['Type', client.public ? 'Public, with no secret' : 'Confidential'],
    ['Created', when(client.created_at)],
    ['Created by', nameOf(client.created_by) ?? SOURCES[client.source]],
    !client.public && ['Secret regenerated', when(client.last_rotated_at) ?? 'Never'],
    revoked && ['Revoked', when(client.revoked_at)],
    revoked && ['Grant types', tags(client.grant_types.map((grant) => labelOf(grantChoices(), grant)))],
    revoked && ['Scopes', tags(client.scopes)],
    ['History', link(href(['audit'], { client_id: client.client_id }), 'Audit events')],
  );
}

/** @param {Client} client */
function permissions(client) {
  return [
    textField('name', 'Client name', client.name),
    checksField('grant_types', 'Grant types', client.grant_types, grantChoices()),
    scopesField(client.scopes),
    externalField(client.external),
    route().tenant === 'system' &&
      checkField('cross_tenant', 'Cross-tenant', client.cross_tenant, 'Its own tokens pass every tenant’s check.'),
  ];
}

/** @param {Client} client */
function hostedLogin(client) {
  return [
    redirectUrisField(client.redirect_uris),
    linesField('post_logout_redirect_uris', 'Sign-out redirect URIs', client.post_logout_redirect_uris),
    linesField('allowed_origins', 'Allowed origins', client.allowed_origins, {
      hint: 'Sites whose scripts may call the issuer as this client.',
    }),
    checkField('require_consent', 'Ask users for consent', client.require_consent),
    checkField('require_verification', 'Send users to the tenant’s verifier', client.require_verification),
    checkField(
      'idempotent_code_exchange',
      'Let it repeat a code exchange',
      client.idempotent_code_exchange,
      'A retry gets the same token.',
    ),
  ];
}

/** @param {Client} client */
function tokens(client) {
  /** @type {Choice[]} */
  const algorithms = [
    ['', 'The issuer’s default'],
    ['RS256', 'RS256'],
    ['ES256', 'ES256'],
    ['EdDSA', 'EdDSA'],
  ];
  return [
    sideBySide(
      durationField('access_token_ttl', 'Access token lifetime', client.access_token_ttl, { placeholder: 'Default' }),
      durationField('refresh_token_ttl', 'Refresh token lifetime', client.refresh_token_ttl, {
        placeholder: 'Default',
      }),
      selectField('token_format', 'Format', client.token_format, [
        ['jwt', 'JWT'],
        ['opaque', 'Opaque'],
      ]),
      selectField('algorithm', 'Algorithm', client.algorithm, algorithms),
    ),
    textField('audience', 'Audience', client.audience, {
      optional: true,
      hint: 'The aud claim of its access tokens: one of the resources under Access.',
    }),
    checkField(
      'reuse_refresh_tokens',
      'Reuse refresh tokens',
      client.reuse_refresh_tokens,
      'Otherwise each refresh replaces the token.',
    ),
  ];
}

/** @param {Client} client */
function restrictions(client) {
  return [
    linesField('allowed_addresses', 'Allowed addresses', client.allowed_addresses, {
      placeholder: '203.0.113.0/24',
      hint: 'Addresses or ranges, one on each line. Empty allows all.',
    }),
    linesField('certificates', 'Client certificates', client.certificates, {
      hint: 'SHA-256 thumbprints, one on each line, or PEM.',
    }),
    checkField('certificate_bound_tokens', 'Bind its tokens to its certificate', client.certificate_bound_tokens),
    !client.public && timeField('secret_expires_at', 'Secret expiry', client.secret_expires_at, { optional: true }),
  ];
}
