//! One query over UDP, on a socket of its own.

use std::{cell::RefCell, io, net::SocketAddr};

use socket2::{Domain, Socket, Type};

use super::sys;
use crate::wire::MAX_MESSAGE_LEN;

thread_local! {
    /// Servers do exceed the size that they were given, so there is room for any datagram.
    static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; MAX_MESSAGE_LEN]);
}

/// A datagram as it was received.
pub struct Datagram<'a> {
    pub bytes: &'a [u8],
    pub arrival: sys::ArrivalMetadata,
}

/// Connecting makes the kernel draw a source port from its cryptographic generator, and drop
/// datagrams from anywhere but the server.
pub struct QuerySocket(sys::AsyncSocket);

impl QuerySocket {
    pub fn open(server: SocketAddr) -> io::Result<Self> {
        let udp = Self::open_unconnected(server)?;
        udp.socket().connect(&server.into()).map(|()| udp)
    }

    /// This one hears any sender, so its user must check who that is.
    pub fn open_unconnected(server: SocketAddr) -> io::Result<Self> {
        #[cfg(test)]
        if super::simulated::network().is_some() {
            return Err(io::ErrorKind::Unsupported.into());
        }
        Self::watch(Socket::new(Domain::for_address(server), Type::DGRAM.nonblocking(), None)?)
    }

    /// For any non-blocking socket that gives datagrams.
    pub fn watch(socket: Socket) -> io::Result<Self> {
        sys::AsyncSocket::new(socket).map(Self)
    }

    pub fn socket(&self) -> &Socket {
        self.0.socket()
    }

    /// Waits for a datagram, or for an error that ICMP brought.
    pub async fn receive<T>(&self, mut read: impl FnMut(Datagram<'_>) -> T) -> io::Result<T> {
        let attempt = |socket: &Socket| {
            BUFFER.with_borrow_mut(|buffer| {
                let (len, arrival) = sys::receive(socket, buffer)?;
                Ok(read(Datagram { bytes: &buffer[..len], arrival }))
            })
        };
        self.0.read(attempt).await
    }
}
