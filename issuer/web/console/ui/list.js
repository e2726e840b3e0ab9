// A table of one of the API's lists, with search, filters and pages.
import { get } from '../api.js';
import { afterTyping, fill, h, whileShown } from '../dom.js';
import { remember, route } from '../route.js';
import { select } from './choices.js';
import { problem } from './feedback.js';
import { icon } from './icons.js';
import { emptyState } from './page.js';
import { actions, button, orDash } from './parts.js';

const PAGE_SIZE = 25;

/**
 * @template Item
 * @typedef {[heading: string, cell: (item: Item) => Child]} Column
 */

/**
 * @typedef {object} Filter
 * @property {string} name
 * @property {HTMLInputElement | HTMLSelectElement} control
 * @property {HTMLElement} [element] What holds the control.
 * @property {(typed: string) => string} [encode] From the control's value to the API's.
 */

/**
 * @template Item
 * @typedef {object} ListOptions
 * @property {string} noun Plural, as in "Search clients".
 * @property {string} path
 * @property {Column<Item>[]} columns
 * @property {() => import('./page.js').Empty} empty
 * @property {(item: Item) => Child} [buttons]
 * @property {Filter[]} [filters]
 * @property {(item: Item) => unknown[]} [searchIn] For a short list that the API sends whole: the texts to search here.
 * @property {(items: Item[]) => boolean} [live] Whether these rows are about to change, and should be read again.
 * @property {Query} [only] Filters that always apply.
 * @property {boolean} [aside] For a list in a dialog, or a page's second: keeps its filters out of the address.
 */

/**
 * @typedef {object} List
 * @property {HTMLElement} element
 * @property {() => Query} query The filters that are set, as the API takes them.
 * @property {() => Promise<void>} reload Reads the shown page again.
 * @property {() => Promise<void>} restart Goes back to the first page, where new objects are.
 */

/**
 * @template Item
 * @param {ListOptions<Item>} options
 * @returns {List}
 */
export function list(options) {
  const filters = [searchFilter(options.noun), ...(options.filters ?? [])];
  const body = h('div', { class: 'card rows', tabindex: -1 }, h('p', { class: 'loading' }, 'Loading…'));
  const position = h('span', { 'aria-live': 'polite' });
  const previous = button('Previous', () => turn(cursors.slice(0, -1)), { kind: 'small' });
  const next = button('Next', () => turn([...cursors, shown?.next_cursor ?? null]), { kind: 'small' });
  const pager = h('div', { class: 'pager', hidden: true }, position, actions(previous, next));
  const controls = filters.map(({ element, control }) => element ?? control);
  const toolbar = h('div', { class: 'toolbar' }, controls);
  const element = h('div', { class: 'list' }, toolbar, body, pager);

  /** The cursor of each page up to the one shown. @type {(string | null)[]} */
  let cursors = [null];
  /** @type {Page<Item> | undefined} */
  let shown;
  let latest = 0;

  function query() {
    const set = filters.filter(({ control }) => control.value.trim());
    return Object.fromEntries(set.map(({ name, control, encode = String }) => [name, encode(control.value.trim())]));
  }

  /** @returns {Promise<Page<Item>>} */
  async function read() {
    const { searchIn } = options;
    if (!searchIn) return get(options.path, { ...query(), ...options.only, limit: PAGE_SIZE, cursor: cursors.at(-1) });
    /** @type {Page<Item>} */
    const { items } = await get(options.path);
    const wanted = (query().search ?? '').toLowerCase();
    const matches = items.filter((item) => searchIn(item).join(' ').toLowerCase().includes(wanted));
    const end = cursors.length * PAGE_SIZE;
    return { items: matches.slice(end - PAGE_SIZE, end), next_cursor: end < matches.length ? String(end) : null };
  }

  /** @param {boolean} quietly In the background, where a failure leaves the rows as they are. */
  async function load(quietly = false) {
    const turnOfThis = ++latest;
    if (!quietly) element.setAttribute('aria-busy', 'true');
    try {
      const page = await read();
      if (turnOfThis !== latest) return;
      if (page.items.length === 0 && cursors.length > 1) return await turn(cursors.slice(0, -1));
      if (!quietly || JSON.stringify(page) !== JSON.stringify(shown)) draw(page);
    } catch (error) {
      if (turnOfThis !== latest || quietly) return;
      [shown, pager.hidden] = [undefined, true];
      fill(body, h('div', { class: 'empty' }, problem(error), button('Try again', load)));
    } finally {
      if (turnOfThis === latest) element.removeAttribute('aria-busy');
    }
  }

  /** @param {Page<Item>} page */
  function draw(page) {
    const focused = document.activeElement;
    const hadFocus = body.contains(focused) || pager.contains(focused);
    const first = (cursors.length - 1) * PAGE_SIZE + 1;
    shown = page;
    fill(body, page.items.length > 0 ? table(options.noun, options.columns, page.items, options.buttons) : nothing());
    fill(position, `Rows ${first} to ${first + page.items.length - 1}`);
    [previous.disabled, next.disabled] = [cursors.length === 1, !page.next_cursor];
    pager.hidden = previous.disabled && next.disabled;
    if (hadFocus && (!focused?.isConnected || focused.matches(':disabled'))) body.focus({ preventScroll: true });
  }

  function nothing() {
    if (Object.keys(query()).length === 0) return emptyState(options.empty());
    const clear = () => {
      for (const { control } of filters) control.value = '';
      return filtered();
    };
    const text = 'Check the spelling, or look for less.';
    return emptyState({ icon: 'search', title: `No ${options.noun} match`, text, action: button('Show all', clear) });
  }

  /** @param {(string | null)[]} trail */
  async function turn(trail) {
    cursors = trail;
    await load();
    if (element.getBoundingClientRect().top < 0) element.scrollIntoView();
  }

  function filtered() {
    if (!options.aside) remember(Object.fromEntries(filters.map(({ name, control }) => [name, control.value])));
    return turn([null]);
  }

  for (const { name, control } of filters) {
    if (!options.aside) control.value = route().query.get(name) ?? '';
    if (control instanceof HTMLSelectElement) control.addEventListener('change', filtered);
    else afterTyping(control, filtered);
  }
  const { live } = options;
  if (live)
    whileShown(element, 2000, () => shown && !document.hidden && !element.ariaBusy && live(shown.items) && load(true));
  load();
  return { element, query, reload: () => load(), restart: () => turn([null]) };
}

