//! This host's DNS from end to end, by the probe and by `explain`'s survey and rules.

mod controls;
mod examination;
mod judge;
mod resolv_conf;
mod text;
mod types;

pub use examination::{Examination, examine};
pub use judge::Setup;
pub use resolv_conf::{Readers, ResolvConf};
pub use types::{CheckUp, Finding, Part};
