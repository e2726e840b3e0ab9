// Sign-ins by day, as stacked bars. Widths are percentages, so the chart fits any screen without scaling its text.
import { h, svg } from '../dom.js';
import { count } from '../format.js';

const HEIGHT = 200;
const DAY = new Intl.DateTimeFormat(undefined, { day: 'numeric', month: 'short', timeZone: 'UTC' });

/** @param {SignInDay[]} days */
export function signInChart(days) {
  const step = roundStep(Math.max(...days.map(({ succeeded, failed }) => succeeded + failed)) / 4);
  const height = (/** @type {number} */ number) => (number / (step * 4)) * HEIGHT;
  const ticks = [0, 1, 2, 3, 4].map((index) => ({ value: index * step, y: HEIGHT - height(index * step) }));
  const slot = 100 / days.length;
  const labelEvery = Math.ceil(days.length / 5);

  const columns = days.map(({ day, succeeded, failed }, index) => {
    const across = { x: `${(index + 0.2) * slot}%`, width: `${0.6 * slot}%`, rx: 2 };
    // A single failure on a busy day must still show.
    const [good, bad] = [succeeded, failed].map((number) => number && Math.max(height(number), 2));
    const isLabelled = (days.length - 1 - index) % labelEvery === 0;
    return svg(
      'g',
      { class: 'day', 'data-day': day },
      svg('title', {}, `${dayLabel(day)}: ${succeeded.toLocaleString()} succeeded, ${failed.toLocaleString()} failed`),
      svg('rect', { class: 'slot', x: `${index * slot}%`, width: `${slot}%`, height: HEIGHT }),
      good > 0 && svg('rect', { ...across, class: 'succeeded', y: HEIGHT - good, height: good }),
      bad > 0 && svg('rect', { ...across, class: 'failed', y: HEIGHT - good - bad - (good && 1.5), height: bad }),
      isLabelled &&
        svg('text', { x: `${(index + 0.5) * slot}%`, y: HEIGHT + 20, 'text-anchor': 'middle' }, dayLabel(day)),
    );
  });
  const grid = ticks.map(({ value, y }) => [
    svg('line', { x1: 0, x2: '100%', y1: y, y2: y }),
    svg('text', { x: -8, y: y + 4, 'text-anchor': 'end' }, value.toLocaleString(undefined, { notation: 'compact' })),
  ]);
  const label = `Bar chart of sign-ins on each of the last ${count(days.length, 'day')}. The same figures follow as a table.`;
  const chart = svg('svg', { width: '100%', height: HEIGHT + 28, role: 'img', 'aria-label': label }, grid, columns);
  return [h('div', { class: 'chart' }, chart), h('details', {}, h('summary', {}, 'Show as a table'), figures(days))];
}

/** @param {SignInDay[]} days */
function figures(days) {
  const head = h(
    'tr',
    {},
    ['Day (UTC)', 'Succeeded', 'Failed'].map((heading) => h('th', { scope: 'col' }, heading)),
  );
  const rows = days.toReversed().map(({ day, succeeded, failed }) => {
    return h(
      'tr',
      {},
      [dayLabel(day), succeeded.toLocaleString(), failed.toLocaleString()].map((cell) => h('td', {}, cell)),
    );
  });
  return h('table', { 'aria-label': 'Sign-ins by day' }, h('thead', {}, head), h('tbody', {}, rows));
}

/** @param {string} day */
function dayLabel(day) {
  return DAY.format(new Date(day));
}

/**
 * The smallest round, whole number that is at least `least`.
 * @param {number} least
 */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(Math.max(least, 1)));
  const steps = [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8].map((factor) => factor * power);
  return steps.find((step) => step >= least && Number.isInteger(step)) ?? 10 * power;
}
