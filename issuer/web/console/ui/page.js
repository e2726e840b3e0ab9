// The frame of a page: its heading, tabs, cards and empty states.
import { ApiError } from '../api.js';
import { h } from '../dom.js';
import { href, route } from '../route.js';
import { icon } from './icons.js';
import { actions } from './parts.js';

/** @import { IconName } from './icons.js' */
/** @typedef {{ icon: IconName, title: string, text: Child, action?: Child }} Empty */
/** @typedef {[segment: string, label: string, draw: (id?: string) => Child | Promise<Child>]} Tab */

/**
 * @param {string} title
 * @param {{ text?: Child, badge?: Child, buttons?: Child, back?: [label: string, ...segments: string[]] }} options
 */
export function heading(title, { text, badge, buttons, back } = {}) {
  return h(
    'header',
    { class: 'heading' },
    back && h('a', { class: 'back', href: href(back.slice(1)) }, icon('back'), back[0]),
    h(
      'div',
      {},
      h('div', { class: 'title' }, h('h1', { tabindex: -1 }, h('bdi', {}, title)), badge),
      text && h('p', {}, text),
    ),
    buttons && actions(buttons),
  );
}

/**
 * Shows a renamed object's new name without drawing the page again, which would empty its other forms.
 * @param {string} title
 */
export function retitle(title) {
  document.querySelector('h1 bdi')?.replaceChildren(title);
}

/**
 * Links to the tabs of a page, and the one that the address names.
 * @param {Tab[]} all
 */
export async function tabs(...all) {
  const { page, rest } = route();
  const chosen = all.find(([segment]) => segment === (rest[0] ?? all[0][0]));
  if (!chosen) throw noSuchPage();
  const links = all.map((tab) =>
    h('a', { href: href([page, tab[0]]), 'aria-current': tab === chosen && 'page' }, tab[1]),
  );
  return [h('nav', { class: 'tabs', 'aria-label': 'Sections' }, links), await chosen[2]()];
}

/**
 * What a tab is for, and its buttons.
 * @param {Child} text
 * @param {Child[]} buttons
 */
export function intro(text, ...buttons) {
  return h('div', { class: 'intro' }, h('p', {}, text), actions(buttons));
}

/**
 * @param {string} title
 * @param {Child} text
 * @param {Child[]} content
 */
export function section(title, text, ...content) {
  const about = h('div', { class: 'about' }, h('h2', {}, title), text && h('p', {}, text));
  return h('section', { class: 'section', 'aria-label': title }, about, h('div', { class: 'card' }, content));
}

/**
 * A heading over something as wide as the page.
 * @param {string} title
 * @param {Child} aside
 * @param {Child[]} content
 */
export function block(title, aside, ...content) {
  return h('section', { class: 'block', 'aria-label': title }, h('header', {}, h('h2', {}, title), aside), content);
}

/** @param {Empty} empty */
export function emptyState(empty) {
  const mark = h('span', { class: 'mark' }, icon(empty.icon));
  return h('div', { class: 'empty' }, mark, h('strong', {}, empty.title), h('p', {}, empty.text), empty.action);
}

export function noSuchPage() {
  return new ApiError(404, 'not_found', 'there is no such page');
}
