import { call, get, path } from '../../api.js';
import { h } from '../../dom.js';
import { outcome } from '../../format.js';
import { go, href, refresh } from '../../route.js';
import { confirmDialog, formDialog, openDialog } from '../../ui/dialog.js';
import { notice, toast } from '../../ui/feedback.js';
import { durationField } from '../../ui/fields.js';
import { list, selectFilter } from '../../ui/list.js';
import { block, heading } from '../../ui/page.js';
import { badge, button, code, copyable, facts, tags, titled, when } from '../../ui/parts.js';
import { revealSigningSecret, webhookFields } from './list.js';

/** @type {import('../../ui/list.js').Column<Delivery>[]} */
const COLUMNS = [
  ['Event', (delivery) => h('strong', {}, delivery.event)],
  ['Status', (delivery) => badge(delivery.status)],
  ['Last answer', (delivery) => titled(outcome(delivery) ?? 'Not sent yet', nextAttempt(delivery))],
  ['Attempts', (delivery) => String(delivery.attempts)],
  ['Created', (delivery) => when(delivery.created_at)],
];

/** @param {string} id */
export async function webhookPage(id) {
  const url = path`/v1/webhooks/${id}`;
  /** @type {Webhook} */
  const webhook = await get(url);
  const replay = async (/** @type {Delivery} */ delivery) => {
    await call('POST', path`/v1/webhook-deliveries/${delivery.delivery_id}/replay`);
    toast('Queued to be sent again');
    deliveries.reload();
  };
  const deliveries = list({
    noun: 'deliveries',
    path: `${url}/deliveries`,
    columns: COLUMNS,
    filters: [
      selectFilter('status', 'Status', [
        ['delivered', 'Delivered'],
        ['pending', 'Pending'],
        ['failed', 'Failed'],
      ]),
    ],
    buttons: (delivery) => [
      button('Details', () => details(delivery), { kind: 'small' }),
      button('Replay', () => replay(delivery), { kind: 'small' }),
    ],
    live: (items) => items.some(({ status }) => status === 'pending'),
    empty: () => ({
      icon: 'webhooks',
      title: 'Nothing sent yet',
      text: 'Each event appears here with your endpoint’s answer, and is kept for 30 days.',
    }),
  });
  return [
    heading(webhook.url, {
      back: ['Webhooks', 'webhooks'],
      badge: badge(webhook.status),
      text: tags(webhook.events),
      buttons: buttons(webhook, url),
    }),
    webhook.status === 'disabled' &&
      notice('warn', 'Nothing is queued for this endpoint until you enable it. An answer of 410 also disables it.'),
    block('Deliveries', null, deliveries.element),
  ];
}

/**
 * @param {Webhook} webhook
 * @param {string} url
 */
function buttons(webhook, url) {
  const change = async (/** @type {Values} */ changes, message = 'Saved') => {
    await call('PATCH', url, changes);
    toast(message);
    refresh();
  };
  const edit = () =>
    formDialog('Edit the endpoint', webhookFields(webhook), { label: 'Save', changesOnly: true, submit: change });
  const disable = () =>
    confirmDialog(
      'Disable the endpoint',
      'Its pending deliveries are given up, and no events are queued until you enable it.',
      { label: 'Disable', submit: () => change({ status: 'disabled' }, 'Endpoint disabled') },
    );
  const regenerate = () =>
    confirmDialog(
      'Regenerate the signing secret',
      'Your endpoint will refuse deliveries until it has the new secret, unless the old one goes on signing for a while.',
      {
        label: 'Regenerate',
        fields: durationField('overlap', 'Overlap', null, { optional: true, hint: 'How long both secrets sign.' }),
        submit: async (values) =>
          revealSigningSecret('Secret regenerated', (await call('POST', `${url}/regenerate`, values)).secret),
      },
    );
  const remove = () =>
    confirmDialog('Delete the endpoint', 'Its delivery log goes with it. This cannot be undone.', {
      label: 'Delete',
      async submit() {
        await call('DELETE', url);
        toast('Endpoint deleted');
        go(href(['webhooks']));
      },
    });
  return [
    button('Edit', edit),
    button('Regenerate Secret', regenerate),
    webhook.status === 'active'
      ? button('Disable', disable)
      : button('Enable', () => change({ status: 'active' }, 'Endpoint enabled')),
    button('Delete', remove, { kind: 'danger' }),
  ];
}

/** @param {Delivery} delivery */
function nextAttempt({ status, attempts, next_attempt_at }) {
  return status === 'pending' && attempts > 0 && ['Next attempt ', when(next_attempt_at)];
}

/** @param {Delivery} delivery */
function details(delivery) {
  const summary = facts(
    ['Status', badge(delivery.status)],
    ['Last answer', outcome(delivery)],
    ['Last attempt', when(delivery.last_attempt_at)],
    ['webhook-id', code(delivery.delivery_id)],
  );
  openDialog(
    delivery.event,
    h('div', { class: 'stack' }, summary, copyable('Payload', JSON.stringify(delivery.payload, null, 2))),
    { wide: true },
  );
}
