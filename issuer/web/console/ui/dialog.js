// Modal dialogs. A closed one leaves the document, and takes any secret with it.
import { h, uniqueId } from '../dom.js';
import { notice } from './feedback.js';
import { form } from './form.js';
import { icon } from './icons.js';
import { actions, button } from './parts.js';

/**
 * Opens a dialog in place of any other.
 * @param {string} title
 * @param {Child} content
 * @param {{ wide?: boolean, closed?: () => unknown }} options
 */
export function openDialog(title, content, { wide = false, closed } = {}) {
  closeDialog();
  const id = uniqueId();
  const close = h(
    'button',
    { type: 'button', class: 'button quiet close', 'aria-label': 'Close', onclick: closeDialog },
    icon('close'),
  );
  const onclose = () => {
    dialog.remove();
    // The button that opened it may be gone.
    if (document.activeElement === document.body) document.querySelector('h1')?.focus({ preventScroll: true });
    closed?.();
  };
  // The close button is last, so that the focus starts in the content.
  const dialog = h(
    'dialog',
    { class: wide && 'wide', 'aria-labelledby': id, onclose },
    h('h2', { id }, title),
    content,
    close,
  );
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function closeDialog() {
  const dialog = document.querySelector('dialog');
  dialog?.close();
  dialog?.remove();
}

/**
 * Closes when `submit` succeeds, and otherwise stays as it was typed.
 * @param {string} title
 * @param {Child} fields
 * @param {import('./form.js').FormOptions} options
 */
export function formDialog(title, fields, options) {
  const submit = async (/** @type {Values} */ values) => {
    await options.submit(values);
    dialog.close();
  };
  const dialog = openDialog(title, form(fields, { ...options, submit, beside: button('Cancel', closeDialog) }));
}

/**
 * Asks before something that is hard to undo. The focus starts on no button that does it.
 * @param {string} title
 * @param {Child} question
 * @param {{ label: string, fields?: Child, submit: (values: Values) => Promise<unknown> }} options
 */
export function confirmDialog(title, question, { label, fields, submit }) {
  const id = uniqueId();
  formDialog(title, [h('p', { id }, question), fields], { label, submit, danger: true });
  document.querySelector('dialog')?.setAttribute('aria-describedby', id);
}

/**
 * @param {string} title
 * @param {string} warning
 * @param {Child[]} content
 */
export function secretDialog(title, warning, ...content) {
  const done = actions(button('Done', closeDialog, { kind: 'primary' }));
  return openDialog(title, h('div', { class: 'stack' }, notice('warn', warning), content, done), { wide: true });
}
