// The address of a page: `#/TENANT/PAGE/…?FILTERS`. The tenant is the one being worked in.
import { session } from './session.js';

export const REFRESH = 'gatepass-refresh';

export function route() {
  const [path, ...query] = location.hash.slice(1).split('?');
  const [tenant = session.tenant_id, page = 'overview', ...rest] = path.split('/').filter(Boolean).map(decode);
  return { tenant, page, rest, query: new URLSearchParams(query.join('?')) };
}

/**
 * @param {string[]} segments
 * @param {Query} query
 * @param {string} tenant
 */
export function href(segments, query = {}, tenant = route().tenant) {
  return `#/${[tenant, ...segments].map(encodeURIComponent).join('/')}${queryString(query)}`;
}

/** @param {string} address */
export function go(address) {
  if (address === location.hash) refresh();
  else location.hash = address;
}

/** Draws the current page again, from fresh data. */
export function refresh() {
  dispatchEvent(new Event(REFRESH));
}

/**
 * Notes a list's filters in the address, so that Back and a reload find them again.
 * @param {Query} query
 */
export function remember(query) {
  const { page, rest } = route();
  history.replaceState(null, '', href([page, ...rest], query));
}

/**
 * Leaves empty values out.
 * @param {Query} query
 */
export function queryString(query) {
  const pairs = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return pairs.length ? `?${new URLSearchParams(pairs)}` : '';
}

/** @param {string} segment */
function decode(segment) {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}
