//! The real servers, and the real clock.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use futures_util::{FutureExt, future::BoxFuture};

use super::NameServers;
use crate::{
    lookup::Failure,
    upstream::{ServerTable, UpstreamQuery, UpstreamReply},
    wire::Name,
};

impl NameServers for ServerTable {
    fn ask<'a>(
        &'a self,
        server: IpAddr,
        zone: &'a Name,
        query: UpstreamQuery<'a>,
    ) -> BoxFuture<'a, Result<UpstreamReply, Failure>> {
        self.ask(server, zone, query).boxed()
    }

    fn order(&self, servers: &mut [IpAddr]) {
        self.order(servers);
    }

    fn failover_delay(&self, server: IpAddr, zone: &Name) -> Duration {
        self.failover_delay(server, zone)
    }

    fn on_outdone(&self, server: IpAddr) {
        self.on_outdone(server);
    }

    fn now(&self) -> Instant {
        Instant::now()
    }

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()> {
        tokio::time::sleep(time).boxed()
    }
}
