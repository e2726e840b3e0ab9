//! Measured figures, and the targets that they are held to.

use serde::Serialize;

/// One value for each round.
#[derive(Clone, Default, Serialize)]
pub(crate) struct Samples(pub(crate) Vec<f64>);

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Target {
    AtMost(f64),
    /// At most one part in so many.
    AtMostOneIn(f64),
    AtLeast(f64),
    Below(f64),
    /// Shown for context.
    None,
}

/// A row of the table of targets.
#[derive(Serialize)]
pub(crate) struct Check {
    pub(super) measure: String,
    pub(super) unit: &'static str,
    pub(super) samples: Samples,
    pub(super) target: Target,
    pub(super) met: Option<bool>,
}

#[derive(Serialize)]
pub(crate) struct Table {
    pub(super) caption: String,
    pub(super) columns: Vec<&'static str>,
    pub(super) rows: Vec<(String, Vec<Samples>)>,
}

/// What one section found.
#[derive(Default, Serialize)]
pub(crate) struct Findings {
    pub(super) tables: Vec<Table>,
    pub(super) checks: Vec<Check>,
}

impl Samples {
    pub(crate) fn one(value: f64) -> Self {
        Self(vec![value])
    }

    pub(crate) fn push(&mut self, value: f64) {
        self.0.push(value);
    }

    /// The ratio within each round, which a slow spell of the machine disturbs least.
    pub(crate) fn over(&self, other: &Self) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(ours, theirs)| ours / theirs).collect())
    }

    pub(crate) fn median(&self) -> f64 {
        let sorted = sorted(&self.0);
        let middle = |at: usize| sorted.get(at / 2).copied().unwrap_or(f64::NAN);
        f64::midpoint(middle(sorted.len().saturating_sub(1)), middle(sorted.len()))
    }

    pub(super) fn range(&self) -> (f64, f64) {
        (percentile(&self.0, 0.0), percentile(&self.0, 100.0))
    }
}

/// By nearest rank. Of no values it is NaN, which meets no target.
pub(crate) fn percentile(values: &[f64], percent: f64) -> f64 {
    let rank = (values.len() as f64 * percent / 100.0).ceil() as usize;
    sorted(values).get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
}

fn sorted(values: &[f64]) -> Vec<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted
}

impl Findings {
    pub(crate) fn table(&mut self, caption: impl Into<String>, columns: &[&'static str]) -> &mut Table {
        let at = self.tables.len();
        self.tables.push(Table { caption: caption.into(), columns: columns.to_vec(), rows: Vec::new() });
        &mut self.tables[at]
    }

    /// Holds the median to the target.
    pub(crate) fn check(&mut self, measure: impl Into<String>, samples: Samples, unit: &'static str, target: Target) {
        let median = samples.median();
        let met = match target {
            Target::AtMost(limit) => Some(median <= limit),
            Target::AtMostOneIn(parts) => Some(median <= parts.recip()),
            Target::AtLeast(limit) => Some(median >= limit),
            Target::Below(limit) => Some(median < limit),
            Target::None => None,
        };
        self.checks.push(Check { measure: measure.into(), unit, samples, target, met });
    }

    pub(crate) fn ratio(&mut self, measure: impl Into<String>, ours: &Samples, theirs: &Samples, target: Target) {
        self.check(measure, ours.over(theirs), "×", target);
    }
}

impl Table {
    pub(crate) fn row(&mut self, arm: impl Into<String>, cells: &[&Samples]) -> &mut Self {
        self.rows.push((arm.into(), cells.iter().copied().cloned().collect()));
        self
    }
}
