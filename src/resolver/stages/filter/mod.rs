//! The stages that hold answers to this resolver's own policy. They stand above the aliases, since
//! the policy is about the whole chain.

mod block;
mod guarded_cache;
mod rebind;

pub use block::{BlockStage, Blocked, Blocking};
pub use rebind::{RebindProtection, RebindStage};
