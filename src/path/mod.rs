//! What a path carries, and what the resolver does about it. No sockets and no clock.
//!
//! A probe ends in a [`Verdict`]. The resolver keeps verdicts in a [`Memory`], and walks each
//! lookup down a [`Ladder`].

mod check_result;
mod delivery;
mod family;
mod hops;
mod ladder;
mod latency;
mod memory;
mod mode;
mod mode_choice;
mod verdict;

pub use check_result::{CheckOutcome, CheckResult};
pub use delivery::*;
pub use family::Family;
pub use hops::{Hop, Placement, Sighting, Trace};
pub use ladder::{Action, Attempt, Event, Ladder, Lesson, Objection, Situation, Stuck};
pub use memory::{Memory, Policy, Questions, Remembered};
pub use mode::{Mode, Reason, Transport};
pub use verdict::*;
