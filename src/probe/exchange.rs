//! Sends one trial and waits for what comes of it.

use std::{
    io,
    net::SocketAddr,
    time::{Duration, SystemTime},
};

use futures_util::{FutureExt, future::BoxFuture};
use socket2::SockRef;
use tokio::time::timeout;

use super::judge::{Outcome, ProbeQuery, Reply, SendMethod};
use crate::{
    net::{
        self, fragments,
        sys::{self, ArrivalMetadata},
        tcp,
        udp::{Datagram, QuerySocket},
    },
    wire::{Malformed, ReceivedReply, ReplyRejection, SegmentSize, SentQuery, TsigKey},
};

/// The first port that traceroute uses, which hosts leave closed for that reason.
const CLOSED_PORT: u16 = 33434;
/// After a datagram that is not the reply, the real one gets this long to follow.
const GRACE: Duration = Duration::from_millis(100);

/// What came of one query.
pub struct ExchangeResult {
    pub outcome: Outcome,
    /// The reply's bytes, if it is whole.
    pub message: Option<Vec<u8>>,
    pub route_mtu: Option<u16>,
}

impl From<Outcome> for ExchangeResult {
    fn from(outcome: Outcome) -> Self {
        Self { outcome, message: None, route_mtu: None }
    }
}

/// Yields `None` after silence.
pub type ExchangeFuture = BoxFuture<'static, io::Result<Option<ExchangeResult>>>;

/// A datagram has left when this returns, so that trials go out in the order of their calls.
pub fn start(
    server: SocketAddr,
    shape: &ProbeQuery,
    key: Option<&TsigKey>,
    wait: Duration,
) -> io::Result<ExchangeFuture> {
    let sent = shape.query.encode(rand::random(), key, SystemTime::now());
    let exchange = match shape.via {
        #[cfg(test)]
        via if let Some(network) = net::simulated::network() => {
            simulate(network, server, via, sent).map(Ok).boxed()
        }
        SendMethod::Tcp(segments) => over_tcp(server, segments, None, sent).boxed(),
        SendMethod::TcpHop(limit) => over_tcp(server, SegmentSize::Safe, Some(limit), sent).boxed(),
        via => match send_udp(server, via, &sent.bytes) {
            Ok(udp) => await_udp(udp, server, sent).map(Ok).boxed(),
            Err(error) => std::future::ready(Ok(unsent(error)?.into())).boxed(),
        },
    };
    Ok(timeout(wait, exchange).map(|result| result.ok().transpose()).boxed())
}

#[cfg(test)]
async fn simulate(
    network: std::sync::Arc<dyn net::simulated::SimulatedNetwork>,
    server: SocketAddr,
    via: SendMethod,
    sent: SentQuery,
) -> ExchangeResult {
    let reply = match via {
        _ if !network.has_route(server) => {
            return Outcome::Unsent(io::ErrorKind::NetworkUnreachable).into();
        }
        SendMethod::Udp | SendMethod::UdpNarrow => network.over_udp(server, &sent.bytes),
        SendMethod::Tcp(_) => {
            net::simulated::handshake(&*network, server).await;
            network.over_tcp(server, &sent.bytes)
        }
        _ => None,
    };
    let reply = net::simulated::arrival(reply).await;
    let whole = crate::path::Family::of(server.ip()).payload_for(crate::wire::USUAL_MTU);
    let is_fragmented = !matches!(via, SendMethod::Tcp(_)) && reply.len() > whole.into();
    let fragment_size = is_fragmented.then_some(crate::wire::USUAL_MTU);
    read(&sent, &reply, ArrivalMetadata { fragment_size, ..ArrivalMetadata::default() })
}

fn unsent(error: io::Error) -> io::Result<Outcome> {
    if net::is_local_shortage(&error) { Err(error) } else { Ok(Outcome::Unsent(error.kind())) }
}

