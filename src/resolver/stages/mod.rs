//! The stages that a miss goes down. `stack.rs`, one folder up, puts them in order.

pub mod aliases;
pub mod cache;
pub mod dns64;
pub mod forward;
pub mod local;
mod stage;

pub use stage::{Lookup, Stage, StageFuture, Subqueries};
