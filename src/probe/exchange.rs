//! Sends one trial and waits for what comes of it.

use std::{
    io,
    net::SocketAddr,
    time::{Duration, SystemTime},
};

use futures_util::{FutureExt, future::BoxFuture};
use socket2::SockRef;
use tokio::{io::AsyncWriteExt, time::timeout};

use super::judge::{Outcome, Reply, Shape, Via};
use crate::{
    net::{
        self, fragments,
        sys::{self, Arrival},
        tcp::{self, Deframer},
        udp::{Datagram, Flight},
    },
    wire::{Malformed, Received, Rejection, Segments, Sent, TsigKey},
};

/// The first port that traceroute uses, which hosts leave closed for that reason.
const CLOSED_PORT: u16 = 33434;
/// After a datagram that is not the reply, the real one gets this long to follow.
const GRACE: Duration = Duration::from_millis(100);

pub struct Ending {
    pub outcome: Outcome,
    /// The reply's bytes, if it is whole.
    pub message: Option<Vec<u8>>,
    pub route_mtu: Option<u16>,
}

impl From<Outcome> for Ending {
    fn from(outcome: Outcome) -> Self {
        Self { outcome, message: None, route_mtu: None }
    }
}

/// Yields `None` after silence.
pub type Exchange = BoxFuture<'static, io::Result<Option<Ending>>>;

/// A datagram has left when this returns, so that trials go out in the order of their calls.
pub fn start(
    server: SocketAddr,
    shape: &Shape,
    key: Option<&TsigKey>,
    wait: Duration,
) -> io::Result<Exchange> {
    let sent = shape.query.encode(rand::random(), key, SystemTime::now());
    let exchange = match shape.via {
        Via::Tcp(segments) => over_tcp(server, segments, None, sent).boxed(),
        Via::TcpHop(limit) => over_tcp(server, Segments::Safe, Some(limit), sent).boxed(),
        via => match send_udp(server, via, &sent.bytes) {
            Ok(flight) => await_udp(flight, server, sent).map(Ok).boxed(),
            Err(error) => std::future::ready(Ok(unsent(error)?.into())).boxed(),
        },
    };
    Ok(timeout(wait, exchange).map(|result| result.ok().transpose()).boxed())
}

fn unsent(error: io::Error) -> io::Result<Outcome> {
    if net::is_local_shortage(&error) { Err(error) } else { Ok(Outcome::Unsent(error.kind())) }
}

fn send_udp(mut server: SocketAddr, via: Via, query: &[u8]) -> io::Result<Flight> {
    if let Via::ClosedPort(host) = via {
        server.set_ip(host);
    }
    if let Via::ClosedPort(_) | Via::ClosedPortHop(_) = via {
        server.set_port(CLOSED_PORT);
    }
    // A connected socket would hide a reply from the wrong address.
    let flight =
        if via == Via::Udp { Flight::open_unconnected(server) } else { Flight::open(server) }?;
    let socket = flight.socket();
    sys::report_path_events(socket, server)?;
    match via {
        Via::UdpNarrow => sys::allow_narrow_links(socket, server)?,
        Via::Hop(limit) | Via::ClosedPortHop(limit) => sys::limit_hops(socket, server, limit)?,
        Via::Crafted(cut) => {
            let source = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::InvalidData)?;
            return fragments::send(source, server, query, cut).map(|()| flight);
        }
        _ => {}
    }
    match socket.send_to(query, &server.into()) {
        // A full queue on this host's own link is a loss like any other.
        Err(error) if !sys::is_queue_full(&error) => Err(error),
        _ => Ok(flight),
    }
}

/// `None` for a stranger's datagram that has nothing to do with the query.
fn read_datagram(sent: &Sent, server: SocketAddr, datagram: &Datagram<'_>) -> Option<Ending> {
    let ending = read(sent, datagram.bytes, datagram.arrival);
    match datagram.arrival.source {
        Some(source) if (source.ip(), source.port()) != (server.ip(), server.port()) => {
            matches!(ending.outcome, Outcome::Reply(_)).then(|| Outcome::WrongSource(source).into())
        }
        _ => Some(ending),
    }
}

async fn await_udp(flight: Flight, server: SocketAddr, sent: Sent) -> Ending {
    let receive = async || loop {
        match flight.receive(|datagram| read_datagram(&sent, server, &datagram)).await {
            Ok(None) => {}
            Ok(Some(ending)) => return ending,
            Err(error) => {
                let outcome = sys::take_icmp(flight.socket())
                    .map_or(Outcome::Unsent(error.kind()), Outcome::Icmp);
                let route_mtu = sys::route_to(server).ok().map(|route| route.mtu);
                return Ending { route_mtu, ..outcome.into() };
            }
        }
    };
    let is_garbage = |ending: &Ending| ending.outcome.is_unusable_reply();
    let first = receive().await;
    if !is_garbage(&first) {
        return first;
    }
    let genuine = async {
        loop {
            let ending = receive().await;
            if !is_garbage(&ending) {
                return ending;
            }
        }
    };
    timeout(GRACE, genuine).await.unwrap_or(first)
}

async fn over_tcp(
    server: SocketAddr,
    segments: Segments,
    hop_limit: Option<u8>,
    sent: Sent,
) -> io::Result<Ending> {
    let connect = async {
        let socket = tcp::socket(server, segments)?;
        hop_limit
            .map(|limit| sys::limit_hops(&SockRef::from(&socket), server, limit))
            .transpose()?;
        socket.connect(server).await
    };
    let mut stream = match connect.await {
        Ok(stream) => stream,
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
            return Ok(Outcome::Refused.into());
        }
        Err(error) if error.kind() == io::ErrorKind::ConnectionReset => {
            return Ok(Outcome::Closed.into());
        }
        Err(error) => return unsent(error).map(Ending::from),
    };
    let segment_size = SockRef::from(&stream).tcp_mss().ok().and_then(|size| size.try_into().ok());
    if stream.write_all(&tcp::frame(&sent.bytes)).await.is_err() {
        return Ok(Outcome::Closed.into());
    }
    let Ok(Some(bytes)) = Deframer::default().next(&mut stream).await else {
        return Ok(Outcome::Closed.into());
    };
    let mut ending = read(&sent, &bytes, Arrival::default());
    if let Outcome::Reply(reply) = &mut ending.outcome {
        reply.segment_size = segment_size;
    }
    Ok(ending)
}

fn read(sent: &Sent, bytes: &[u8], Arrival { fragment_size, hop_limit, .. }: Arrival) -> Ending {
    let (reply, message) = match sent.accept(bytes, SystemTime::now()) {
        Ok(Received::Whole(message)) => (Reply::from_message(&message), Some(bytes.to_vec())),
        Ok(Received::CutWithTc(header)) => (Reply::from_header(header, bytes.len()), None),
        Err(Rejection::Unverified(failure)) => return Outcome::Unverified(failure).into(),
        Err(Rejection::Damaged(Malformed::EchoedOpt)) => return Outcome::EchoedQuery.into(),
        Err(_) => return Outcome::Damaged.into(),
    };
    Ending {
        message,
        ..Outcome::Reply(Box::new(Reply { fragment_size, hop_limit, ..reply })).into()
    }
}
