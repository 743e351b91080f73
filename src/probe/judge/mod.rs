//! Evidence in, verdict and next trials out. No sockets and no clock.
//!
//! A probe is a [`Session`]. Each of its stages is one function of the evidence, which returns
//! either its part of the verdict or the trials that it still needs, so that what is sent and
//! what is concluded cannot drift apart.

mod brief;
mod checks;
mod contact;
mod evidence;
mod fate;
mod interception;
mod odds;
mod plan;
mod session;
#[cfg(test)]
pub mod simulation;
mod sizes;
mod stages;
mod trace;
mod trial;

pub use brief::{Brief, Crafting, Scope};
pub use evidence::{Evidence, Observation};
pub use plan::Plan;
pub use session::{Next, Pace, Session};
pub use sizes::responder::{requested_reply_size, size_zone};
pub use trial::{Mark, Outcome, Purpose, Reply, Shape, Via};
