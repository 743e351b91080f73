//! Made-up DNS trees with the faults of real ones, for tests.
//!
//! `resolver/simulation/` runs them in memory, and `testnets/` on real sockets beside other
//! resolvers. So that both can build this folder, it needs only `wire` and the signer.

mod between;
pub mod client;
mod diagnosis;
mod fault;
mod generate;
mod quirk;
mod server;
mod tampering;
mod world;
mod zone;

pub use between::{Interceptor, Link, Network};
pub use client::{Client, Outcome};
pub use diagnosis::Grades;
pub use fault::{Expectation, FaultKind};
pub use quirk::{Quirk, Reaction};
pub use server::{Received, Via};
pub use world::{Host, World};
pub use zone::{DAY, Signer, Signing, TTL, TypeList, Zone};
