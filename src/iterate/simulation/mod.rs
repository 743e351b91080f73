//! The iterator and the validator over a tree of zones in memory. `stories/` has the cases.

mod server;
mod story;
mod tests;
mod world;
