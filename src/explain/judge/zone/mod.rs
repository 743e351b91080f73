//! The rules for the zones on the way to the name.

mod aliases;
mod delegation;
mod disagreement;
mod dnssec;
mod health;
mod replies;
mod servers;
mod size;
mod stuck;
mod symptom;
mod zones;

pub use dnssec::signatures::bogus_problem;
pub use servers::count_answering;
pub use size::key_set;
pub use zones::{ZoneFindings, judge_zones, wanted_of_zones};
