//! How long the commands take that say what is wrong.

pub mod doctor;
pub mod explain;
pub mod probing;
