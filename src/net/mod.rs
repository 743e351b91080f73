//! Sockets. What is specific to Linux, and all unsafe code, is in [`sys`].

pub mod fragments;
pub mod listen;
pub mod pool;
#[allow(unsafe_code)]
pub mod sys;
pub mod tcp;
pub mod udp;

use std::io;

/// Whether an error means that this host ran out of something, which says nothing of the path.
pub fn is_local_shortage(error: &io::Error) -> bool {
    sys::is_out_of_descriptors(error)
        || matches!(error.kind(), io::ErrorKind::OutOfMemory | io::ErrorKind::AddrInUse)
}

/// Each thread has a runtime of its own, so that no task moves between them.
pub fn runtime() -> io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}
