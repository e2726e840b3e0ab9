// Who is signed in, and the way to the hosted login and back.

/** The issuer's address, with its path prefix if it has one. */
export const ISSUER = new URL('../..', import.meta.url).href.replace(/\/$/, '');

const RESUME = 'gatepass.resume';

/** Filled before anything is drawn. */
export const session = /** @type {Session} */ ({});

/** Reads the session of the cookie. False if there is none, or if it is now somebody else's. */
export async function loadSession() {
  const reply = await fetch(`${ISSUER}/console/session${location.search}`, { cache: 'no-store' });
  if (reply.status === 401) return false;
  if (!reply.ok) throw new Error(`The issuer answered ${reply.status}.`);
  /** @type {Session} */
  const found = await reply.json();
  if (session.user_id && session.user_id !== found.user_id) return false;
  Object.assign(session, found);
  return true;
}

export function consoleUrl() {
  return `${ISSUER}/console${location.search}`;
}

/**
 * Leaves for the hosted login, and comes back to this page.
 * @param {{ afresh?: boolean }} options `afresh` asks for the password although the session is good.
 */
export function signIn({ afresh = false } = {}) {
  sessionStorage.setItem(RESUME, location.hash);
  if (!afresh) return location.assign(consoleUrl());
  const query = { tenant_id: session.tenant_id, prompt: 'login', return_to: location.pathname + location.search };
  location.assign(`${ISSUER}/login?${new URLSearchParams(query)}`);
}

/** Puts the session's tenant in the address, with the page that a sign-in interrupted. */
export function settleAddress() {
  const page = sessionStorage.getItem(RESUME) ?? location.hash;
  sessionStorage.removeItem(RESUME);
  history.replaceState(null, '', `${ISSUER}/console?${new URLSearchParams({ tenant_id: session.tenant_id })}${page}`);
}
