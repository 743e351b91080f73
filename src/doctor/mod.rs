//! This host's DNS from end to end, by the probe and by `explain`'s survey and rules.

mod controls;
mod examination;
mod judge;
mod text;
mod types;

pub use examination::{Examination, examine};
pub use judge::Setup;
pub use types::{CheckUp, Finding, Part};
