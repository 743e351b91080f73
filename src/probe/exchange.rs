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
        self, fragments, sys,
        tcp::{self, Deframer, Segments},
        udp::Flight,
    },
    wire::{Received, Rejection, Sent, TsigKey},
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
        Via::Tcp(segments) => over_tcp(server, segments, sent).boxed(),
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
        server.set_port(CLOSED_PORT);
    }
    let flight = Flight::open(server)?;
    let socket = flight.socket();
    sys::report_path_events(socket, server)?;
    match via {
        Via::UdpNarrow => sys::allow_narrow_links(socket, server)?,
        Via::Hop(limit) if server.is_ipv4() => socket.set_ttl_v4(limit.into())?,
        Via::Hop(limit) => socket.set_unicast_hops_v6(limit.into())?,
        Via::Crafted(cut) => {
            let source = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::InvalidData)?;
            return fragments::send(source, server, query, cut).map(|()| flight);
        }
        _ => {}
    }
    match socket.send(query) {
        // A full queue on this host's own link is a loss like any other.
        Err(error) if !sys::is_queue_full(&error) => Err(error),
        _ => Ok(flight),
    }
}

async fn await_udp(flight: Flight, server: SocketAddr, sent: Sent) -> Ending {
    let receive = async || match flight
        .receive(|got| read(&sent, got.bytes, got.fragment_size))
        .await
    {
        Ok(ending) => ending,
        Err(error) => {
            let icmp = sys::take_icmp(flight.socket());
            let route_mtu = sys::route_mtu(flight.socket(), server).ok();
            Ending { route_mtu, ..icmp.map_or(Outcome::Unsent(error.kind()), Outcome::Icmp).into() }
        }
    };
    let is_garbage =
        |ending: &Ending| matches!(ending.outcome, Outcome::Damaged | Outcome::Unverified(_));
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

async fn over_tcp(server: SocketAddr, segments: Segments, sent: Sent) -> io::Result<Ending> {
    let mut stream = match tcp::connect(server, segments).await {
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
    let mut ending = read(&sent, &bytes, None);
    if let Outcome::Reply(reply) = &mut ending.outcome {
        reply.segment_size = segment_size;
    }
    Ok(ending)
}

fn read(sent: &Sent, bytes: &[u8], fragment_size: Option<u16>) -> Ending {
    let (reply, message) = match sent.accept(bytes, SystemTime::now()) {
        Ok(Received::Whole(message)) => (Reply::from_message(&message), Some(bytes.to_vec())),
        Ok(Received::CutWithTc(header)) => (Reply::from_header(header, bytes.len()), None),
        Err(Rejection::Unverified(failure)) => return Outcome::Unverified(failure).into(),
        Err(_) => return Outcome::Damaged.into(),
    };
    Ending { message, ..Outcome::Reply(Box::new(Reply { fragment_size, ..reply })).into() }
}
