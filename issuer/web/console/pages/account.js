// The administrator's own account, and its second factor.
import { ApiError, callAsSelf } from '../api.js';
import { h, saveFile } from '../dom.js';
import { count } from '../format.js';
import { refresh } from '../route.js';
import { session, signIn } from '../session.js';
import { confirmDialog, formDialog, secretDialog } from '../ui/dialog.js';
import { toast } from '../ui/feedback.js';
import { textField } from '../ui/fields.js';
import { heading, section } from '../ui/page.js';
import { actions, badge, button, copyable, facts, qrCode } from '../ui/parts.js';

const SECOND_FACTOR = '/v1/users/me/second-factor';

export async function accountPage() {
  /** @type {SecondFactor} */
  const factor = await callAsSelf('GET', SECOND_FACTOR);
  const who = facts(
    ['Email', session.email],
    ['Name', session.name],
    ['Tenant', session.tenant_name],
    ['Role', session.platform ? 'Platform administrator' : 'Tenant administrator'],
  );
  const state = facts(
    ['Authenticator app', badge(factor.enabled ? 'on' : 'off')],
    factor.enabled && ['Recovery codes', `${count(factor.recovery_codes_left, 'code')} left`],
    ['Required by the tenant', factor.required ? 'Yes' : 'No'],
  );
  const buttons = factor.enabled
    ? [button('New recovery codes', replaceCodes), !factor.required && button('Turn off', turnOff, { kind: 'danger' })]
    : button('Set up', enrol, { kind: 'primary' });
  return [
    heading('Account', { text: 'How you sign in to this console.' }),
    section('Profile', 'The audit log names you for every change that you make.', who),
    section(
      'Second factor',
      'A code from an authenticator app, so that your password alone opens nothing.',
      state,
      actions(buttons),
    ),
  ];
}

async function enrol() {
  /** @type {{ secret: string, qr_svg: string }} */
  let offer;
  try {
    offer = await callAsSelf('POST', SECOND_FACTOR, {});
  } catch (error) {
    if (!(error instanceof ApiError && error.code === 'recent_sign_in_required')) throw error;
    const text = h('p', {}, 'To be sure that it is you, sign in once more. You then come back to this page.');
    return formDialog('Sign in again', text, { label: 'Continue', submit: async () => signIn({ afresh: true }) });
  }
  const steps = h(
    'div',
    { class: 'stack' },
    h('p', {}, 'Scan the QR code with an authenticator app, or type the key into it.'),
    copyable('Setup key', offer.secret),
  );
  const scan = h('div', { class: 'scan' }, qrCode(offer.qr_svg, 'The setup key as a QR code'), steps);
  formDialog('Set up a second factor', [scan, codeField('The six digits that the app shows now.')], {
    label: 'Turn on',
    submit: async (values) => showCodes(await callAsSelf('POST', `${SECOND_FACTOR}/confirm`, values)),
  });
}

function replaceCodes() {
  formDialog('New recovery codes', [h('p', {}, 'The ones that you have now stop working.'), codeField()], {
    label: 'Replace',
    submit: async (values) => showCodes(await callAsSelf('POST', `${SECOND_FACTOR}/recovery-codes`, values)),
  });
}

function turnOff() {
  confirmDialog('Turn off the second factor', 'Your password alone will open this console again.', {
    label: 'Turn off',
    fields: codeField(),
    async submit(values) {
      await callAsSelf('POST', `${SECOND_FACTOR}/disable`, values);
      toast('Second factor turned off');
      refresh();
    },
  });
}

function codeField(hint = 'From your authenticator app, or a recovery code.') {
  return textField('totp', 'Code', '', { hint, autocomplete: 'one-time-code' });
}

/** @param {{ recovery_codes: string[] }} reply */
function showCodes({ recovery_codes }) {
  const text = recovery_codes.join('\n');
  const save = () => saveFile('gatepass-recovery-codes.txt', new Blob([`${text}\n`]));
  secretDialog(
    'Save your recovery codes',
    'They are shown only once. Each lets you in one time if you lose your authenticator.',
    copyable('Recovery codes', text),
    h('p', {}, button('Download', save, { icon: 'download' })),
  ).addEventListener('close', refresh);
}
