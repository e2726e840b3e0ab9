import { call, get, path } from '../../api.js';
import { labelOf } from '../../format.js';
import { href, refresh } from '../../route.js';
import { textField } from '../../ui/fields.js';
import { editor, sideBySide } from '../../ui/form.js';
import { nameOf } from '../../ui/names.js';
import { heading, retitle, section } from '../../ui/page.js';
import { badge, code, copyable, facts, link, when } from '../../ui/parts.js';
import { DEVICE_TYPES, deviceButtons, deviceName, expiry } from './actions.js';

/** @param {string} id */
export async function devicePage(id) {
  const url = path`/v1/devices/${id}`;
  /** @type {Device} */
  const device = await get(url);
  const save = async (/** @type {Values} */ changes) =>
    retitle(deviceName(Object.assign(device, await call('PATCH', url, changes))));
  const revoked = device.status === 'revoked';
  const summary = facts(
    ['Type', labelOf(DEVICE_TYPES, device.device_type)],
    device.user_id !== null && ['Owner', nameOf(device.user_id, 'users')],
    revoked ? ['Site', device.site] : ['Certificate', expiry(device)],
    ['Last contact', when(device.last_contact_at)],
    ['Paired', when(device.created_at)],
    ['History', link(href(['audit'], { device_id: device.device_id }), 'Audit events')],
  );
  const labels = sideBySide(
    textField('name', 'Name', device.name, { optional: true }),
    textField('site', 'Site', device.site, { optional: true }),
  );
  return [
    heading(deviceName(device), {
      back: ['Devices', 'devices'],
      badge: badge(device.status),
      buttons: deviceButtons(device, refresh),
    }),
    section(
      'Identity',
      ['Your services get this ID in the ', code('x-device-id'), ' header.'],
      copyable('Device ID', device.device_id),
      summary,
    ),
    !revoked && section('Labels', 'To find it in the fleet.', editor(labels, save)),
  ];
}
