//! The real servers, and the real clock.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use futures_util::{FutureExt, future::BoxFuture};

use super::NameServers;
use crate::{
    lookup::Failure,
    net::{self, sys},
    upstream::{ServerTable, UpstreamQuery, UpstreamReply},
    wire::{Name, RecordType},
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

    fn has_route(&self, server: IpAddr) -> bool {
        self.has_route(server)
    }

    fn are_sockets_scarce(&self) -> bool {
        self.are_sockets_scarce()
    }

    fn address_types(&self) -> [RecordType; 2] {
        self.address_types()
    }

    fn order(&self, servers: &mut [IpAddr], is_doubtful: &dyn Fn(IpAddr) -> bool) {
        self.order(servers, is_doubtful);
    }

    fn failover_delay(&self, server: IpAddr, zone: &Name) -> Duration {
        self.failover_delay(server, zone)
    }

    fn usual_round_trip(&self) -> Duration {
        self.usual_round_trip()
    }

    fn on_outdone(&self, server: IpAddr, name: &Name) {
        self.on_outdone(server, name);
    }

    fn random(&self) -> u64 {
        net::random_choice()
    }

    fn now(&self) -> Instant {
        sys::now()
    }

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()> {
        tokio::time::sleep(time).boxed()
    }
}
