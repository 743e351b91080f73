//! One question to one zone: its servers in turn, until one gives a usable reply.

mod candidates;
mod exchange;
mod hosts;
mod outcomes;
mod share;
mod terms;
mod turns;

pub use share::QueryShare;
pub use terms::{FoundAddresses, HostFinder, QuestionForm, Suspect, ZoneQuery, ZoneReply};
pub use turns::ask;
