//! DNS over TCP: connecting, and the two-byte length before each message.

use std::{io, net::SocketAddr, sync::Weak, time::Duration};

use socket2::{Domain, Socket, Type};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
};

use crate::wire::{SegmentSize, TcpFailure};

/// What a connection tells its owner.
pub enum ConnectionEvent {
    /// For the query with this ID.
    Outcome(u16, Result<Vec<u8>, TcpFailure>),
    /// The server has not begun on the query with this ID, as after GOAWAY or REFUSED_STREAM.
    Unprocessed(u16),
    /// It has given this HTTP status for the query with this ID, and perhaps a time to wait.
    Busy(u16, u16, Option<Duration>),
    /// It takes no more queries, as after GOAWAY. Those under way may still be answered.
    Closing,
}

/// A query that waits for its connection.
pub struct QueuedQuery {
    pub bytes: Vec<u8>,
    /// Lives for as long as someone waits for the reply.
    pub interest: Weak<()>,
}

impl QueuedQuery {
    /// `None` if it has been answered elsewhere meanwhile. Sent all the same, it would burden the
    /// server, and under Nagle's algorithm hold the next reply back for a round trip.
    pub fn if_wanted(self) -> Option<Vec<u8>> {
        (self.interest.strong_count() > 0).then_some(self.bytes)
    }
}

/// A socket for `server` that is not yet connected.
pub fn socket(server: SocketAddr, segments: SegmentSize) -> io::Result<TcpSocket> {
    let socket = Socket::new(Domain::for_address(server), Type::STREAM.nonblocking(), None)?;
    socket.set_tcp_nodelay(true)?;
    segments.size().map(|size| socket.set_tcp_mss(size.into())).transpose()?;
    Ok(TcpSocket::from_std_stream(socket.into()))
}

/// A message with its length, to be written at once: some servers need both in one segment.
pub fn frame(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u16).to_be_bytes(), message].concat()
}

/// Sends one message, and reads one.
pub async fn exchange(stream: &mut TcpStream, request: &[u8]) -> io::Result<Vec<u8>> {
    stream.write_all(&frame(request)).await?;
    Deframer::default().next(stream).await?.ok_or(io::ErrorKind::UnexpectedEof.into())
}

/// Splits a stream into messages.
#[derive(Default)]
pub struct Deframer {
    buffer: Vec<u8>,
}

impl Deframer {
    /// `None` when the peer has closed between messages. Safe to cancel and call again.
    pub async fn next(
        &mut self,
        stream: &mut (impl AsyncRead + Unpin),
    ) -> io::Result<Option<Vec<u8>>> {
        loop {
            if let Some(message) = self.take() {
                return Ok(Some(message));
            }
            self.buffer.reserve(2048);
            if stream.read_buf(&mut self.buffer).await? == 0 {
                return match self.buffer.is_empty() {
                    true => Ok(None),
                    false => Err(io::ErrorKind::UnexpectedEof.into()),
                };
            }
        }
    }

    fn take(&mut self) -> Option<Vec<u8>> {
        let (len, rest) = self.buffer.split_first_chunk()?;
        let message = rest.get(..u16::from_be_bytes(*len).into())?.to_vec();
        self.buffer.drain(..2 + message.len());
        Some(message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn messages_survive_one_byte_reads_and_a_cut_one_is_an_error() {
        let (mut near, mut far) = tokio::io::duplex(1);
        let bytes = [frame(b"one"), frame(b""), frame(b"three")].concat();
        tokio::spawn(async move { far.write_all(&bytes[..bytes.len() - 1]).await });
        let mut deframer = Deframer::default();
        assert_eq!(deframer.next(&mut near).await.unwrap(), Some(b"one".to_vec()));
        assert_eq!(deframer.next(&mut near).await.unwrap(), Some(vec![]));
        assert_eq!(
            deframer.next(&mut near).await.unwrap_err().kind(),
            io::ErrorKind::UnexpectedEof
        );
    }
}
