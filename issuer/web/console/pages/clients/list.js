import { labelOf } from '../../format.js';
import { href } from '../../route.js';
import { list } from '../../ui/list.js';
import { heading } from '../../ui/page.js';
import { badge, button, code, link, titled, when } from '../../ui/parts.js';
import { grantChoices, clientButtons, createClient } from './actions.js';

/** @type {import('../../ui/list.js').Column<Client>[]} */
const COLUMNS = [
  ['Client', (client) => titled(link(href(['clients', client.client_id]), client.name), code(client.client_id))],
  ['Grant types', ({ grant_types }) => grantSummary(grant_types)],
  ['Status', (client) => badge(client.status)],
  ['Created', (client) => when(client.created_at)],
];

export function clientsPage() {
  const create = () => createClient(() => clients.restart());
  /** @type {import('../../ui/list.js').List} */
  const clients = list({
    noun: 'clients',
    path: '/v1/clients',
    columns: COLUMNS,
    buttons: (client) => clientButtons(client, () => clients.reload(), 'small'),
    empty: () => ({
      icon: 'clients',
      title: 'No clients yet',
      text: 'Give each backend or app its own client, so that you can replace or revoke one without touching the others.',
      action: button('Create your first client', create),
    }),
  });
  const buttons = button('Generate Credentials', create, { kind: 'primary', icon: 'plus' });
  return [
    heading('Clients', { text: 'The backends and apps that get tokens from Gatepass.', buttons }),
    clients.element,
  ];
}

/** @param {string[]} grants */
function grantSummary([first, ...others]) {
  return labelOf(grantChoices(), first) + (others.length > 0 ? ` +${others.length}` : '');
}
