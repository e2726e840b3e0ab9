// The two ways to pair: a code made here for the device, or a code that the device shows.
import { call, get, path } from '../../api.js';
import { fill, h, whileShown } from '../../dom.js';
import { count, relative, shellQuoted } from '../../format.js';
import { href } from '../../route.js';
import { radioField, selectField, userField } from '../../ui/choices.js';
import { closeDialog, formDialog, openDialog } from '../../ui/dialog.js';
import { problem, toast } from '../../ui/feedback.js';
import { durationField, numberField, textField } from '../../ui/fields.js';
import { moreOptions, shownIf, sideBySide } from '../../ui/form.js';
import { emptyState } from '../../ui/page.js';
import { actions, button, copyable, qrCode } from '../../ui/parts.js';
import { DEVICE_TYPES, deviceName, ownership } from './actions.js';

const OWNER_HINT = 'A scanner needs one, and acts as that user. Search, then tick the match.';

/** @param {() => unknown} changed */
export function pairDevice(changed) {
  const type = radioField('device_type', 'Type', 'pos', DEVICE_TYPES);
  const fields = [
    type,
    shownIf(type, (chosen) => chosen === 'scanner', userField('user_id', 'Owner', { hint: OWNER_HINT })),
    labels(),
    moreOptions(
      sideBySide(
        durationField('expires_in', 'Code lifetime', 600, { omitEmpty: true }),
        numberField('max_uses', 'Number of devices', 1, { omitEmpty: true, hint: 'One code can pair a whole batch.' }),
      ),
    ),
  ];
  formDialog('Pair a device', fields, { label: 'Get a code', submit: (values) => offerCode(values, changed) });
}

/** @param {() => unknown} changed */
export function enterCode(changed) {
  const type = selectField('device_type', 'Type', '', [['', 'As the device says'], ...DEVICE_TYPES]);
  const code = textField('code', 'Code', '', {
    placeholder: '7KQ2M-X9D4R',
    hint: 'As it appears on the device’s screen.',
  });
  // Until the code is sent, only the device knows whether it is a scanner.
  const mayBeScanner = (/** @type {string | null} */ chosen) => chosen === null || chosen === 'scanner';
  const owner = shownIf(type, mayBeScanner, userField('user_id', 'Owner', { optional: true, hint: OWNER_HINT }));
  formDialog('Enter a device’s code', [code, type, labels(), owner], {
    label: 'Pair',
    async submit(values) {
      toast(`${deviceName(await call('POST', '/v1/pairings/claim', values))} is paired`);
      changed();
    },
  });
}

/** @param {Pairing} pairing */
export async function cancelPairing(pairing) {
  await call('DELETE', path`/v1/pairings/${pairing.pairing_id}`);
  toast('Code cancelled');
}

function labels() {
  return sideBySide(
    textField('name', 'Name', '', { optional: true, placeholder: 'Till 4' }),
    textField('site', 'Site', '', { optional: true, placeholder: 'Harbour Street' }),
  );
}

/**
 * Shows a new code until it is used up, expires or is cancelled.
 * @param {Values} request
 * @param {() => unknown} changed
 */
async function offerCode(request, changed) {
  /** @type {NewPairing} */
  const pairing = await call('POST', '/v1/pairings', request);
  const [progress, trouble] = [h('span', { role: 'status' }, waitingFor(pairing)), h('div')];
  const cancel = () => cancelPairing(pairing).then(closeDialog);
  const waiting = h(
    'div',
    { class: 'stack' },
    h(
      'div',
      { class: 'scan' },
      qrCode(pairing.qr_svg, 'The pairing code as a QR code'),
      h(
        'div',
        { class: 'stack' },
        h('p', {}, 'On the device, scan the QR code or type this code.'),
        h('div', { class: 'large' }, copyable('Pairing code', pairing.code)),
        ownership(pairing),
        countdown(pairing),
      ),
    ),
    copyable('Or run this on the device', `gatepass device pair ${shellQuoted(pairing.uri)}`),
    trouble,
    h(
      'div',
      { class: 'footer' },
      h('p', { class: 'waiting' }, progress),
      actions(button('Cancel the code', cancel), button('Close', closeDialog)),
    ),
  );
  openDialog('Pair a device', waiting, { wide: true, closed: changed });

  whileShown(waiting, 1000, async () => {
    try {
      /** @type {Pairing} */
      const now = await get(path`/v1/pairings/${pairing.pairing_id}`);
      const ending =
        now.status !== 'open' && (now.status === 'used' ? await arrived(now, changed) : ended(now, request, changed));
      fill(trouble);
      if (progress.textContent !== waitingFor(now)) fill(progress, waitingFor(now));
      if (!ending || !waiting.isConnected) return;
      waiting.replaceWith(ending);
      ending.focus();
    } catch (error) {
      if (!trouble.hasChildNodes()) fill(trouble, problem(error));
    }
  });
}

/** @param {Pairing} pairing */
function waitingFor({ uses, max_uses }) {
  return max_uses === 1
    ? 'Waiting for the device…'
    : `${uses.toLocaleString()} of ${count(max_uses, 'device')} paired…`;
}

/**
 * Counts from `expires_in`, since this computer's clock may be wrong.
 * @param {NewPairing} pairing
 */
function countdown(pairing) {
  const end = Date.now() + pairing.expires_in * 1000;
  const element = h('p', { class: 'muted', role: 'timer' });
  const tick = () => {
    const left = Math.max(0, Math.round((end - Date.now()) / 1000));
    const clock = `in ${Math.floor(left / 60)}:${String(left % 60).padStart(2, '0')}`;
    fill(element, `Expires ${left > 3600 ? relative(new Date(end).toISOString()) : clock}. It is shown only once.`);
  };
  tick();
  whileShown(element, 250, tick);
  return element;
}

/**
 * @param {Pairing} pairing
 * @param {() => unknown} changed
 */
async function arrived({ pairing_id, uses }, changed) {
  /** @type {Page<Device>} */
  const {
    items: [device],
  } = await get('/v1/devices', { pairing_id, limit: 1 });
  const single = uses === 1 && device;
  const view =
    single && h('a', { class: 'button', href: href(['devices', 'fleet', device.device_id]) }, 'View the device');
  const element = outcome({
    icon: 'check',
    title: single ? `${deviceName(device)} is paired` : `${count(uses, 'device')} are paired`,
    text: 'Your gateways accept the new certificate from now on.',
    action: [
      single && ownership(device),
      actions(
        view,
        button('Pair another', () => pairDevice(changed)),
        button('Done', closeDialog, { kind: 'primary' }),
      ),
    ],
  });
  element.classList.add('success');
  return element;
}

/**
 * @param {Pairing} pairing
 * @param {Values} request
 * @param {() => unknown} changed
 */
function ended({ status, uses }, request, changed) {
  return outcome({
    icon: 'close',
    title: status === 'expired' ? 'The code has expired' : 'The code was cancelled',
    text: uses > 0 ? `It paired ${count(uses, 'device')}.` : 'No device used it.',
    action: button('Get a new code', () => offerCode(request, changed), { kind: 'primary' }),
  });
}

/**
 * Takes the focus, so that a screen reader says what happened.
 * @param {import('../../ui/page.js').Empty} content
 */
function outcome(content) {
  return h('div', { tabindex: -1, role: 'group', 'aria-label': content.title }, emptyState(content));
}
