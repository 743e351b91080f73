//! Descriptors that the runtime watches for input only.

use std::{io, os::fd::OwnedFd};

use socket2::Socket;
use tokio::io::{Interest, unix::AsyncFd};

/// tokio's own UDP socket also watches for room to write, which costs a wake-up for each send.
pub struct AsyncSocket(AsyncFd<Socket>);

impl AsyncSocket {
    const EVENTS: Interest = Interest::READABLE.add(Interest::ERROR);

    /// `socket` must be non-blocking.
    pub fn new(socket: Socket) -> io::Result<Self> {
        // SAFETY: `Socket` owns its descriptor, and this type gives out no way to replace it.
        Ok(Self(unsafe { AsyncFd::register_with_interest(socket, Self::EVENTS) }?))
    }

    pub fn socket(&self) -> &Socket {
        self.0.get_ref()
    }

    /// Spares the next reader a call that would find nothing. New input sets it off again.
    pub fn forget_readiness(&self) {
        let _ =
            self.0.try_io(Interest::READABLE, |_| Err::<(), _>(io::ErrorKind::WouldBlock.into()));
    }

    /// Calls `attempt` each time that there may be input, until it does not block.
    pub async fn read<T>(&self, attempt: impl FnMut(&Socket) -> io::Result<T>) -> io::Result<T> {
        self.0.async_io(Self::EVENTS, attempt).await
    }
}

/// A descriptor of which it only matters that there is something to read.
pub struct Signal(AsyncFd<OwnedFd>);

impl Signal {
    /// `descriptor` must be non-blocking.
    pub fn new(descriptor: OwnedFd) -> io::Result<Self> {
        // SAFETY: `OwnedFd` owns its descriptor, and this type gives out no way to replace it.
        Ok(Self(unsafe { AsyncFd::register_with_interest(descriptor, Interest::READABLE) }?))
    }

    /// Stays raised until it is cleared.
    pub async fn raised(&self) {
        let _ = self.0.readable().await;
    }

    /// A flood of news leaves it raised.
    pub fn clear(&self) {
        const MAX_READS: usize = 1000;
        let mut buffer = [0; 4096];
        let read = |buffer: &mut [u8], descriptor: &OwnedFd| {
            nix::unistd::read(descriptor, buffer).map_err(io::Error::from)
        };
        for _ in 0..MAX_READS {
            let result =
                self.0.try_io(Interest::READABLE, |descriptor| read(&mut buffer, descriptor));
            if result.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {
                break;
            }
        }
    }
}
