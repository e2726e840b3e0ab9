// Editing a user's attributes as JSON.
import { call } from '../../api.js';
import { h } from '../../dom.js';
import { labelled } from '../../ui/fields.js';
import { editor } from '../../ui/form.js';

/**
 * @param {User} user
 * @param {string} url
 */
export function attributesEditor(user, url) {
  let shown = user.attributes;
  const area = h('textarea', { rows: 6, spellcheck: 'false', autocapitalize: 'off' }, JSON.stringify(shown, null, 2));
  const read = () => {
    try {
      return JSON.parse(area.value.trim() || '{}') ?? {};
    } catch {
      // Sent as typed, for the API to refuse.
      return area.value;
    }
  };
  const hint = 'A JSON object of up to 2048 bytes, such as {"tier": "gold"}.';
  const field = labelled({ name: 'attributes', label: 'Attributes as JSON', control: area, read }, { hint });
  return editor(field, async ({ attributes }) => {
    await call('PATCH', url, { attributes: mergePatch(shown, attributes) });
    shown = attributes;
  });
}

/**
 * Only what was edited (RFC 7396), so that what a backend has set meanwhile survives.
 * @param {any} before
 * @param {any} after
 * @returns {unknown}
 */
function mergePatch(before, after) {
  if (!isObject(before) || !isObject(after)) return after;
  const [old, typed] = [before, after].map((object) => new Map(Object.entries(object)));
  const names = [...new Set([...old.keys(), ...typed.keys()])];
  const edited = names.filter((name) => JSON.stringify(old.get(name)) !== JSON.stringify(typed.get(name)));
  return Object.fromEntries(edited.map((name) => [name, mergePatch(old.get(name), typed.get(name) ?? null)]));
}

/** @param {unknown} value */
function isObject(value) {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
