//! The caching resolver.

mod bootstrap;
mod config;
mod counters;
mod listeners;
mod maintenance;
mod named_upstreams;
mod running;
mod service;
#[cfg(test)]
mod simulation;
mod stack;
mod stages;
mod status;
mod validator_watch;

pub use config::{ConfigError, ConfigFile, ServeFlags, Settings, read_anchors, read_hints};
pub use running::{RunningResolver, StartError};
pub use status::{FlushError, StatusError, default_state_dir, flush, read_status};

#[cfg(fuzzing)]
pub use {
    stages::local::Hosts,
    status::{parse_state, read_request},
};
