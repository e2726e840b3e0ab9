//! Recording the steps of a decision for `explain`. On the request path the recorder is `()`, which compiles to nothing.

/// One check that the engine made.
#[derive(Debug)]
#[non_exhaustive]
pub struct Step {
    pub name: &'static str,
    /// What the check found, or `None` if it failed.
    pub finding: Option<String>,
    /// For an expression, a line for each term and for each value that it read.
    pub details: Vec<String>,
}

pub(crate) trait Trace {
    /// Whether to verify credentials anew, so that every step shows.
    const BYPASSES_CACHE: bool;

    fn step(&mut self, name: &'static str);

    fn passed(&mut self, finding: impl FnOnce() -> String);

    fn details(&mut self, lines: impl FnOnce() -> Vec<String>);
}

impl Trace for () {
    const BYPASSES_CACHE: bool = false;

    fn step(&mut self, _: &'static str) {}

    fn passed(&mut self, _: impl FnOnce() -> String) {}

    fn details(&mut self, _: impl FnOnce() -> Vec<String>) {}
}

impl Trace for Vec<Step> {
    const BYPASSES_CACHE: bool = true;

    fn step(&mut self, name: &'static str) {
        self.push(Step { name, finding: None, details: Vec::new() });
    }

    fn passed(&mut self, finding: impl FnOnce() -> String) {
        if let Some(step) = self.last_mut() {
            step.finding = Some(finding());
        }
    }

    fn details(&mut self, lines: impl FnOnce() -> Vec<String>) {
        if let Some(step) = self.last_mut() {
            step.details = lines();
        }
    }
}
