//! What all stages of a lookup share. Pure.

pub mod aliases;
mod budget;
mod deadline;
mod failure;
mod failure_so_far;
mod locally_served;
mod name_cache;
mod query;
mod question;
mod single_flight;
mod zone_fault;

pub use budget::{Work, WorkBudget};
pub use deadline::{Deadline, TimeLimit};
pub use failure::Failure;
pub use failure_so_far::{FailureSoFar, PendingFailure};
pub use locally_served::locally_served_zones;
pub use name_cache::{Expiring, NameCache};
pub use query::{LookupQuery, Progress, ValidationNeeds};
pub use question::QuestionWithFlags;
pub use single_flight::SingleFlight;
pub use zone_fault::{BogusReason, ZoneFault};
