//! Evidence in, verdict and next trials out. No sockets and no clock.
//!
//! A probe is a [`ProbeSession`]. Each of its stages is one function of the evidence, which returns
//! either its part of the verdict or the trials that it still needs, so that what is sent and
//! what is concluded cannot drift apart.

mod checks;
mod config;
mod contact;
mod evidence;
mod experiment;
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

pub use config::{Crafting, ProbeConfig, ProbeScope};
pub use evidence::{Evidence, Observation};
pub use plan::Plan;
pub use session::{Pace, ProbeSession, SessionAction};
pub use sizes::responder::{requested_reply_size, size_zone};
pub use stages::untested;
pub use trial::{Outcome, ProbeQuery, Purpose, Reply, SendMethod, SizeUnderTest};
