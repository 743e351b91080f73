//! The built binary, against scripted servers on loopback. These need no privileges.

mod authentication;
mod bench;
mod bogus;
mod cache;
mod clients;
mod commands;
mod failover;
mod limits;
mod local_names;
mod lost_answers;
mod operation;
mod probe;
mod server_lists;
mod state;
mod support;
mod upstream_faults;
mod upstream_tcp;
mod zones;
