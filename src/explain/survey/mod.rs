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
pub use host::{host_name, read_host, resolver_options};
pub use path_check::check_path;
pub use resolver::{ask_resolver, consult_resolvers};
pub use stagger::first_success;
pub use walk::{search, walk};
pub use ways::try_the_ways;
