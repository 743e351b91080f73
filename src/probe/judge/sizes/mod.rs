//! The sizes that each direction of a path carries.

pub mod answers;
pub mod queries;
pub mod responder;
pub mod scale;
