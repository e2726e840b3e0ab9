// Forms. They check nothing themselves: the API's error appears at the field that it names.
import { ApiError } from '../api.js';
import { fill, h, uniqueId } from '../dom.js';
import { sentence } from '../format.js';
import { problem, toast, toastProblem } from './feedback.js';
import { actions, busyWith } from './parts.js';

/**
 * @typedef {object} Field
 * @property {string} name As the API has it, with dots for nesting.
 * @property {string} label
 * @property {HTMLElement} control What takes the focus and is marked invalid.
 * @property {() => unknown} read Undefined leaves the field out.
 * @property {string} [unit] Of the numbers in the API's errors.
 *
 * @typedef {object} FormOptions
 * @property {string} label Of the submit button.
 * @property {(values: Values) => Promise<unknown>} submit
 * @property {boolean} [changesOnly] Sends only what was edited, so that another administrator's changes survive.
 * @property {boolean} [danger]
 * @property {Child} [beside] Further buttons.
 */

/** @type {WeakMap<Element, Field>} */
const FIELDS = new WeakMap();

/**
 * Makes `element` a field of whichever form it ends up in.
 * @param {HTMLElement} element
 * @param {Field} field
 */
export function asField(element, field) {
  element.classList.add('field');
  FIELDS.set(element, field);
  return element;
}

/**
 * @param {Child} content
 * @param {FormOptions} options
 */
export function form(content, { label, submit, changesOnly, danger, beside }) {
  const send = h('button', { class: `button primary ${danger ? 'danger' : ''}` }, label);
  const element = h('form', { class: 'stack', novalidate: true }, content, actions(beside, send));
  const snapshot = () => new Map(fieldsOf(element).map(([, field]) => [field, JSON.stringify(field.read())]));
  let saved = snapshot();
  const markEdits = () =>
    element.classList.toggle(
      'edited',
      [...snapshot()].some(([field, typed]) => typed !== saved.get(field)),
    );
  element.addEventListener('input', markEdits, { capture: true });
  element.addEventListener('change', markEdits);

  element.addEventListener('submit', (event) => {
    event.preventDefault();
    busyWith(send, async () => {
      clearErrors(element);
      const typed = snapshot();
      const sent = [...typed.keys()].filter((field) => !changesOnly || typed.get(field) !== saved.get(field));
      try {
        await submit(valuesOf(sent));
        saved = typed;
        markEdits();
      } catch (error) {
        // Its dialog may have been closed meanwhile.
        if (element.isConnected) showError(element, error);
        else toastProblem(error);
      }
    });
  });
  return element;
}

/**
 * A form in a page that saves what was changed.
 * @param {Child} content
 * @param {(changes: Values) => Promise<unknown>} save
 */
export function editor(content, save) {
  const submit = async (/** @type {Values} */ changes) => {
    if (Object.keys(changes).length === 0) return toast('Nothing has changed');
    await save(changes);
    toast('Saved');
  };
  const beside = h('span', { class: 'hint unsaved' }, 'Not saved yet');
  return form(content, { label: 'Save', submit, changesOnly: true, beside });
}

/**
 * Fields that are shown, and sent, only while the value of another passes `test`.
 * @param {HTMLElement} other
 * @param {(value: any) => boolean} test
 * @param {Child[]} content
 */
export function shownIf(other, test, ...content) {
  const element = h('div', { class: 'stack' }, content);
  const update = () => (element.hidden = !test(FIELDS.get(other)?.read()));
  other.addEventListener('change', update);
  update();
  return element;
}

/**
 * Fields that most people can leave alone.
 * @param {Child[]} content
 */
export function moreOptions(...content) {
  return h('details', {}, h('summary', {}, 'More options'), h('div', { class: 'stack' }, content));
}

/** @param {Child[]} fields */
export function sideBySide(...fields) {
  return h('div', { class: 'pair' }, fields);
}

/**
 * @param {HTMLFormElement} form
 * @returns {[Element, Field][]}
 */
function fieldsOf(form) {
  return [...form.querySelectorAll('.field')].flatMap((element) => {
    const field = FIELDS.get(element);
    return field && !element.closest('[hidden]') ? [[element, field]] : [];
  });
}

/** @param {Field[]} fields */
function valuesOf(fields) {
  /** @type {Values} */
  const values = {};
  for (const field of fields) {
    const [[outer, inner], value] = [field.name.split('.'), field.read()];
    if (value !== undefined) values[outer] = inner ? Object.assign({}, values[outer], { [inner]: value }) : value;
  }
  return values;
}

/**
 * @param {HTMLFormElement} form
 * @param {unknown} error
 */
function showError(form, error) {
  const [, name, why] = (error instanceof ApiError && /^([\w.]+)(?:\[\d+\])?: (.+)$/s.exec(error.message)) || [];
  const named = fieldsOf(form).find(([, field]) => field.name === name || field.name.endsWith(`.${name}`));
  if (!named) {
    const message = problem(error);
    message.classList.add('error');
    form.lastElementChild?.before(message);
    return message.scrollIntoView({ block: 'nearest' });
  }
  const [element, { label, control, unit }] = named;
  const message = h('p', { class: 'error', id: uniqueId(), role: 'alert' });
  const subject = /^(is|must|has|can|cannot|needs) /.test(why) ? `${label} ` : '';
  fill(message, sentence(subject + why + (unit && /\d$/.test(why) ? ` ${unit}` : '')));
  element.append(message);
  element.closest('details')?.setAttribute('open', '');
  control.setAttribute('aria-invalid', 'true');
  control.setAttribute('aria-errormessage', message.id);
  (control.querySelector('input') ?? control).focus();
  message.scrollIntoView({ block: 'nearest' });
}

/** @param {HTMLFormElement} form */
function clearErrors(form) {
  for (const message of form.querySelectorAll('.error')) message.remove();
  for (const control of form.querySelectorAll('[aria-invalid]')) {
    control.removeAttribute('aria-invalid');
    control.removeAttribute('aria-errormessage');
  }
}
