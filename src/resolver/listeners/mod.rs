//! Takes clients' queries off the network.

pub mod tcp;
pub mod udp;
mod worker;

pub use worker::Worker;
#[cfg(test)]
pub use worker::{Client, Handling};
