//! The caching resolver.

mod config;
mod counters;
mod listeners;
mod maintenance;
mod running;
mod service;
mod stack;
mod stages;
mod status;

pub use config::{ConfigError, ConfigFile, ServeFlags, Settings};
pub use running::{RunningResolver, StartError};
pub use status::{FlushError, StatusError, default_state_dir, flush, read_status};

#[cfg(fuzzing)]
pub use {
    stages::local::Hosts,
    status::{parse_state, read_request},
};
