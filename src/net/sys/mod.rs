//! Linux itself. This module holds all of the program's unsafe code.

mod ancillary;
mod batch;
mod changes;
mod links;
mod namespace;
mod options;
mod receive;
mod route;
mod watched;

use std::io;

pub use batch::{Peer, ReceiveBatch, send_batch, send_connected, send_to_peer};
pub use changes::Changes;
pub use links::{LinkAddress, is_own_address, link_addresses};
pub use namespace::{block_fragments, enter_private_network};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
pub use options::*;
pub use receive::{ArrivalMetadata, receive, take_icmp};
#[cfg(fuzzing)]
pub use route::gateway_in;
pub use route::{Route, route_to};
pub use watched::AsyncSocket;

#[cfg(not(target_os = "linux"))]
compile_error!("dnsfit supports Linux only");

fn check(result: impl TryInto<usize>) -> io::Result<usize> {
    result.try_into().map_err(|_| io::Error::last_os_error())
}

pub fn is_out_of_descriptors(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE | libc::ENOBUFS))
}

pub fn is_queue_full(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::ENOBUFS | libc::EAGAIN))
}

pub fn is_family_missing(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EAFNOSUPPORT | libc::EADDRNOTAVAIL))
}

pub fn descriptor_limit() -> u64 {
    const USUAL_LIMIT: u64 = 1024;
    getrlimit(Resource::RLIMIT_NOFILE).map_or(USUAL_LIMIT, |(soft, _)| soft)
}

/// Raises the soft limit on open files to the hard one, since each query may have a socket.
pub fn raise_descriptor_limit() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

/// The allocator gives memory back only while it is being used, and so would keep a burst's at rest.
pub fn return_free_memory() {
    // SAFETY: It takes no pointer, and may be called from any thread at any time.
    unsafe { libmimalloc_sys::mi_collect(true) }
}

/// A short path to `name` in an open directory. A Unix socket's path has at most 107 bytes.
pub fn path_within(directory: &std::fs::File, name: &str) -> std::path::PathBuf {
    format!("/proc/self/fd/{}/{name}", std::os::fd::AsRawFd::as_raw_fd(directory)).into()
}

/// The runtime's clock, which a simulation can run as fast as it likes.
pub fn now() -> std::time::Instant {
    tokio::time::Instant::now().into_std()
}

/// In seconds, and zero if the clock is before 1970.
pub fn unix_time() -> u64 {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

/// How long the machine has been suspended since it booted.
pub fn time_asleep() -> std::time::Duration {
    use nix::time::ClockId;
    let read = |clock: ClockId| clock.now().map(std::time::Duration::from).unwrap_or_default();
    read(ClockId::CLOCK_BOOTTIME).saturating_sub(read(ClockId::CLOCK_MONOTONIC))
}
