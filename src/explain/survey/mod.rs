//! Gathers evidence from this host, its resolvers and the servers of each zone. It concludes nothing.

mod asker;
mod host;
mod name_server;
mod path_check;
mod resolver;
mod socket;
mod stagger;
mod walk;
mod ways;

pub use asker::{Progress, Survey};
pub use host::read_host;
pub use path_check::check_path;
pub use resolver::{ask_resolver, consult_resolvers};
pub use walk::{search, walk};
