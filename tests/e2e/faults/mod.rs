//! Faults under load, on real processes. docs/reference/operations.md says what must hold in each.

mod crashes;
mod disk;
mod feed;
mod floods;
mod outages;
mod replicas;
mod rotation;
mod support;
