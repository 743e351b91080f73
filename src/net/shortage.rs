//! This host's own errors.

use std::io;

use super::sys;

/// Whether an error means that this host ran out of something, which says nothing of the path.
pub fn is_local_shortage(error: &io::Error) -> bool {
    sys::is_out_of_descriptors(error)
        || matches!(error.kind(), io::ErrorKind::OutOfMemory | io::ErrorKind::AddrInUse)
}
