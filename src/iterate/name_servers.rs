//! All that the iterator needs of the world.

use std::{
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;

use crate::{
    lookup::Failure,
    upstream::{UpstreamQuery, UpstreamReply},
    wire::{DNS_PORT, Name, RecordType},
};

/// The authoritative servers, and the clock.
pub trait NameServers: Sync {
    fn ask<'a>(
        &'a self,
        server: IpAddr,
        zone: &'a Name,
        query: UpstreamQuery<'a>,
    ) -> BoxFuture<'a, Result<UpstreamReply, Failure>>;

    fn socket_address(&self, server: IpAddr, _zone: &Name) -> SocketAddr {
        SocketAddr::new(server, DNS_PORT)
    }

    fn has_route(&self, server: IpAddr) -> bool;

    /// Whether so many exchanges are open that no question may have several.
    fn are_sockets_scarce(&self) -> bool;

    /// A and AAAA, that of the IP version which works better first.
    fn address_types(&self) -> [RecordType; 2];

    /// Puts the most promising first. A doubtful one is still better than one that is silent.
    fn order(&self, servers: &mut [IpAddr], is_doubtful: &dyn Fn(IpAddr) -> bool);

    /// How long a server has a question to itself.
    fn failover_delay(&self, server: IpAddr, zone: &Name) -> Duration;

    /// Over all servers, and zero while that is unknown.
    fn usual_round_trip(&self) -> Duration;

    /// It is still silent about `name`, and a server that was asked later has answered.
    fn on_outdone(&self, server: IpAddr, name: &Name);

    fn random(&self) -> u64;

    fn now(&self) -> Instant;

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()>;
}
