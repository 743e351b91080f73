//! The stages that a miss goes down. `stack.rs`, one folder up, puts them in order.

pub mod aliases;
pub mod cache;
pub mod dns64;
pub mod fallback;
pub mod filter;
pub mod forward;
pub mod iterate;
pub mod local;
mod stage;
pub mod stub;
pub mod validate;

pub use stage::{Lookup, Stage, StageFuture, Subqueries, before};
