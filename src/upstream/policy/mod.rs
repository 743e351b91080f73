//! What to send to a server next, and what is remembered of the path to it. Pure.

pub mod cookies;
mod ladder;
pub mod loops;
mod memory;

pub use ladder::{Action, Attempt, Event, Ladder, Lesson, Objection, Situation, Stuck};
pub use memory::{Memory, Policy, Questions, Remembered};