/**
 * @param {string} name
 * @param {string} label
 * @param {Choice[]} choices
 * @returns {Filter}
 */
export function selectFilter(name, label, choices) {
  return { name, control: select([['', `Any ${label.toLowerCase()}`], ...choices], '', { 'aria-label': label }) };
}

/**
 * On a narrow screen each row becomes a card, which takes its labels from `data-label`.
 * @template Item
 * @param {string} label
 * @param {Column<Item>[]} columns
 * @param {Item[]} items
 * @param {(item: Item) => Child} [buttons]
 */
function table(label, columns, items, buttons) {
  const headings = columns.map(([heading]) => h('th', { scope: 'col' }, heading));
  const row = (/** @type {Item} */ item) => {
    const cells = columns.map(([heading, cell]) =>
      h('td', { 'data-label': heading }, h('div', {}, orDash(cell(item)))),
    );
    return h('tr', { onclick: followRow }, cells, buttons && h('td', { class: 'buttons' }, actions(buttons(item))));
  };
  const head = h('tr', {}, headings, buttons && h('th', { scope: 'col' }, h('span', { class: 'unseen' }, 'Actions')));
  return h('table', { 'aria-label': label }, h('thead', {}, head), h('tbody', {}, items.map(row)));
}

/**
 * A click beside a row's own link opens it too, unless it selected text.
 * @param {Event} event
 */
function followRow(event) {
  const target = /** @type {Element} */ (event.target);
  const own = target.closest('tr')?.querySelector('td:first-child a');
  if (own instanceof HTMLElement && !target.closest('a, .buttons') && getSelection()?.isCollapsed) own.click();
}

/**
 * @param {string} noun
 * @returns {Filter}
 */
function searchFilter(noun) {
  const label = `Search ${noun}`;
  const control = h('input', {
    type: 'search',
    placeholder: label,
    'aria-label': label,
    autocomplete: 'off',
    spellcheck: 'false',
  });
  return { name: 'search', control, element: h('div', { class: 'search' }, icon('search'), control) };
}
