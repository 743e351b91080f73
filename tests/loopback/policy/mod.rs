//! What the resolver answers by itself, and what it changes.

mod blocking;
mod local_names;
mod query_log;
mod settings;
mod support;
