import { call, get } from '../../api.js';
import { href } from '../../route.js';
import { checksField } from '../../ui/choices.js';
import { formDialog, secretDialog } from '../../ui/dialog.js';
import { textField } from '../../ui/fields.js';
import { list } from '../../ui/list.js';
import { heading } from '../../ui/page.js';
import { badge, button, copyable, link, tags, when } from '../../ui/parts.js';

/** @type {Choice[]} */
const EVENTS = [
  ['user.created', 'user.created', 'Someone gets an account'],
  ['user.identity_linked', 'user.identity_linked', 'A user adds a way to sign in'],
  ['device.paired', 'device.paired', 'A device joins the fleet'],
  ['device.revoked', 'device.revoked', 'A device is revoked'],
];

/**
 * @param {string[]} failing The IDs of those whose latest attempt failed.
 * @returns {import('../../ui/list.js').Column<Webhook>[]}
 */
const columns = (failing) => [
  ['Endpoint', (webhook) => link(href(['webhooks', webhook.webhook_id]), webhook.url)],
  ['Events', (webhook) => tags(webhook.events)],
  [
    'Status',
    ({ status, webhook_id }) =>
      status === 'active' && failing.includes(webhook_id) ? badge('failed', 'Failing') : badge(status),
  ],
  ['Created', (webhook) => when(webhook.created_at)],
];

export async function webhooksPage() {
  /** @type {Overview} */
  const { failing_webhooks } = await get('/v1/overview', { days: '1' });
  const add = () => addWebhook(() => webhooks.restart());
  /** @type {import('../../ui/list.js').List} */
  const webhooks = list({
    noun: 'endpoints',
    path: '/v1/webhooks',
    columns: columns(failing_webhooks.map(({ webhook_id }) => webhook_id)),
    empty: () => ({
      icon: 'webhooks',
      title: 'No endpoints yet',
      text: 'Add one, and Gatepass tells your backend when a user signs up or a device is paired.',
      action: button('Add your first endpoint', add),
    }),
  });
  const buttons = button('Add an endpoint', add, { kind: 'primary', icon: 'plus' });
  return [
    heading('Webhooks', { text: 'Signed events for your backends, retried when they fail.', buttons }),
    webhooks.element,
  ];
}

/** @param {() => unknown} changed */
export function addWebhook(changed) {
  formDialog('Add an endpoint', webhookFields(), {
    label: 'Add',
    async submit(values) {
      const { secret } = await call('POST', '/v1/webhooks', values);
      revealSigningSecret('Endpoint added', secret).addEventListener('close', changed);
    },
  });
}

/** @param {Webhook} [webhook] */
export function webhookFields(webhook) {
  return [
    textField('url', 'Endpoint URL', webhook?.url, { type: 'url', placeholder: 'https://example.com/hooks/gatepass' }),
    checksField('events', 'Events', webhook?.events ?? [], EVENTS),
  ];
}

/**
 * @param {string} title
 * @param {string} secret
 */
export function revealSigningSecret(title, secret) {
  const warning =
    'Copy the secret now. It is shown only once. Any Standard Webhooks library verifies deliveries with it.';
  return secretDialog(title, warning, copyable('Signing secret', secret));
}
