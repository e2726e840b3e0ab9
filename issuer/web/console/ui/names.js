// Turns the IDs in audit rows and elsewhere into names, with links.
import { get } from '../api.js';
import { fill, h } from '../dom.js';
import { identifier } from '../format.js';
import { href, route } from '../route.js';
import { session } from '../session.js';
import { link } from './parts.js';

/** @typedef {'users' | 'clients' | 'devices'} Kind */

/** @type {Record<string, Kind>} */
const PREFIXES = { user: 'users', dev: 'devices' };

/** Lasts for one page. @type {Map<string, Promise<HTMLElement | null>>} */
const known = new Map();

export function forgetNames() {
  known.clear();
}

/**
 * Shows the ID until the name is known, and for good if the object is gone or out of reach.
 * @param {string | null} id
 * @param {Kind} [kind] By default, what the ID looks like.
 */
export function nameOf(id, kind) {
  if (!id) return null;
  if (id === 'gatepass') return 'Gatepass';
  const element = h('span', { class: 'name', title: id, 'aria-busy': 'true' }, h('code', {}, id));
  const found = known.get(id) ?? find(id, kind ?? PREFIXES[id.split('_')[0]] ?? 'clients');
  known.set(id, found);
  found.then((named) => {
    if (named) fill(element, named.cloneNode(true));
    element.removeAttribute('aria-busy');
  });
  return element;
}

/**
 * A platform administrator, who acts in any tenant, lives in their own.
 * @param {string} id
 * @param {Kind} kind
 */
async function find(id, kind) {
  const tenants = id === session.user_id ? [session.tenant_id] : new Set([route().tenant, session.tenant_id]);
  for (const tenant_id of tenants) {
    const found = await get(`/v1/${kind}/${encodeURIComponent(id)}`, { tenant_id }).catch(() => null);
    const segments = kind === 'devices' ? [kind, 'fleet', id] : [kind, id];
    if (!found) continue;
    const name = kind === 'users' ? identifier(found) : (found.name ?? `Device …${id.slice(-6)}`);
    return link(href(segments, {}, tenant_id), name);
  }
  return null;
}
