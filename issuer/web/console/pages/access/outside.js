// The kinds of object under Access that trust another system: providers and upstreams.
import { get, path } from '../../api.js';
import { h } from '../../dom.js';
import { labelOf } from '../../format.js';
import { checkField, groupField, radioField, selectField } from '../../ui/choices.js';
import { closeDialog, openDialog } from '../../ui/dialog.js';
import { secretField, textField, wordsField } from '../../ui/fields.js';
import { moreOptions, shownIf, sideBySide } from '../../ui/form.js';
import { actions, badge, button, code, copyable, titled } from '../../ui/parts.js';

/** @import { Kind } from './collection.js' */

/** @type {Choice[]} */
const PRESETS = [
  ['google', 'Google'],
  ['microsoft', 'Microsoft'],
  ['', 'Another OpenID Connect provider'],
];

/** @type {Choice[]} */
const STRATEGIES = [
  ['jwt', 'Verify a JWT'],
  ['introspection', 'Introspect the token'],
  ['session_check', 'Check a session'],
];

/** @type {Kind<Provider>} */
export const PROVIDERS = {
  noun: 'provider',
  about: 'Each provider is a button on the hosted login.',
  emptyText: 'Let people sign in with Google, Microsoft or your company’s own OpenID Connect server.',
  deleteText: 'Nobody can sign in with it any more. The accounts that used it stay.',
  id: (provider) => provider.provider_id,
  name: (provider) => provider.display_name,
  columns: [
    ['Provider', (provider) => titled(h('strong', {}, provider.display_name), provider.name)],
    ['Issuer', (provider) => code(provider.issuer)],
    ['Status', enabled],
  ],
  async fields(provider) {
    const held = provider?.default_group_id ? await get(path`/v1/groups/${provider.default_group_id}`) : null;
    const preset = selectField('preset', 'Type', provider ? (provider.preset ?? '') : 'google', PRESETS);
    return [
      preset,
      sideBySide(
        !provider &&
          textField('name', 'Name', '', { optional: true, hint: 'For its redirect URI. By default the type.' }),
        textField('display_name', 'Button label', provider?.display_name, { optional: true, omitEmpty: true }),
      ),
      shownIf(
        preset,
        (chosen) => !chosen || Boolean(provider),
        textField('issuer', 'Issuer URL', provider?.issuer, { type: 'url', omitEmpty: true }),
      ),
      textField('client_id', 'Client ID', provider?.client_id, {
        hint: 'From the app that you registered with the provider.',
      }),
      keptSecretField('client_secret', 'Client secret', provider?.has_client_secret),
      provider && copyable('Redirect URI', provider.redirect_uri),
      checkField('enabled', 'Enabled', provider?.enabled ?? true),
      moreOptions(
        wordsField('scopes', 'Scopes', provider?.scopes ?? [], {
          placeholder: 'openid email profile',
          omitEmpty: true,
        }),
        groupField('default_group_id', 'Group for new users', { held, optional: true }),
      ),
    ];
  },
  added(provider) {
    const text = h('p', {}, 'One step is left: in the provider’s own console, allow this redirect URI for your app.');
    const done = actions(button('Done', closeDialog, { kind: 'primary' }));
    openDialog(
      'Provider added',
      h('div', { class: 'stack' }, text, copyable('Redirect URI', provider.redirect_uri), done),
      { wide: true },
    );
  },
};

/** @type {Kind<Upstream>} */
export const UPSTREAMS = {
  noun: 'upstream',
  about: 'Other systems whose tokens or sessions a client can exchange for a Gatepass token.',
  emptyText: 'Add one when users who signed in to a partner’s system should reach your services.',
  deleteText: 'The tokens that came from it end at once. Its users’ accounts stay.',
  id: (upstream) => upstream.upstream_id,
  name: (upstream) => upstream.name,
  columns: [
    ['Upstream', (upstream) => titled(h('strong', {}, upstream.name), labelOf(STRATEGIES, upstream.strategy))],
    ['Address', ({ settings }) => code(settings.url ?? settings.issuer)],
    ['Status', enabled],
  ],
  fields(upstream) {
    const strategy = radioField('strategy', 'How to check a token', upstream?.strategy ?? 'jwt', STRATEGIES);
    return [
      !upstream && [
        textField('name', 'Name', '', { placeholder: 'partner-bank', hint: 'What a token exchange names it by.' }),
        strategy,
      ],
      STRATEGIES.map(([name]) => shownIf(strategy, (chosen) => chosen === name, strategyFields(name, upstream))),
      checkField('enabled', 'Enabled', upstream?.enabled ?? true),
    ];
  },
};

/**
 * @param {string} strategy
 * @param {Upstream} [upstream]
 */
function strategyFields(strategy, upstream) {
  const setting = (/** @type {string} */ name, /** @type {string} */ label, optional = false, placeholder = '') =>
    textField(`settings.${name}`, label, upstream?.settings[name], {
      optional,
      placeholder,
      omitEmpty: optional && !upstream,
    });
  if (strategy === 'jwt') {
    const claims = sideBySide(setting('audience', 'Audience'), setting('user_claim', 'User claim', true, 'sub'));
    return [setting('issuer', 'Issuer'), setting('jwks_url', 'JWKS URL'), claims];
  }
  const secret = keptSecretField('secret', strategy === 'introspection' ? 'Secret' : 'API key', upstream?.has_secret);
  if (strategy === 'introspection') {
    return [
      setting('url', 'Introspection URL'),
      sideBySide(setting('client_id', 'Client ID'), secret),
      setting('audience', 'Audience', true),
    ];
  }
  const reply = [
    setting('user_field', 'User field of the reply', true),
    setting('active_field', 'Active field of the reply', true),
  ];
  return [setting('url', 'Session URL'), sideBySide(setting('header', 'Header for the token', true), secret, reply)];
}

/**
 * @param {string} name
 * @param {string} label
 * @param {boolean} [held]
 */
function keptSecretField(name, label, held) {
  return secretField(name, label, { hint: held && 'Leave it empty to keep the current one.' });
}

/** @param {{ enabled: boolean }} item */
function enabled(item) {
  return badge(item.enabled ? 'enabled' : 'disabled');
}
