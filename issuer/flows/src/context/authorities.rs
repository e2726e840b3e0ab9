//! Not moved yet.
#[derive(Default)]
pub(crate) struct Authorities;
