//! The files of names that are read again when they change: hosts, leases and block lists.

mod block_lists;
mod hosts;
mod leases;
mod sources;
mod watch;

pub use block_lists::{BlockLists, PolicyAction};
pub use hosts::{HOSTS_TTL, Hosts};
pub use leases::Leases;
pub use sources::{ListError, Remarks};
pub use watch::{Lists, ListsWatch};
