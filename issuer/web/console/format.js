// Numbers, times and the API's words, as people read them.

/** @type {[Intl.RelativeTimeFormatUnit, number][]} */
export const UNITS = [
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
  ['second', 1],
];

const RELATIVE = new Intl.RelativeTimeFormat('en');
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' });
const MOMENT = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });

/**
 * "3 hours ago" or "in 2 days", and the date once it is over a month away.
 * @param {string} time
 */
export function relative(time) {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  if (Math.abs(seconds) > 31 * 86_400) return DATE.format(new Date(time));
  if (Math.abs(seconds) < 10) return 'just now';
  // Just short of a unit counts as one, or rounding would give "60 minutes".
  const [unit, size] = UNITS.find(([, size]) => Math.abs(seconds) >= size * 0.97) ?? ['second', 1];
  return RELATIVE.format(Math.round(seconds / size), unit);
}

/** @param {string} time */
export function moment(time) {
  return MOMENT.format(new Date(time));
}

/**
 * The largest unit that measures `seconds` exactly.
 * @param {number} seconds
 */
export function unitOf(seconds) {
  return UNITS.find(([, size]) => seconds % size === 0) ?? UNITS[UNITS.length - 1];
}

/** @param {number} seconds */
export function duration(seconds) {
  const [unit, size] = unitOf(seconds);
  return count(seconds / size, unit);
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function count(number, noun) {
  return `${number.toLocaleString()} ${noun}${number === 1 ? '' : 's'}`;
}

/** @param {string} text */
export function capital(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** @param {string} text */
export function sentence(text) {
  return capital(text) + (/[.?!]$/.test(text) ? '' : '.');
}

/**
 * A value that the console does not know is shown as it is.
 * @param {Choice[]} choices
 * @param {string} value
 */
export function labelOf(choices, value) {
  return choices.find(([known]) => known === value)?.[1] ?? value;
}

/** @param {string} text */
export function shellQuoted(text) {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}

/** @param {User} user */
export function fullName(user) {
  return [user.name, user.first_surname, user.second_surname].filter(Boolean).join(' ');
}

/** @param {User} user */
export function identifier(user) {
  return user.email ?? user.mobile ?? user.username ?? user.user_id;
}

/** @param {Attempt} attempt */
export function outcome({ last_status, last_error }) {
  return last_status ? `HTTP ${last_status}` : last_error && capital(last_error);
}
