//! What a path carries: evidence in, verdict and next step out. No sockets and no clock.
//!
//! A probe is a [`Session`]. Each of its stages is one function of the evidence, which returns
//! either its part of the [`Verdict`] or the trials that it still needs, so that what is sent and
//! what is concluded cannot drift apart. The resolver keeps verdicts in a [`Memory`], and walks
//! each lookup down a [`Ladder`].

mod answers;
mod brief;
mod checks;
mod contact;
mod evidence;
mod fate;
mod judge;
mod ladder;
mod latency;
mod memory;
mod mode;
mod odds;
mod plan;
mod queries;
mod replies;
mod scale;
mod session;
#[cfg(test)]
mod simulation;
mod trace;
mod trial;
mod verdict;

pub use brief::{Brief, Crafting, Family, Large};
pub use checks::{CheckOutcome, CheckResult};
pub use evidence::{Evidence, Observation};
pub use ladder::{Action, Attempt, Event, Ladder, Lesson, Situation, Stuck};
pub use memory::{Memory, Policy, Questions, Remembered};
pub use mode::{Mode, Reason, Transport};
pub use plan::Plan;
pub use replies::{requested_reply_size, size_zone};
pub use session::{Next, Pace, Session};
pub use trace::{Placement, Sighting, Trace};
pub use trial::{Mark, Outcome, Purpose, Reply, Shape, Via};
pub use verdict::{Course, Doubt, EdnsSupport, Fragments, LimitedBy, Reach, Verdict};
