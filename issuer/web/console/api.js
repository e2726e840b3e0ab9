// Calls to the issuer's API, as the signed-in administrator and in the tenant being worked in.
import { queryString, route } from './route.js';
import { ISSUER, loadSession, session } from './session.js';

export class ApiError extends Error {
  /**
   * @param {number} status 0 if there was no answer.
   * @param {string} code
   * @param {string} description
   */
  constructor(status, code, description) {
    super(description);
    this.status = status;
    this.code = code;
  }

  get signedOut() {
    return this.status === 401 && ['unauthorized', 'invalid_token'].includes(this.code);
  }
}

/**
 * A template tag that escapes each value as one segment of a path.
 * @param {TemplateStringsArray} parts
 * @param {string[]} values
 */
export function path(parts, ...values) {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/**
 * @param {string} path
 * @param {Query} query
 */
export function get(path, query = {}) {
  return call('GET', path, undefined, query);
}

/**
 * @param {string} method
 * @param {string} path
 * @param {Values} [body]
 * @param {Query} query Its `tenant_id` overrides the tenant being worked in.
 * @returns {Promise<any>} The reply, to which the caller gives a type from types.d.ts.
 */
export async function call(method, path, body, query = {}) {
  const reply = await request(method, path, body, query);
  return reply.status === 204 ? null : reply.json();
}

/**
 * A call about the administrator's own account, whichever tenant they work in.
 * @param {string} method
 * @param {string} path
 * @param {Values} [body]
 */
export function callAsSelf(method, path, body) {
  return call(method, path, body, { tenant_id: session.tenant_id });
}

/** @returns {Promise<Tenant>} */
export function currentTenant() {
  return get(path`/v1/tenants/${route().tenant}`);
}

/**
 * @param {string} method
 * @param {string} path
 * @param {Values | undefined} body
 * @param {Query} query
 * @returns {Promise<Response>} A successful one.
 */
export async function request(method, path, body, query) {
  const [tenant, token] = [query.tenant_id ?? route().tenant, session.csrf_token];
  const url = ISSUER + path + queryString({ ...query, tenant_id: tenant !== session.tenant_id && tenant });
  const headers = { authorization: `Console ${token}`, ...(body && { 'content-type': 'application/json' }) };
  const reply = await fetch(url, { method, headers, body: JSON.stringify(body), cache: 'no-store' }).catch(() => {
    throw new ApiError(0, 'unreachable', 'the issuer cannot be reached; check your connection and try again');
  });
  if (reply.ok) return reply;

  const problem = await reply.json().catch(() => ({}));
  const error = new ApiError(
    reply.status,
    problem.error,
    problem.error_description ?? `the issuer answered ${reply.status}`,
  );
  // A sign-in in another tab replaces the cookie, and with it the token.
  const renewed = error.signedOut && (await loadSession().catch(() => false)) && session.csrf_token !== token;
  if (renewed) return request(method, path, body, { ...query, tenant_id: tenant });
  throw error;
}
