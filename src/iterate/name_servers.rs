//! All that the iterator needs of the world.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;

use crate::{
    lookup::Failure,
    upstream::{UpstreamQuery, UpstreamReply},
    wire::Name,
};

/// The authoritative servers, and the clock.
pub trait NameServers: Sync {
    fn ask<'a>(
        &'a self,
        server: IpAddr,
        zone: &'a Name,
        query: UpstreamQuery<'a>,
    ) -> BoxFuture<'a, Result<UpstreamReply, Failure>>;

    /// Puts the most promising first.
    fn order(&self, servers: &mut [IpAddr]);

    /// How long a server has a question to itself.
    fn failover_delay(&self, server: IpAddr, zone: &Name) -> Duration;

    /// It is still silent, and a server that was asked later has answered.
    fn on_outdone(&self, server: IpAddr);

    fn now(&self) -> Instant;

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()>;
}
