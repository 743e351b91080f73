//! One connection to a server: plain, over TLS, or over HTTPS.

use std::{
    io,
    net::SocketAddr,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use socket2::SockRef;
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf},
    net::TcpStream,
    sync::mpsc::UnboundedReceiver,
    time::timeout,
};

use super::{
    https, is_local_shortage, shared_port,
    tcp::{self, ConnectionEvent, Deframer, QueuedQuery},
    tls::{self, TlsClient},
};
use crate::wire::{HandshakeFailure, Header, SegmentSize, TcpFailure};

/// Queries that go out in one write, if so many are waiting.
const MAX_BATCH: usize = 64;

/// Where connections go, and how.
#[derive(Clone, Debug)]
pub struct Destination {
    pub address: SocketAddr,
    pub tls: Option<TlsClient>,
    /// For the connection, and again for the TLS handshake.
    pub timeout: Duration,
}

impl Destination {
    pub fn new(address: SocketAddr, tls: Option<TlsClient>) -> Self {
        Self { address, tls, timeout: Duration::from_secs(3) }
    }

    async fn connect(&self, segments: SegmentSize) -> Result<TcpStream, TcpFailure> {
        let open = || tcp::socket(self.address, segments);
        let connect = async {
            open()
                .inspect_err(|_| shared_port::close_spares())
                .or_else(|_| open())?
                .connect(self.address)
                .await
        };
        timeout(self.timeout, connect).await.map_err(|_| TcpFailure::Connect)?.map_err(|error| {
            match error.kind() {
                _ if is_local_shortage(&error) => TcpFailure::Local,
                io::ErrorKind::ConnectionRefused => TcpFailure::Refused,
                _ => TcpFailure::Connect,
            }
        })
    }

    /// For a server that has turned HTTP/2 down.
    pub async fn offers_http1(&self) -> bool {
        let offers = async {
            Some(
                self.tls
                    .as_ref()?
                    .is_http1_taken(self.connect(SegmentSize::Safe).await.ok()?)
                    .await,
            )
        };
        timeout(self.timeout, offers).await == Ok(Some(true))
    }

    /// Sends the queries from `queued`, and tells of each reply, until the connection ends.
    pub async fn converse(
        &self,
        segments: SegmentSize,
        queued: UnboundedReceiver<QueuedQuery>,
        tell: impl Fn(ConnectionEvent),
    ) -> TcpFailure {
        #[cfg(test)]
        if let Some(network) = super::simulated::network() {
            let handshake = super::simulated::handshake(&*network, self.address);
            if !network.has_route(self.address) || timeout(self.timeout, handshake).await.is_err() {
                return TcpFailure::Connect;
            }
            super::simulated::converse(&*network, self.address, queued, tell).await;
        }
        let stream = match self.connect(segments).await {
            Ok(stream) => stream,
            Err(failure) => return failure,
        };
        let Some(tls) = &self.tls else {
            return exchange_frames(stream, |stream| stream, MAX_BATCH, queued, tell).await;
        };
        // Boxed, so that a plain connection need not carry room for these.
        Box::pin(async {
            match timeout(self.timeout, tls.handshake(stream)).await {
                Ok(Ok(mut stream)) if tls.encryption.http_path.is_some() => {
                    let url = tls.encryption.url(self.address.port());
                    https::converse(&mut stream, &url, queued, tell).await;
                    tls::demand_for_a_certificate(&mut stream).unwrap_or(TcpFailure::Closed)
                }
                Ok(Ok(stream)) => {
                    // Each write is a record, and some servers read only one query from each.
                    exchange_frames(stream, |stream| stream.get_ref().0, 1, queued, tell).await
                }
                Ok(Err(failure)) => failure,
                Err(_) => TcpFailure::Handshake(HandshakeFailure::Stalls),
            }
        })
        .await
    }
}

/// Each message goes behind its length (RFC 7766 section 8).
async fn exchange_frames<S: AsyncRead + AsyncWrite + Unpin>(
    stream: S,
    socket_of: fn(&S) -> &TcpStream,
    queries_in_a_write: usize,
    mut queued: UnboundedReceiver<QueuedQuery>,
    tell: impl Fn(ConnectionEvent),
) -> TcpFailure {
    let stream = Shared(parking_lot::Mutex::new(stream));
    // A server that uses Nagle's algorithm holds its next reply until what it has sent is acknowledged.
    let acknowledge = || _ = SockRef::from(socket_of(&stream.0.lock())).set_tcp_quickack(true);
    // Replies may still be on their way when writing ends or fails, so only reading decides.
    let write = async {
        let (mut queries, mut writer) = (Vec::new(), &stream);
        // Before the first reply come TLS's session tickets.
        let mut after_first_write = Some(acknowledge);
        while queued.recv_many(&mut queries, MAX_BATCH).await > 0 {
            let wanted = queries.drain(..).filter_map(QueuedQuery::if_wanted);
            let frames: Vec<_> = wanted.map(|query| tcp::frame(&query)).collect();
            let is_corked = frames.len() > queries_in_a_write;
            let cork = |is_on| {
                _ = is_corked
                    .then(|| SockRef::from(socket_of(&stream.0.lock())).set_tcp_cork(is_on))
            };
            let write_all = async {
                for some in frames.chunks(queries_in_a_write) {
                    writer.write_all(&some.concat()).await?;
                }
                writer.flush().await
            };
            cork(true);
            if write_all.await.is_err() {
                break;
            }
            cork(false);
            after_first_write.take().inspect(|acknowledge| acknowledge());
        }
        std::future::pending().await
    };
    let read = async {
        let mut deframer = Deframer::default();
        let mut has_replied = false;
        loop {
            let reply = match deframer.next(&mut &stream).await {
                Ok(Some(reply)) => reply,
                Err(error) if !has_replied => {
                    return tls::cause_of(&error).unwrap_or(TcpFailure::Closed);
                }
                _ => return TcpFailure::Closed,
            };
            if let Some(header) = Header::read(&reply) {
                tell(ConnectionEvent::Outcome(header.id, Ok(reply)));
            }
            has_replied = true;
            acknowledge();
        }
    };
    tokio::select! {
        failure = read => failure,
        never = write => never,
    }
}

/// A stream that one task reads and writes at once, and whose socket stays within reach.
struct Shared<S>(parking_lot::Mutex<S>);

impl<S: AsyncRead + Unpin> AsyncRead for &Shared<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_read(context, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for &Shared<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.0.lock()).poll_write(context, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_shutdown(context)
    }
}
