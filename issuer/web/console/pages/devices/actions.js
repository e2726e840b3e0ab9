// What the pages about devices share.
import { call, path } from '../../api.js';
import { h } from '../../dom.js';
import { labelOf } from '../../format.js';
import { href } from '../../route.js';
import { confirmDialog } from '../../ui/dialog.js';
import { toast } from '../../ui/feedback.js';
import { nameOf } from '../../ui/names.js';
import { badge, button, link, titled, when } from '../../ui/parts.js';

/** @typedef {Overview['expiring_devices'][number]} BriefDevice */

/** @type {Choice[]} */
export const DEVICE_TYPES = [
  ['pos', 'Payment terminal'],
  ['gate', 'Gate'],
  ['kiosk', 'Kiosk'],
  ['scanner', 'Personal scanner'],
];

/** @type {import('../../ui/list.js').Column<Device>[]} */
export const DEVICE_COLUMNS = [
  ['Device', deviceCell],
  ['Site', (device) => device.site],
  ['Status', (device) => badge(device.status)],
  ['Certificate', (device) => device.status !== 'revoked' && expiry(device)],
  ['Last contact', (device) => when(device.last_contact_at)],
];

/** @param {BriefDevice} device */
export function deviceName(device) {
  return device.name ?? `${labelOf(DEVICE_TYPES, device.device_type)} …${device.device_id.slice(-6)}`;
}

/** @param {BriefDevice} device */
export function deviceCell(device) {
  return titled(link(href(['devices', 'fleet', device.device_id]), deviceName(device)), subtitle(device));
}

/**
 * What goes under the name of a device or a pairing code: its type, unless that stands for the name, and its owner.
 * @param {Pick<Device, 'name' | 'device_type' | 'user_id'>} device
 */
export function subtitle({ name, device_type, user_id }) {
  const type = name && labelOf(DEVICE_TYPES, device_type);
  return user_id ? [type ? `${type} of ` : 'Belongs to ', nameOf(user_id, 'users')] : type;
}

/**
 * A sentence, for a scanner.
 * @param {{ user_id: string | null }} device
 */
export function ownership({ user_id }) {
  return user_id !== null && h('p', {}, 'The scanner’s owner is ', nameOf(user_id, 'users'), '.');
}

/** @param {BriefDevice} device */
export function expiry({ expires_at }) {
  const expired = Date.parse(expires_at) <= Date.now();
  return h('span', { class: expired && 'alarm' }, expired ? 'Expired ' : 'Expires ', when(expires_at));
}

/**
 * @param {Device} device
 * @param {() => unknown} changed
 * @param {string} size
 */
export function deviceButtons(device, changed, size = '') {
  if (device.status === 'revoked') return null;
  const url = path`/v1/devices/${device.device_id}`;
  const change = async (/** @type {string} */ done, /** @type {Promise<unknown>} */ request) => {
    await request;
    toast(`Device ${done}`);
    changed();
  };
  const suspend = () =>
    confirmDialog(`Suspend ${deviceName(device)}`, 'Every gateway refuses it at once. You can resume it at any time.', {
      label: 'Suspend',
      fields: ownership(device),
      submit: () => change('suspended', call('PATCH', url, { status: 'suspended' })),
    });
  const resume = () => change('resumed', call('PATCH', url, { status: 'active' }));
  const revoke = () =>
    confirmDialog(
      `Revoke ${deviceName(device)}`,
      'Every gateway refuses it at once. This cannot be undone: it would have to be paired anew.',
      { label: 'Revoke', fields: ownership(device), submit: () => change('revoked', call('DELETE', url)) },
    );
  return [
    device.status === 'active' ? button('Suspend', suspend, { kind: size }) : button('Resume', resume, { kind: size }),
    button('Revoke', revoke, { kind: `danger ${size}` }),
  ];
}
