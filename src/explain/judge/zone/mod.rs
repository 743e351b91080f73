//! The rules for the zones on the way to the name.

mod delegation;
mod health;
mod replies;
mod servers;
mod signatures;
mod size;
mod stuck;
mod symptom;
mod zones;

pub use servers::count_answering;
pub use signatures::bogus_problem;
pub use size::key_set;
pub use zones::{ZoneFindings, judge_zones, wanted_of_zones};
