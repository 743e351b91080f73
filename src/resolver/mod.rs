//! The caching resolver.

mod activity;
mod bootstrap;
mod config;
mod counters;
mod listeners;
mod lists;
mod maintenance;
mod named_upstreams;
mod outdated;
mod query_log;
mod running;
mod saved_cache;
mod service;
#[cfg(test)]
mod simulation;
mod stack;
mod stages;
mod status;
mod validator_watch;

pub use config::{ConfigError, ConfigFile, ServeFlags, Settings, read_anchors, read_hints};
pub use query_log::{JSON_LOG, TEXT_LOG};
pub use running::{RunningResolver, StartError};
pub use status::{FlushError, StatusError, default_state_dir, flush, read_status};

#[cfg(fuzzing)]
pub use {
    lists::{BlockLists, Hosts, Leases},
    saved_cache::take_answer,
    status::{parse_state, read_request},
};
