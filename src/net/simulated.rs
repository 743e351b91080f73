//! A network in memory, which takes the place of the sockets of one thread in a test.

use std::{cell::RefCell, io, net::SocketAddr, sync::Arc, time::Duration};

use futures_util::{StreamExt, future::BoxFuture, stream::FuturesUnordered};
use tokio::{sync::mpsc::UnboundedReceiver, time::sleep};

use super::tcp::{ConnectionEvent, QueuedQuery};
use crate::wire::Header;

/// A reply, and how long after its query it arrives.
pub type DelayedReply = (Duration, Vec<u8>);

/// The far side of every socket. `None` is silence.
pub trait SimulatedNetwork: Send + Sync {
    fn has_route(&self, server: SocketAddr) -> bool;

    fn over_udp(&self, server: SocketAddr, query: &[u8]) -> Option<DelayedReply>;

    /// How long the handshake takes.
    fn connect(&self, server: SocketAddr) -> Option<Duration>;

    fn over_tcp(&self, server: SocketAddr, query: &[u8]) -> Option<DelayedReply>;

    /// From a seed, so that a run can be repeated.
    fn random(&self) -> u64;
}

thread_local! {
    static NETWORK: RefCell<Option<Arc<dyn SimulatedNetwork>>> = RefCell::default();
}

/// From now on, this thread sends nothing to a real network.
pub fn enter(network: Arc<dyn SimulatedNetwork>) {
    NETWORK.set(Some(network));
}

pub fn network() -> Option<Arc<dyn SimulatedNetwork>> {
    NETWORK.with_borrow(Clone::clone)
}

pub async fn arrival(reply: Option<DelayedReply>) -> Vec<u8> {
    let Some((delay, bytes)) = reply else { return std::future::pending().await };
    sleep(delay).await;
    bytes
}

pub async fn handshake(network: &dyn SimulatedNetwork, server: SocketAddr) {
    arrival(network.connect(server).map(|delay| (delay, Vec::new()))).await;
}

/// A connected UDP socket.
pub struct SimulatedSocket {
    network: Arc<dyn SimulatedNetwork>,
    server: SocketAddr,
    replies: FuturesUnordered<BoxFuture<'static, Vec<u8>>>,
}

impl SimulatedSocket {
    /// `None` unless this thread is in a simulation.
    pub fn open(server: SocketAddr) -> Option<io::Result<Self>> {
        let network = network()?;
        Some(match network.has_route(server) {
            true => Ok(Self { network, server, replies: FuturesUnordered::new() }),
            false => Err(io::ErrorKind::NetworkUnreachable.into()),
        })
    }

    pub fn send(&mut self, query: &[u8]) {
        self.replies.push(Box::pin(arrival(self.network.over_udp(self.server, query))));
    }

    pub async fn receive(&mut self) -> Vec<u8> {
        match self.replies.next().await {
            Some(reply) => reply,
            None => std::future::pending().await,
        }
    }
}

/// An open connection, which the server never closes.
pub async fn converse(
    network: &dyn SimulatedNetwork,
    server: SocketAddr,
    mut queued: UnboundedReceiver<QueuedQuery>,
    tell: impl Fn(ConnectionEvent),
) -> ! {
    let mut replies = FuturesUnordered::new();
    loop {
        tokio::select! {
            biased;
            Some(query) = queued.recv() => {
                replies.extend(query.if_wanted().map(|query| arrival(network.over_tcp(server, &query))));
            }
            Some(reply) = replies.next() => {
                tell(ConnectionEvent::Outcome(Header::read(&reply).unwrap().id, Ok(reply)));
            }
            else => std::future::pending().await,
        }
    }
}
