//! The built binary, against scripted servers on loopback. These need no privileges.

mod bench;
mod cache;
mod cga;
mod clients;
mod commands;
mod formats;
mod limits;
mod operation;
mod policy;
mod probe;
mod server_lists;
mod support;
mod upstreams;
