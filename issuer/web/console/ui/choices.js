// Fields that are chosen from.
import { get } from '../api.js';
import { afterTyping, fill, h, uniqueId } from '../dom.js';
import { fullName, identifier } from '../format.js';
import { problem } from './feedback.js';
import { labelled } from './fields.js';
import { asField } from './form.js';

/** @typedef {{ chosen?: Choice, optional?: boolean, hint?: string }} SearchOptions */

/**
 * @param {string} name
 * @param {string} label
 * @param {boolean} checked
 * @param {string} [hint]
 */
export function checkField(name, label, checked, hint) {
  const { element, input } = option({ type: 'checkbox', checked }, ['', label, hint]);
  return asField(h('div', {}, element), { name, label, control: input, read: () => input.checked });
}

/**
 * Any number of the choices. A held value that the console does not know is offered too, so that saving keeps it.
 * @param {string} name
 * @param {string} label
 * @param {string[]} held
 * @param {Choice[]} choices
 */
export function checksField(name, label, held, choices) {
  const unknown = held.filter((value) => !choices.some(([known]) => known === value));
  const all = [...choices, ...unknown.map((value) => /** @type {Choice} */ ([value, value]))];
  const options = all.map((choice) => option({ type: 'checkbox', checked: held.includes(choice[0]) }, choice));
  return group(name, label, options, () =>
    options.filter(({ input }) => input.checked).map(({ input }) => input.value),
  );
}

/**
 * One of a few choices. The empty value is sent as null.
 * @param {string} name
 * @param {string} label
 * @param {string} held
 * @param {Choice[]} choices
 */
export function radioField(name, label, held, choices) {
  const shared = uniqueId();
  const options = choices.map((choice) => option({ type: 'radio', name: shared, checked: held === choice[0] }, choice));
  return group(name, label, options, () => options.find(({ input }) => input.checked)?.input.value || null);
}

/**
 * The empty value is sent as null.
 * @param {string} name
 * @param {string} label
 * @param {string | null} held
 * @param {Choice[]} choices
 * @param {string} [hint]
 */
export function selectField(name, label, held, choices, hint) {
  const control = select(choices, held);
  return labelled({ name, label, control, read: () => control.value || null }, { hint });
}

/**
 * @param {Choice[]} choices
 * @param {string | null} held
 * @param {import('../dom.js').Attributes} attributes
 */
export function select(choices, held, attributes = {}) {
  return h(
    'select',
    attributes,
    choices.map(([value, label]) => h('option', { value, selected: value === held }, label)),
  );
}

/**
 * @param {string} name
 * @param {string} label
 * @param {SearchOptions} options
 */
export function userField(name, label, options = {}) {
  const describe = (/** @type {User} */ user) =>
    /** @type {Choice} */ ([user.user_id, identifier(user), fullName(user)]);
  return searchField(name, label, '/v1/users', describe, options);
}

/**
 * @param {string} name
 * @param {string} label
 * @param {{ held?: Group | null, optional?: boolean }} options
 */
export function groupField(name, label, { held, optional } = {}) {
  const describe = (/** @type {Group} */ group) => /** @type {Choice} */ ([group.group_id, group.name]);
  return searchField(name, label, '/v1/groups', describe, { chosen: held ? describe(held) : undefined, optional });
}

/**
 * One object out of a list of any length. The chosen one stays in view whatever is searched for next.
 * @template Item
 * @param {string} name
 * @param {string} label
 * @param {string} path
 * @param {(item: Item) => Choice} describe
 * @param {SearchOptions} options
 */
function searchField(name, label, path, describe, { chosen, optional, hint }) {
  const input = h('input', { type: 'search', placeholder: 'Search', autocomplete: 'off', spellcheck: 'false' });
  const results = h('div', { class: 'results', role: 'radiogroup', 'aria-label': 'Matches' });
  const shared = uniqueId();
  const offer = (/** @type {Choice} */ choice) => {
    const checked = choice[0] === (chosen?.[0] ?? '');
    return option({ type: 'radio', name: shared, checked, onchange: () => (chosen = choice) }, choice).element;
  };
  const search = async () => {
    const typed = input.value;
    try {
      /** @type {Page<Item>} */
      const { items } = await get(path, { search: typed.trim(), limit: 4 });
      if (typed !== input.value) return;
      const others = items.map(describe).filter(([value]) => value !== chosen?.[0]);
      const nothing =
        items.length === 0 && h('p', { class: 'hint' }, typed ? 'Nothing matches.' : 'There are none yet.');
      fill(results, optional && offer(['', 'None']), chosen?.[0] && offer(chosen), others.map(offer), nothing);
    } catch (error) {
      fill(results, problem(error));
    }
  };
  afterTyping(input, search);
  input.addEventListener('keydown', (event) => event.key === 'Enter' && event.preventDefault());
  search();
  return labelled({ name, label, control: input, read: () => chosen?.[0] || null }, { optional, hint }, [
    input,
    results,
  ]);
}

/**
 * @param {import('../dom.js').Attributes} attributes
 * @param {Choice} choice
 */
function option(attributes, [value, label, hint]) {
  const id = uniqueId();
  const input = h('input', {
    ...attributes,
    value,
    'aria-labelledby': id,
    'aria-describedby': hint ? `${id}-hint` : null,
  });
  const text = h('span', {}, h('bdi', { id }, label), hint && h('span', { class: 'hint', id: `${id}-hint` }, hint));
  return { input, element: h('label', { class: 'option' }, input, text) };
}

/**
 * @param {string} name
 * @param {string} label
 * @param {{ element: HTMLElement }[]} options
 * @param {() => unknown} read
 */
function group(name, label, options, read) {
  const list = h(
    'div',
    { class: 'options' },
    options.map(({ element }) => element),
  );
  const control = h('fieldset', {}, h('legend', { class: 'label' }, label), list);
  return asField(h('div', {}, control), { name, label, control, read });
}
