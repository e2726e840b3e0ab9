//! Recording the steps of a decision for `explain`. On the request path the recorder is `()`, which compiles to nothing.

/// One check that the engine made.
#[derive(Debug)]
#[non_exhaustive]
pub struct Step {
    pub name: &'static str,
    /// What the check found, or `None` if it failed.
    pub finding: Option<String>,
}

pub(crate) trait Trace {
    /// Whether to verify credentials anew, so that every step shows.
    const BYPASSES_CACHE: bool;

    fn step(&mut self, name: &'static str);

    fn passed(&mut self, finding: impl FnOnce() -> String);
}

impl Trace for () {
    const BYPASSES_CACHE: bool = false;

    fn step(&mut self, _: &'static str) {}

    fn passed(&mut self, _: impl FnOnce() -> String) {}
}

impl Trace for Vec<Step> {
    const BYPASSES_CACHE: bool = true;

    fn step(&mut self, name: &'static str) {
        self.push(Step { name, finding: None });
    }

    fn passed(&mut self, finding: impl FnOnce() -> String) {
        if let Some(step) = self.last_mut() {
            step.finding = Some(finding());
        }
    }
}
