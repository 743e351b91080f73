//! A far end that answers with exactly the size asked for.

mod cookies;
mod listener;
mod reply;
mod zone;

pub use listener::spawn;
#[cfg(fuzzing)]
pub use reply::Requester;
pub use reply::Responder;
pub use zone::{BenchZone, Percent};
