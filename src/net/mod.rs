//! Sockets. What is specific to Linux, and all unsafe code, is in [`sys`].

mod connection;
pub mod control;
pub mod fragments;
pub mod https;
pub mod listen;
pub mod pool;
pub mod shared_port;
mod shortage;
#[cfg(test)]
pub mod simulated;
#[allow(unsafe_code)]
pub mod sys;
pub mod tcp;
pub mod tls;
pub mod udp;

use std::io;

pub use connection::Destination;
pub use shortage::is_local_shortage;

/// For choices among servers, which no forger gains by guessing. A simulation seeds them.
pub fn random_choice() -> u64 {
    #[cfg(test)]
    if let Some(network) = simulated::network() {
        return network.random();
    }
    rand::random()
}

/// Each thread has a runtime of its own, so that no task moves between them.
pub fn runtime() -> io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}
