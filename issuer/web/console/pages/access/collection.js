// A tab that lists one kind of object, with dialogs to add, edit and delete one.
import { call } from '../../api.js';
import { capital } from '../../format.js';
import { confirmDialog, formDialog } from '../../ui/dialog.js';
import { toast } from '../../ui/feedback.js';
import { list } from '../../ui/list.js';
import { intro } from '../../ui/page.js';
import { button } from '../../ui/parts.js';

/**
 * @template Item
 * @typedef {object} Kind
 * @property {string} noun Singular. Its plural is also its path under /v1.
 * @property {string} about
 * @property {string} emptyText
 * @property {string} deleteText
 * @property {(item: Item) => string} id
 * @property {(item: Item) => string} name
 * @property {import('../../ui/list.js').Column<Item>[]} columns
 * @property {(item?: Item) => Child | Promise<Child>} fields For a new object, or for the one given.
 * @property {(item: Item) => boolean} [builtIn] Whether it cannot be deleted.
 * @property {(item: Item) => unknown} [added]
 */

/**
 * @template Item
 * @param {Kind<Item>} kind
 */
export function collection(kind) {
  const { noun } = kind;
  const path = `/v1/${noun}s`;
  const pathOf = (/** @type {Item} */ item) => `${path}/${encodeURIComponent(kind.id(item))}`;

  const add = async () =>
    formDialog(`New ${noun}`, await kind.fields(), {
      label: 'Add',
      async submit(values) {
        const item = await call('POST', path, values);
        toast(`${capital(noun)} added`);
        items.restart();
        kind.added?.(item);
      },
    });
  const edit = async (/** @type {Item} */ item) =>
    formDialog(`Edit ${kind.name(item)}`, await kind.fields(item), {
      label: 'Save',
      changesOnly: true,
      submit: (changes) => call('PATCH', pathOf(item), changes).then(() => done('Saved')),
    });
  const remove = (/** @type {Item} */ item) =>
    confirmDialog(`Delete ${kind.name(item)}`, kind.deleteText, {
      label: 'Delete',
      submit: () => call('DELETE', pathOf(item)).then(() => done(`${capital(noun)} deleted`)),
    });
  const done = (/** @type {string} */ message) => {
    toast(message);
    items.reload();
  };

  const items = list({
    noun: `${noun}s`,
    path,
    columns: kind.columns,
    buttons: (item) => [
      button('Edit', () => edit(item), { kind: 'small' }),
      !kind.builtIn?.(item) && button('Delete', () => remove(item), { kind: 'small danger' }),
    ],
    empty: () => ({
      icon: 'access',
      title: `No ${noun}s yet`,
      text: kind.emptyText,
      action: button(`Add your first ${noun}`, add),
    }),
  });
  return [intro(kind.about, button(`New ${noun}`, add, { kind: 'primary', icon: 'plus' })), items.element];
}
