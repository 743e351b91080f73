//! The caching forwarder.

mod cache;
mod config;
mod counters;
mod dns64;
mod failure;
mod fetch;
mod forward;
mod in_flight;
mod keeper;
mod local;
mod routes;
mod running;
mod selection;
mod service;
mod status;
mod tcp_clients;
mod udp_clients;
mod upstream;

pub use config::{Config, Flags, Settings};
pub use running::Running;
pub use status::{FlushError, default_state_dir, flush, read_status};

#[cfg(fuzzing)]
pub use {
    local::Hosts,
    status::{parse_state, read_request},
};
