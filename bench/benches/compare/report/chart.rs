//! A bar chart of a table's first column: the median as the bar, and the range of the rounds as a line across it.

use super::figures::Table;
use super::number;

const TITLE: &str = "Requests per second through one Envoy worker (median and range)";
const LABELS: f64 = 290.0;
const BARS: f64 = 420.0;
const WIDTH: f64 = LABELS + BARS + 70.0;
const TOP: f64 = 44.0;
const ROW: f64 = 28.0;

pub(super) fn bars(table: &Table) -> String {
    let rows: Vec<_> = table.rows.iter().filter_map(|(arm, cells)| Some((arm, cells.first()?))).collect();
    let longest = rows.iter().map(|(_, samples)| samples.range().1).fold(1.0, f64::max);
    let (length, height) = (|value: f64| value / longest * BARS, TOP + ROW * rows.len() as f64 + 12.0);
    let mut lines = vec![
        format!(r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}""##),
        format!(r##"  viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13" fill="#1f2328">"##),
        r##"<rect width="100%" height="100%" fill="#fff"/>"##.to_owned(),
        format!(r#"<text x="12" y="24" font-weight="bold">{TITLE}</text>"#),
    ];
    for (at, (arm, samples)) in rows.into_iter().enumerate() {
        let (top, (lowest, highest), median) = (TOP + ROW * at as f64, samples.range(), samples.median());
        let (middle, baseline, from, to) = (top + 10.0, top + 15.0, LABELS + length(lowest), LABELS + length(highest));
        let colour = if arm.starts_with("Gatepass") { "#2f6feb" } else { "#afb8c1" };
        lines.extend([
            format!(r#"<text x="{}" y="{baseline}" text-anchor="end">{arm}</text>"#, LABELS - 8.0),
            format!(r#"<rect x="{LABELS}" y="{top}" width="{:.1}" height="20" fill="{colour}"/>"#, length(median)),
            format!(r##"<path d="M{from:.1} {middle}H{to:.1}" stroke="#1f2328"/>"##),
            format!(r#"<text x="{:.1}" y="{baseline}">{}</text>"#, to + 6.0, number(median)),
        ]);
    }
    lines.join("\n") + "\n</svg>\n"
}
