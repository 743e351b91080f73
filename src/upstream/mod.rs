//! One exchange with one server, and what is remembered of the path to it.

mod exchange;
mod failure;
pub mod policy;
mod probing;
mod query;
mod reply_reader;
mod server;
mod status;

pub use exchange::MAX_OPEN_SOCKETS;
pub use failure::Failure;
pub use probing::probe_upstream;
pub use query::{FailureSoFar, QuestionWithFlags, UpstreamQuery, UpstreamReply};
pub use server::{ServerSettings, Upstream};
pub use status::{SavedPath, ServerCounters, ServerState, ServerStatus, Timestamp};
