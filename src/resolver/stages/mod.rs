//! The stages that a miss goes down.

pub mod cache;
pub mod dns64;
pub mod forward;
pub mod local;
