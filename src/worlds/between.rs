//! The network between a resolver and a world's servers.

use std::{net::IpAddr, time::Duration};

use parking_lot::Mutex;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use tokio::time::Instant;

use super::{
    quirk::{self, Reaction},
    server::{Received, Server, Via},
    world::World,
};
use crate::wire::{Flags, Question, Rcode, Sections};

/// The most DNS that one Ethernet packet holds over both IP versions.
const UNFRAGMENTED: usize = 1452;
/// What a lost segment costs TCP.
const RETRANSMISSION_TIME: Duration = Duration::from_secs(1);

/// What becomes of queries over IPv6.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ipv6 {
    #[default]
    Works,
    NoRoute,
    Silent,
}

/// What a resolver that takes all of port 53 does with a query without RD.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interceptor {
    Refuses,
    RefersUp,
    Recurses,
}

/// The resolver's way out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Link {
    pub round_trip: Duration,
    /// Of each packet, each way.
    pub loss: f64,
    pub ipv6: Ipv6,
    pub drops_fragments: bool,
    pub blocks_tcp: bool,
    pub interceptor: Option<Interceptor>,
}

/// A query that has been sent.
pub struct LoggedQuery {
    pub at: Instant,
    pub address: IpAddr,
    pub via: Via,
    pub question: Question,
}

/// A world behind a link. Each reply comes with its delay.
pub struct Network {
    pub world: World,
    pub link: Mutex<Link>,
    pub rng: Mutex<StdRng>,
    pub log: Mutex<Vec<LoggedQuery>>,
}

impl Network {
    pub fn new(world: World, link: Link, seed: u64) -> Self {
        Self {
            world,
            link: link.into(),
            rng: StdRng::seed_from_u64(seed).into(),
            log: Mutex::default(),
        }
    }

    /// Its link, its faults and its traffic so far.
    pub fn describe(&self) -> String {
        let (log, link) = (self.log.lock(), *self.link.lock());
        let faults = self.world.faults.iter().map(|fault| format!("{fault}\n"));
        let queries = log.iter().map(|LoggedQuery { at, address, via, question }| {
            format!("{:7.3} {address} {via:?} {question}\n", (*at - log[0].at).as_secs_f32())
        });
        [format!("{link:?}\n")].into_iter().chain(faults).chain(queries).collect()
    }

    pub fn has_route(&self, address: IpAddr) -> bool {
        address.is_ipv4() || self.link.lock().ipv6 != Ipv6::NoRoute
    }

    fn server(&self, address: IpAddr) -> Option<&Server> {
        self.world.servers.iter().find(|server| server.addresses.contains(&address))
    }

    fn loses_one_of_two(&self, link: &Link) -> bool {
        self.rng.lock().random_bool(1.0 - (1.0 - link.loss).powi(2))
    }

    fn tcp_round_trip(&self, link: &Link) -> Duration {
        link.round_trip + RETRANSMISSION_TIME * u32::from(self.loses_one_of_two(link))
    }

    fn reply(&self, link: &Link, address: IpAddr, query: &[u8], via: Via) -> Option<Vec<u8>> {
        let query = Received::read(query, via)?;
        self.log.lock().push(LoggedQuery {
            at: Instant::now(),
            address,
            via,
            question: query.question.clone(),
        });
        let said = match link.interceptor {
            _ if address.is_ipv6() && link.ipv6 != Ipv6::Works => return None,
            None => return self.server(address)?.reply(&self.world.zones, &query),
            Some(Interceptor::Refuses) if !query.wants_recursion() => {
                return query.react(Reaction::Says(Rcode::REFUSED));
            }
            Some(Interceptor::RefersUp) if !query.wants_recursion() => quirk::upward_referral(),
            Some(_) => self.world.resolve_at_interceptor(&query.question),
        };
        Some(query.reply(&Sections { flags: Flags::RA, ..said }, 4096))
    }

    pub fn over_udp(&self, address: IpAddr, query: &[u8]) -> Option<(Duration, Vec<u8>)> {
        let link = *self.link.lock();
        let reply = self.reply(&link, address, query, Via::Udp)?;
        let is_lost =
            self.loses_one_of_two(&link) || link.drops_fragments && reply.len() > UNFRAGMENTED;
        (!is_lost).then_some((link.round_trip, reply))
    }

    /// How long the handshake takes.
    pub fn connect(&self, address: IpAddr) -> Option<Duration> {
        let link = *self.link.lock();
        let is_there = link.interceptor.is_some() || !self.server(address)?.is_dead();
        let gets_out = !link.blocks_tcp && (address.is_ipv4() || link.ipv6 == Ipv6::Works);
        (is_there && gets_out).then(|| self.tcp_round_trip(&link))
    }

    pub fn over_tcp(&self, address: IpAddr, query: &[u8]) -> Option<(Duration, Vec<u8>)> {
        let link = *self.link.lock();
        Some((self.tcp_round_trip(&link), self.reply(&link, address, query, Via::Tcp)?))
    }
}
