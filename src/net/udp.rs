//! One query over UDP, on a socket of its own.

use std::{cell::RefCell, io, net::SocketAddr};

use socket2::{Domain, Socket, Type};

use super::sys;
use crate::wire::MAX_MESSAGE_LEN;

thread_local! {
    /// Servers do exceed the size that they were given, so there is room for any datagram.
    static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; MAX_MESSAGE_LEN]);
}

pub struct Datagram<'a> {
    pub bytes: &'a [u8],
    /// The size of its largest fragment, if it came in fragments and the socket reports that.
    pub fragment_size: Option<u16>,
}

/// Connecting makes the kernel draw a source port from its cryptographic generator, and drop
/// datagrams from anywhere but the server.
pub struct Flight(sys::Watched);

impl Flight {
    pub fn open(server: SocketAddr) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(server), Type::DGRAM.nonblocking(), None)?;
        socket.connect(&server.into())?;
        Ok(Self(sys::Watched::new(socket)?))
    }

    pub fn socket(&self) -> &Socket {
        self.0.socket()
    }

    /// Waits for a datagram, or for an error that ICMP brought.
    pub async fn receive<T>(&self, mut read: impl FnMut(Datagram<'_>) -> T) -> io::Result<T> {
        let attempt = |socket: &Socket| {
            BUFFER.with_borrow_mut(|buffer| {
                let (len, fragment_size) = sys::receive(socket, buffer)?;
                Ok(read(Datagram { bytes: &buffer[..len], fragment_size }))
            })
        };
        self.0.read(attempt).await
    }
}
