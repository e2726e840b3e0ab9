// Telling the administrator how something went.
import { ApiError } from '../api.js';
import { h } from '../dom.js';
import { sentence } from '../format.js';
import { consoleUrl } from '../session.js';
import { icon } from './icons.js';

/** In the page from the start, since screen readers announce only changes to such a region. */
export const toasts = h('div', { class: 'toasts', role: 'status' });

/** @param {string} message */
export function toast(message) {
  show(h('div', { class: 'toast' }, icon('check'), message), 4000);
}

/** @param {unknown} error */
export function toastProblem(error) {
  show(problem(error), 10_000);
}

/**
 * @param {'info' | 'warn' | 'bad'} tone
 * @param {Child[]} content
 */
export function notice(tone, ...content) {
  return h('p', { class: `notice ${tone}`, role: tone === 'bad' && 'alert' }, content);
}

/** @param {unknown} error */
export function problem(error) {
  if (!(error instanceof ApiError)) reportError(error);
  else if (error.signedOut) {
    const link = h('a', { href: consoleUrl(), target: '_blank' }, 'Sign in again in a new tab');
    return notice('bad', 'Your session has ended. ', link, ', then try once more. What you typed stays here.');
  }
  return notice('bad', sentence(error instanceof Error ? error.message : String(error)));
}

/**
 * @param {HTMLElement} element
 * @param {number} milliseconds
 */
function show(element, milliseconds) {
  toasts.replaceChildren(element);
  setTimeout(() => element.remove(), milliseconds);
}
