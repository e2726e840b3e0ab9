import { call, currentTenant, path } from '../api.js';
import { checkField, checksField } from '../ui/choices.js';
import { durationField, linesField, numberField, textField, wordsField } from '../ui/fields.js';
import { editor, shownIf, sideBySide } from '../ui/form.js';
import { heading, section } from '../ui/page.js';
import { copyable } from '../ui/parts.js';
import { showTenantName } from '../ui/shell.js';
import { DEVICE_TYPES } from './devices/actions.js';

/** @type {Choice[]} */
const METHODS = [
  ['password', 'Password', 'With an email or a username'],
  ['otp', 'One-time code', 'Sent by SMS'],
  ['google', 'Google', 'From your own app'],
  ['apple', 'Apple', 'From your own app'],
];

/** @type {Choice[]} */
const TOKEN_CLAIMS = [
  ['kyc_status', 'KYC status', 'kyc_status'],
  ['consent_status', 'Consent', 'consent_status'],
  ['palm_enrolled', 'Palm enrolled', 'palm_enrolled'],
  ['attributes', 'Attributes', 'attributes'],
];

export async function settingsPage() {
  const tenant = await currentTenant();
  const save = async (/** @type {Values} */ changes) =>
    showTenantName((await call('PATCH', path`/v1/tenants/${tenant.tenant_id}`, changes)).name);
  const name = textField('name', 'Name', tenant.name);
  return [
    heading('Settings', { text: 'They apply to this tenant alone.' }),
    section(
      'Tenant',
      'Users see the name on the login page and in messages.',
      copyable('Tenant ID', tenant.tenant_id),
      editor(name, save),
    ),
    section('Sign-in methods', 'How users prove who they are.', editor(signIn(tenant), save)),
    section('Password policy', 'For new passwords. Existing ones keep working.', editor(passwords(tenant), save)),
    section(
      'Audit',
      'Changes to administrators, keys and the tenant are always recorded.',
      editor(audit(tenant), save),
    ),
    section(
      'Token lifetimes',
      'For tokens issued from now on. A client can have its own.',
      editor(lifetimes(tenant), save),
    ),
    section(
      'Token claims',
      'What a gateway’s rules can read of a user. Removing one ends the tenant’s current access tokens.',
      editor(checksField('token_claims', 'In users’ access tokens', tenant.token_claims, TOKEN_CLAIMS), save),
    ),
    section(
      'Certificate lifetimes',
      'Devices renew by themselves, at two thirds of the lifetime.',
      editor(certificates(tenant), save),
    ),
    section(
      'Integrations',
      'Your own pages and services that take part in signing in.',
      editor(integrations(tenant), save),
    ),
  ];
}

/** @param {Tenant} tenant */
function signIn(tenant) {
  const methods = checksField('auth_methods', 'Methods', tenant.auth_methods, METHODS);
  const using = (/** @type {string} */ method, /** @type {Child} */ fields) =>
    shownIf(methods, (chosen) => chosen.includes(method), fields);
  const phones = sideBySide(
    textField('phone_region', 'Default country', tenant.phone_region, {
      optional: true,
      placeholder: 'SA',
      hint: 'For numbers with no country code.',
    }),
    wordsField('phone_countries', 'Allowed countries', tenant.phone_countries, {
      optional: true,
      placeholder: 'All',
      hint: 'Where codes may be sent.',
    }),
  );
  return [
    methods,
    using('otp', phones),
    using(
      'google',
      linesField('google_client_ids', 'Google client IDs', tenant.google_client_ids, { hint: 'One on each line.' }),
    ),
    using(
      'apple',
      linesField('apple_client_ids', 'Apple client IDs', tenant.apple_client_ids, { hint: 'One on each line.' }),
    ),
    checkField('allow_signup', 'Allow sign-ups', tenant.allow_signup, 'Someone with no account may make one.'),
    checkField(
      'require_verified_email',
      'Require a verified email',
      tenant.require_verified_email,
      'A password works only once the email is verified.',
    ),
    checkField(
      'require_second_factor',
      'Require a second factor of administrators',
      tenant.require_second_factor,
      'Those who have none set one up at their next sign-in.',
    ),
  ];
}

/** @param {Tenant} tenant */
function passwords({ password_policy }) {
  return [
    numberField('password_policy.min_length', 'Minimum length', password_policy.min_length),
    checkField('password_policy.refuse_common', 'Refuse common passwords', password_policy.refuse_common),
  ];
}

/** @param {Tenant} tenant */
function audit(tenant) {
  return [
    checkField('audit_enabled', 'Record sign-ins and changes', tenant.audit_enabled),
    numberField('audit_retention_days', 'Retention in days', tenant.audit_retention_days, {
      hint: 'Older events are deleted. Empty keeps them for ever.',
    }),
  ];
}

/** @param {Tenant} tenant */
function lifetimes(tenant) {
  return sideBySide(
    durationField('access_token_ttl', 'User access token', tenant.access_token_ttl),
    durationField('refresh_token_ttl', 'Refresh token', tenant.refresh_token_ttl),
    durationField('client_token_ttl', 'Client token', tenant.client_token_ttl),
    durationField('device_token_ttl', 'Device token', tenant.device_token_ttl),
    durationField('browser_session_ttl', 'Browser session', tenant.browser_session_ttl),
  );
}

/** @param {Tenant} tenant */
function certificates(tenant) {
  return sideBySide(
    DEVICE_TYPES.map(([type, label]) => durationField(`certificate_ttl.${type}`, label, tenant.certificate_ttl[type])),
    durationField('recovery_window', 'Recovery window', tenant.recovery_window, {
      hint: 'How long an expired device may still renew.',
    }),
  );
}

/** @param {Tenant} tenant */
function integrations(tenant) {
  const url = (/** @type {string} */ hint) => ({ type: 'url', optional: true, hint });
  return [
    textField('login_url', 'Login URL', tenant.login_url, url('Your own page, in place of the hosted login.')),
    textField(
      'register_url',
      'Registration URL',
      tenant.register_url,
      url('Your own page, in place of the hosted sign-up.'),
    ),
    textField(
      'verifier_url',
      'Verifier URL',
      tenant.verifier_url,
      url('Where users go when a client requires verification.'),
    ),
    wordsField('assertion_audiences', 'Assertion audiences', tenant.assertion_audiences, {
      optional: true,
      hint: 'The services that your backends may get identity assertions for.',
    }),
  ];
}
