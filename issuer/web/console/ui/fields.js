// Fields that are typed in.
import { get } from '../api.js';
import { fill, h, uniqueId } from '../dom.js';
import { UNITS, unitOf } from '../format.js';
import { asField } from './form.js';

/**
 * @typedef {object} Options
 * @property {Child} [hint]
 * @property {string} [placeholder]
 * @property {boolean} [optional] Says so beside the label.
 * @property {boolean} [omitEmpty] Leaves an empty field out, where the API would not take null or has a default.
 */

/**
 * @param {string} name
 * @param {string} label
 * @param {string | null | undefined} value
 * @param {Options & { type?: string, autocomplete?: string }} options
 */
export function textField(name, label, value, options = {}) {
  const input = textInput(value, {
    placeholder: options.placeholder,
    type: options.type,
    autocomplete: options.autocomplete ?? 'off',
  });
  const read = () => input.value.trim() || (options.omitEmpty ? undefined : options.optional ? null : '');
  return labelled({ name, label, control: input, read }, options);
}

/**
 * Sent exactly as typed, and not at all if empty.
 * @param {string} name
 * @param {string} label
 * @param {Options} options
 */
export function secretField(name, label, options = {}) {
  const input = textInput('', { type: 'password', autocomplete: 'new-password', placeholder: options.placeholder });
  return labelled({ name, label, control: input, read: () => input.value || undefined }, options);
}

/**
 * @param {string} name
 * @param {string} label
 * @param {number | null} value
 * @param {Options} options
 */
export function numberField(name, label, value, options = {}) {
  const input = textInput(value?.toString(), {
    inputmode: 'numeric',
    class: 'short',
    placeholder: options.placeholder,
  });
  return labelled({ name, label, control: input, read: () => numberIn(input, options) }, options);
}

/**
 * A number and a unit, sent as seconds.
 * @param {string} name
 * @param {string} label
 * @param {number | null} seconds
 * @param {Options} options
 */
export function durationField(name, label, seconds, options = {}) {
  const [, chosen] = unitOf(seconds ?? 3600);
  const input = textInput(seconds === null ? '' : String(seconds / chosen), {
    inputmode: 'decimal',
    class: 'short',
    placeholder: options.placeholder,
  });
  const units = UNITS.map(([unit, size]) => h('option', { value: size, selected: size === chosen }, `${unit}s`));
  const select = h('select', { 'aria-label': `Unit of ${label.toLowerCase()}` }, units);
  const read = () => {
    const typed = numberIn(input, options);
    return typeof typed === 'number' ? Math.round(typed * Number(select.value)) : typed;
  };
  return labelled(
    { name, label, control: input, read, unit: 'seconds' },
    options,
    h('div', { class: 'duration' }, input, select),
  );
}

/**
 * A local date and time.
 * @param {string} name
 * @param {string} label
 * @param {string | null} time
 * @param {Options} options
 */
export function timeField(name, label, time, options = {}) {
  const local =
    time && new Date(Date.parse(time) - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
  const input = textInput(local, { type: 'datetime-local', max: '9999-12-31T23:59' });
  return labelled(
    { name, label, control: input, read: () => (input.value ? new Date(input.value).toISOString() : null) },
    options,
  );
}

/**
 * A list of short names, apart by spaces or commas.
 * @param {string} name
 * @param {string} label
 * @param {string[]} words
 * @param {Options & { suggest?: string }} options `suggest` is the path of a list whose names are offered.
 */
export function wordsField(name, label, words, options = {}) {
  const input = textInput(words.join(' '), { placeholder: options.placeholder });
  const typed = () => input.value.split(/[\s,]+/).filter(Boolean);
  const read = () => (options.omitEmpty && typed().length === 0 ? undefined : typed());
  const body = [input, options.suggest && suggestions(options.suggest, input, typed)];
  return labelled({ name, label, control: input, read }, options, body);
}

/**
 * A list with an item on each line. A PEM block counts as one item.
 * @param {string} name
 * @param {string} label
 * @param {string[]} lines
 * @param {Options} options
 */
export function linesField(name, label, lines, options = {}) {
  const rows = Math.min(Math.max(lines.length + 1, 2), 8);
  const area = h(
    'textarea',
    { rows, spellcheck: 'false', autocapitalize: 'off', placeholder: options.placeholder },
    lines.join('\n'),
  );
  const read = () => area.value.match(/-----BEGIN[^]*?-----END[^-]*-----|\S(?:.*\S)?/g) ?? [];
  return labelled({ name, label, control: area, read }, options);
}

/**
 * @param {import('./form.js').Field} field
 * @param {Options} options
 * @param {Child} body
 */
export function labelled(field, { hint, optional }, body = field.control) {
  const id = (field.control.id = uniqueId());
  if (hint) field.control.setAttribute('aria-describedby', `${id}-hint`);
  const label = h(
    'div',
    { class: 'label' },
    h('label', { for: id }, field.label),
    optional && h('span', { class: 'muted' }, 'Optional'),
  );
  return asField(h('div', {}, label, body, hint && h('p', { class: 'hint', id: `${id}-hint` }, hint)), field);
}

/**
 * @param {string | null | undefined} value
 * @param {import('../dom.js').Attributes} attributes
 */
function textInput(value, attributes) {
  const input = h('input', { autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', ...attributes });
  input.value = value ?? '';
  return input;
}

/**
 * What is no number is sent as typed, for the API to refuse.
 * @param {HTMLInputElement} input
 * @param {Options} options
 */
function numberIn(input, { omitEmpty }) {
  const typed = input.value.trim();
  if (!typed) return omitEmpty ? undefined : null;
  return Number.isFinite(Number(typed)) ? Number(typed) : typed;
}

/**
 * @param {string} path
 * @param {HTMLInputElement} input
 * @param {() => string[]} typed
 */
function suggestions(path, input, typed) {
  const element = h('div', { class: 'tags suggestions' });
  const offer = (/** @type {Named} */ { name, description }) => {
    const onclick = () => {
      input.value = [...new Set([...typed(), name])].join(' ');
      input.dispatchEvent(new Event('input'));
      input.focus();
    };
    return h(
      'button',
      { type: 'button', class: 'tag', title: description, 'aria-label': `Add ${name}`, onclick },
      `+ ${name}`,
    );
  };
  const show = (/** @type {Page<Named>} */ { items }) => {
    const update = () => fill(element, items.filter(({ name }) => !typed().includes(name)).map(offer));
    input.addEventListener('input', update);
    update();
  };
  // The field works without them.
  get(path, { limit: 12 }).then(show, () => element.remove());
  return element;
}
