//! The lines of block lists, in the formats in which they are published. Pure.

mod adblock;
mod pattern;
mod reader;
mod resolvers;
mod rpz;
mod rule;

pub use pattern::NamePattern;
pub use reader::BlockListReader;
pub use rule::{Action, BlockRule, Scope};