fn send_udp(mut server: SocketAddr, via: SendMethod, query: &[u8]) -> io::Result<QuerySocket> {
    if let SendMethod::ClosedPort(host) = via {
        server.set_ip(host);
    }
    if let SendMethod::ClosedPort(_) | SendMethod::ClosedPortHop(_) = via {
        server.set_port(CLOSED_PORT);
    }
    // A connected socket would hide a reply from the wrong address.
    let udp = if via == SendMethod::Udp {
        QuerySocket::open_unconnected(server)
    } else {
        QuerySocket::open(server)
    }?;
    let socket = udp.socket();
    sys::report_path_events(socket, server)?;
    match via {
        SendMethod::UdpNarrow => sys::allow_narrow_links(socket, server)?,
        SendMethod::Hop(limit) | SendMethod::ClosedPortHop(limit) => {
            sys::limit_hops(socket, server, limit)?
        }
        SendMethod::Crafted(cut) => {
            let source = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::InvalidData)?;
            return fragments::send(source, server, query, cut).map(|()| udp);
        }
        _ => {}
    }
    match socket.send_to(query, &server.into()) {
        // A full queue on this host's own link is a loss like any other.
        Err(error) if !sys::is_queue_full(&error) => Err(error),
        _ => Ok(udp),
    }
}

/// `None` for a stranger's datagram that has nothing to do with the query.
fn read_datagram(
    sent: &SentQuery,
    server: SocketAddr,
    datagram: &Datagram<'_>,
) -> Option<ExchangeResult> {
    let ending = read(sent, datagram.bytes, datagram.arrival);
    match datagram.arrival.source {
        Some(source) if (source.ip(), source.port()) != (server.ip(), server.port()) => {
            matches!(ending.outcome, Outcome::Reply(_)).then(|| Outcome::WrongSource(source).into())
        }
        _ => Some(ending),
    }
}

async fn await_udp(udp: QuerySocket, server: SocketAddr, sent: SentQuery) -> ExchangeResult {
    let receive = async || loop {
        match udp.receive(|datagram| read_datagram(&sent, server, &datagram)).await {
            Ok(None) => {}
            Ok(Some(ending)) => return ending,
            Err(error) => {
                let outcome = sys::take_icmp(udp.socket())
                    .map_or(Outcome::Unsent(error.kind()), Outcome::Icmp);
                let route_mtu = sys::route_to(server).ok().map(|route| route.mtu);
                return ExchangeResult { route_mtu, ..outcome.into() };
            }
        }
    };
    let is_garbage = |ending: &ExchangeResult| ending.outcome.is_unusable_reply();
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
    segments: SegmentSize,
    hop_limit: Option<u8>,
    sent: SentQuery,
) -> io::Result<ExchangeResult> {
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
        Err(error) => return unsent(error).map(ExchangeResult::from),
    };
    let segment_size = SockRef::from(&stream).tcp_mss().ok().and_then(|size| size.try_into().ok());
    let Ok(bytes) = tcp::exchange(&mut stream, &sent.bytes).await else {
        return Ok(Outcome::Closed.into());
    };
    let mut ending = read(&sent, &bytes, ArrivalMetadata::default());
    if let Outcome::Reply(reply) = &mut ending.outcome {
        reply.segment_size = segment_size;
    }
    Ok(ending)
}

fn read(
    sent: &SentQuery,
    bytes: &[u8],
    ArrivalMetadata { fragment_size, hop_limit, .. }: ArrivalMetadata,
) -> ExchangeResult {
    let (reply, message) = match sent.accept(bytes, SystemTime::now()) {
        Ok(ReceivedReply::Whole(message)) => (Reply::from_message(&message), Some(bytes.to_vec())),
        Ok(ReceivedReply::CutWithTc(header)) => (Reply::from_header(header, bytes.len()), None),
        Err(ReplyRejection::Unverified(failure)) => return Outcome::Unverified(failure).into(),
        Err(ReplyRejection::Damaged(Malformed::EchoedOpt)) => return Outcome::EchoedQuery.into(),
        Err(_) => return Outcome::Damaged.into(),
    };
    ExchangeResult {
        message,
        ..Outcome::Reply(Box::new(Reply { fragment_size, hop_limit, ..reply })).into()
    }
}
