//! A socket that the runtime watches for input only.

use std::io;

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
