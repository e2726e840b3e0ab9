// The small pieces that pages are made of.
import { h } from '../dom.js';
import { capital, moment, relative } from '../format.js';
import { toastProblem } from './feedback.js';
import { icon } from './icons.js';

/** @import { IconName } from './icons.js' */

/** @type {Record<string, string[]>} */
const TONES = {
  good: ['active', 'enabled', 'delivered', 'signing', 'verified', 'current', 'on'],
  warn: ['suspended', 'pending', 'retiring', 'unverified', 'behind'],
  bad: ['revoked', 'failed'],
  info: ['open', 'next', 'created', 'awaiting_password'],
};

/**
 * If `action` is slow the button waits for it, and if it fails the error is shown.
 * @param {string} label
 * @param {() => unknown} action
 * @param {{ kind?: string, icon?: IconName }} options `kind` has any of primary, danger, quiet and small.
 * @returns {HTMLButtonElement}
 */
export function button(label, action, options = {}) {
  const element = h(
    'button',
    { type: 'button', class: `button ${options.kind ?? ''}` },
    options.icon && icon(options.icon),
    label,
  );
  element.addEventListener('click', () => busyWith(element, action).catch(toastProblem));
  return element;
}

/**
 * Ignores a second press during the first. The control is not disabled, which would cost it the focus.
 * @param {HTMLElement} control
 * @param {() => unknown} action
 */
export async function busyWith(control, action) {
  if (control.hasAttribute('aria-disabled')) return;
  control.setAttribute('aria-disabled', 'true');
  try {
    await action();
  } finally {
    control.removeAttribute('aria-disabled');
  }
}

/**
 * @param {string} address
 * @param {string} text
 */
export function link(address, text) {
  return h('a', { href: address }, h('bdi', {}, text));
}

/**
 * @param {string} status
 * @param {string} label
 */
export function badge(status, label = capital(status.replaceAll('_', ' '))) {
  const tone = Object.keys(TONES).find((tone) => TONES[tone].includes(status));
  return h('span', { class: `badge ${tone ?? ''}` }, label);
}

/** @param {string[]} names */
export function tags(names) {
  return (
    names.length > 0 &&
    h(
      'span',
      { class: 'tags' },
      names.map((name) => h('span', { class: 'tag' }, name)),
    )
  );
}

/** @param {string | null} time */
export function when(time) {
  return time && h('time', { datetime: time, title: moment(time) }, relative(time));
}

/** @param {string | null} text */
export function code(text) {
  return text && h('code', {}, text);
}

/**
 * A name with a quieter line below it.
 * @param {Child} main
 * @param {Child} detail
 */
export function titled(main, detail) {
  return h('div', { class: 'titled' }, h('div', {}, main), detail && h('div', { class: 'detail' }, detail));
}

/** @param {Child} value */
export function orDash(value) {
  return value || h('span', { class: 'muted nothing' }, '–');
}

/**
 * @param {([label: string, value: Child] | false)[]} pairs
 */
export function facts(...pairs) {
  const rows = pairs.map((pair) => pair && h('div', {}, h('dt', {}, pair[0]), h('dd', {}, orDash(pair[1]))));
  return h('dl', { class: 'facts' }, rows);
}

/**
 * A labelled value with a button that copies it.
 * @param {string} label
 * @param {string} value
 */
export function copyable(label, value) {
  const text = h('code', { 'data-copy': label }, value);
  const state = h('span', { 'aria-live': 'polite' }, 'Copy');
  const onclick = async () => {
    try {
      await navigator.clipboard.writeText(value);
      state.textContent = 'Copied';
    } catch {
      // Browsers offer no clipboard to a page on plain HTTP, and users can refuse it.
      getSelection()?.selectAllChildren(text);
      state.textContent = 'Selected';
    }
    setTimeout(() => (state.textContent = 'Copy'), 2000);
  };
  const copy = h(
    'button',
    { type: 'button', class: 'button small', 'aria-label': `Copy ${label}`, onclick },
    icon('copy'),
    state,
  );
  return h('div', { class: 'copyable' }, h('div', { class: 'label' }, label), h('div', { class: 'value' }, text, copy));
}

/**
 * As an image, in which an SVG can run nothing.
 * @param {string} source
 * @param {string} alt
 */
export function qrCode(source, alt) {
  return h('img', { class: 'qr', src: `data:image/svg+xml,${encodeURIComponent(source)}`, alt });
}

/** @param {Child[]} buttons */
export function actions(...buttons) {
  return h('div', { class: 'actions' }, buttons);
}
