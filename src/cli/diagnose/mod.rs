//! The commands that say what is wrong.

pub mod doctor;
pub mod explain;
mod inquiry;
mod page;
pub mod probe;
mod targets;
