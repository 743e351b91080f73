//! Resolves a name from the root down (RFC 1034 section 5.3.3).
//!
//! All but `network.rs` is pure: the servers and the clock are behind [`NameServers`].

mod addresses;
mod cache;
mod delegation;
mod hints;
mod interception;
mod iteration;
mod lame;
mod name_servers;
mod network;
mod reply;
#[cfg(test)]
mod simulation;
mod stub;
mod walk;
mod zone_query;

pub use addresses::{is_impossible, is_local, may_ask};
pub use delegation::{Delegation, NameServer};
pub use hints::{HintsError, RootHints};
pub use iteration::{Iteration, IterationSettings};
pub use name_servers::NameServers;
pub use reply::{ReplyKind, classify};
pub use stub::StubIteration;
pub use zone_query::{FoundAddresses, HostFinder};
