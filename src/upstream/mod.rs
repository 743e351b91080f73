//! One exchange with one server, and what is remembered of the path to it.

mod exchange;
mod link;
pub mod policy;
mod probing;
mod query;
mod reply_reader;
mod server;
mod snapshot;
mod status;
mod table;
mod throttle;

pub use exchange::MAX_OPEN_SOCKETS;
pub use probing::probe_upstream;
pub use query::{Pipelining, Recursion, UpstreamQuery, UpstreamReply};
pub use server::{ServerRole, ServerSettings, Upstream};
pub use status::{SavedPath, ServerCounters, ServerState, ServerStatus, Timestamp};
pub use table::ServerTable;
pub use throttle::{Throttle, likely_zones};
