//! Takes clients' queries off the network.

mod account;
mod interfaces;
mod set;
mod tcp;
mod udp;
mod waiting;
mod worker;

pub use interfaces::InterfaceListeners;
pub use set::ListenerSet;
pub use worker::Worker;
#[cfg(test)]
pub use worker::{Client, Handling};
