//! What goes to stdout and stderr.

pub mod log;
pub mod output;
