import { h } from '../../dom.js';
import { labelOf } from '../../format.js';
import { href } from '../../route.js';
import { list, selectFilter } from '../../ui/list.js';
import { heading, tabs } from '../../ui/page.js';
import { badge, button, link, titled, when } from '../../ui/parts.js';
import { DEVICE_COLUMNS, DEVICE_TYPES, deviceButtons, subtitle } from './actions.js';
import { cancelPairing, enterCode, pairDevice } from './pairing.js';

/** @type {import('../../ui/list.js').Column<Pairing>[]} */
const PAIRING_COLUMNS = [
  ['For', (pairing) => titled(pairing.name ?? labelOf(DEVICE_TYPES, pairing.device_type), subtitle(pairing))],
  ['Site', (pairing) => pairing.site],
  ['Status', (pairing) => badge(pairing.status)],
  ['Devices paired', pairedDevices],
  ['Expiry', (pairing) => ['open', 'expired'].includes(pairing.status) && when(pairing.expires_at)],
];

export async function devicesPage() {
  /** @type {import('../../ui/list.js').List} */
  let shown;
  const pair = () => pairDevice(() => shown.restart());
  const buttons = [
    button('Enter a device’s code', () => enterCode(() => shown.restart())),
    button('Pair a device', pair, { kind: 'primary', icon: 'plus' }),
  ];
  return [
    heading('Devices', { text: 'Terminals, gates, kiosks and scanners, each with its own certificate.', buttons }),
    await tabs(
      ['fleet', 'Fleet', () => (shown = fleet(pair)).element],
      ['codes', 'Pairing codes', () => (shown = codes(pair)).element],
    ),
  ];
}

/** @param {() => unknown} pair */
function fleet(pair) {
  const within = selectFilter('expires_before', 'Expiry', [
    ['0', 'Expired'],
    ['7', 'Expires in 7 days'],
    ['30', 'Expires in 30 days'],
  ]);
  /** @type {import('../../ui/list.js').List} */
  const devices = list({
    noun: 'devices',
    path: '/v1/devices',
    columns: DEVICE_COLUMNS,
    filters: [
      selectFilter('device_type', 'Type', DEVICE_TYPES),
      selectFilter('status', 'Status', [
        ['active', 'Active'],
        ['suspended', 'Suspended'],
        ['revoked', 'Revoked'],
      ]),
      { ...within, encode: (days) => new Date(Date.now() + Number(days) * 86_400_000).toISOString() },
      {
        name: 'site',
        control: h('input', { type: 'search', class: 'short', placeholder: 'Any site', 'aria-label': 'Site' }),
      },
      {
        name: 'pairing_id',
        control: h('input', { type: 'search', 'aria-label': 'Pairing ID', class: 'if-set', placeholder: ' ' }),
      },
    ],
    buttons: (device) => deviceButtons(device, () => devices.reload(), 'small'),
    empty: () => ({
      icon: 'devices',
      title: 'No devices yet',
      text: 'Pairing takes a minute: get a code here, and scan or type it on the device.',
      action: button('Pair your first device', pair),
    }),
  });
  return devices;
}

/** @param {() => unknown} pair */
function codes(pair) {
  /** @type {import('../../ui/list.js').List} */
  const pairings = list({
    noun: 'pairing codes',
    path: '/v1/pairings',
    columns: PAIRING_COLUMNS,
    buttons: (pairing) =>
      pairing.status === 'open' &&
      button('Cancel', () => cancelPairing(pairing).then(() => pairings.reload()), { kind: 'small' }),
    live: (items) => items.some(({ status }) => status === 'open'),
    empty: () => ({
      icon: 'devices',
      title: 'No recent pairing codes',
      text: 'A code is listed until a week after it expires. The code itself is shown only when it is made.',
      action: button('Get a code', pair),
    }),
  });
  return pairings;
}

/** @param {Pairing} pairing */
function pairedDevices({ pairing_id, uses, max_uses }) {
  const text = `${uses.toLocaleString()} of ${max_uses.toLocaleString()}`;
  return uses > 0 ? link(href(['devices', 'fleet'], { pairing_id }), text) : text;
}
