//! The tests of `serve --recursive` and `--validate`.

pub mod comparison;
pub mod explain;
pub mod explain_nearby;
pub mod fallback;
pub mod operation;
pub mod others;
pub mod paths;
pub mod validation;
