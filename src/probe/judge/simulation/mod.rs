//! Runs real sessions over a model of a path, in virtual time.

mod tests;
mod way_back;

use std::{
    ops::Range,
    sync::{Arc, LazyLock},
    time::Duration,
};

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{
    Evidence, Outcome, Pace, Plan, ProbeConfig, ProbeQuery, ProbeSession, Reply, SendMethod,
    SessionAction, trial::ReplyEdns,
};
use crate::{
    path::{DirectionVerdict, Family, Fragments, LargeQuestion, LimitedBy, Verdict},
    wire::{Flags, Fragmentation, SegmentSize, testing::question},
};

/// One direction.
#[derive(Clone, Copy)]
pub struct Way {
    /// The chance that a fragmented datagram is dropped for being one.
    pub fragment_loss: f64,
    pub max_message: u16,
}

impl Way {
    const OPEN: Self = Self { fragment_loss: 0.0, max_message: u16::MAX };
    const BLOCKED: Self = Self { fragment_loss: 1.0, ..Self::OPEN };
}

/// The faults of a simulated path and its server.
#[derive(Clone)]
pub struct Network {
    pub family: Family,
    pub mtu: u16,
    /// The MTU of a link that drops larger packets in silence.
    pub hole: u16,
    pub round_trip: Duration,
    /// For each packet.
    pub loss: f64,
    pub out: Way,
    pub back: Way,
    pub needs_order: bool,
    pub query_cap: u16,
    /// The server truncates UDP replies above this, on this share of all flows.
    pub reply_cap: (u16, f64),
    /// Whether the server resolves from a signed root.
    pub is_signed: bool,
    pub fragment_delay: Duration,
    /// What the server needs for each name below a top-level domain, as if it had no cache.
    pub lookup_time: Duration,
    pub queries_per_second: f64,
    pub drops_every: usize,
    pub outage: Range<Duration>,
}

impl Network {
    pub fn clean() -> Self {
        Self {
            family: Family::V4,
            mtu: 1500,
            hole: u16::MAX,
            round_trip: Duration::from_millis(20),
            loss: 0.0,
            out: Way::OPEN,
            back: Way::OPEN,
            needs_order: false,
            query_cap: u16::MAX,
            reply_cap: (u16::MAX, 0.0),
            is_signed: false,
            fragment_delay: Duration::ZERO,
            lookup_time: Duration::ZERO,
            queries_per_second: f64::MAX,
            drops_every: usize::MAX,
            outage: Duration::ZERO..Duration::ZERO,
        }
    }

    /// With the usual cap on replies.
    pub fn resolver() -> Self {
        Self { reply_cap: (1232, 1.0), is_signed: true, ..Self::clean() }
    }

    pub fn blocked() -> Self {
        Self { out: Way::BLOCKED, back: Way::BLOCKED, ..Self::clean() }
    }

    pub fn blocked_on_return() -> Self {
        Self { back: Way::BLOCKED, ..Self::clean() }
    }
}

struct SimulatedPath<'a> {
    network: &'a Network,
    rng: StdRng,
    queries: usize,
    tokens: f64,
    refilled: Duration,
}

impl SimulatedPath<'_> {
    fn survive(&mut self, packets: u16) -> bool {
        (0..packets).all(|_| !self.rng.random_bool(self.network.loss))
    }

    fn packets(&self, size: u16, via: SendMethod) -> u16 {
        let Network { family, mtu, hole, .. } = *self.network;
        match via {
            SendMethod::Crafted(Fragmentation::InOrder | Fragmentation::LastFirst) => 2,
            SendMethod::UdpNarrow if family == Family::V4 => {
                size.div_ceil(family.payload_for(mtu.min(hole)))
            }
            _ => size.div_ceil(family.payload_for(mtu)),
        }
    }

    fn carries(&mut self, way: Way, size: u16, via: SendMethod) -> bool {
        let Network { family, mtu, hole, .. } = *self.network;
        let packets = self.packets(size, via);
        // Routers may cut IPv4 fragments further. IPv6 ones must be small from the start.
        let slips_through = match family {
            Family::V4 => packets > 1,
            Family::V6 => packets > 1 && via == SendMethod::UdpNarrow,
        };
        (size.min(family.payload_for(mtu)) <= family.payload_for(hole) || slips_through)
            && size <= way.max_message
            && (packets == 1 || !self.rng.random_bool(way.fragment_loss))
            && self.survive(packets)
    }

    fn admits(&mut self, now: Duration) -> bool {
        const BURST: f64 = 5.0;
        let earned = (now - self.refilled).as_secs_f64() * self.network.queries_per_second;
        let is_unlimited = self.network.queries_per_second == f64::MAX;
        (self.tokens, self.refilled) = ((self.tokens + earned).min(BURST), now);
        let has_token = is_unlimited || self.tokens >= 1.0;
        self.tokens -= f64::from(u8::from(has_token));
        self.queries += 1;
        has_token && !self.queries.is_multiple_of(self.network.drops_every)
    }

    /// The name `2600.test` has an answer of 2600 bytes.
    fn exchange(&mut self, shape: &ProbeQuery, now: Duration) -> Option<(Duration, Reply)> {
        let (network, edns) = (self.network, shape.query.edns.as_ref());
        let query_size = edns.and_then(|edns| edns.padding).map_or(40, |padding| padding.size);
        let name = &shape.query.question.as_ref()?.name;
        let is_signed = network.is_signed && edns.is_some_and(|edns| edns.flags != 0);
        let answer_size = match name.labels().last() {
            Some(b"0") if is_signed => 711 + name.wire().len() as u16,
            Some(b"dnsfit-probe") if is_signed => 1030 + name.wire().len() as u16,
            _ => name.to_string().trim_end_matches(".test").parse().unwrap_or(100),
        };
        let (edns_reply, flags) =
            (edns.map(|_| ReplyEdns::default()), Flags::RA.when(network.is_signed));
        let mut reply =
            Reply { len: answer_size, flags, is_signed, edns: edns_reply, ..Reply::default() };
        if network.outage.contains(&now) || shape.via.awaits_icmp() {
            return None;
        }
        let lookup = network.lookup_time * u32::from(name.label_count() > 1);
        if let SendMethod::Tcp(segments) = shape.via {
            let is_too_big = segments == SegmentSize::Full
                && query_size.max(answer_size) > network.family.payload_for(network.hole);
            let resent = if self.survive(4) { Duration::ZERO } else { Duration::from_secs(1) };
            reply.segment_size = Some(network.family.payload_for(network.mtu) - 24);
            return (!is_too_big).then_some((2 * network.round_trip + resent + lookup, reply));
        }
        let is_capped =
            answer_size > network.reply_cap.0 && self.rng.random_bool(network.reply_cap.1);
        if is_capped || answer_size > edns.map_or(512, |edns| edns.udp_size) {
            (reply.len, reply.flags) = (40, flags | Flags::TC);
        }
        reply.fragment_size = (self.packets(reply.len, SendMethod::Udp) > 1).then_some(network.mtu);
        let is_answered = self.carries(network.out, query_size, shape.via)
            && !(network.needs_order && shape.via == SendMethod::Crafted(Fragmentation::LastFirst))
            && self.admits(now)
            && query_size <= network.query_cap
            && self.carries(network.back, reply.len, SendMethod::Udp);
        let delay = network.fragment_delay * u32::from(self.packets(query_size, shape.via) > 1);
        is_answered.then_some((network.round_trip + delay + lookup, reply))
    }
}

/// A simulated probe that has ended.
pub struct Run {
    pub verdict: Verdict,
    pub evidence: Evidence,
    pub took: Duration,
}

/// Uses the quick plan, unless `adjust` sets another.
pub fn probe(network: &Network, seed: u64, adjust: impl FnOnce(&mut ProbeConfig)) -> Run {
    static QUICK: LazyLock<Arc<Plan>> = LazyLock::new(|| Arc::new(Plan::quick()));
    let server = if network.family == Family::V4 { "192.0.2.53" } else { "2001:db8::53" };
    let mut config = ProbeConfig::new(QUICK.clone(), server.parse().unwrap(), [0; 8]);
    adjust(&mut config);
    let rng = StdRng::seed_from_u64(seed);
    let mut world =
        SimulatedPath { network, rng, queries: 0, tokens: 5.0, refilled: Duration::ZERO };
    let mut session = ProbeSession::new(config, Pace::Brisk, network.mtu);
    let (mut now, mut on_the_way) = (Duration::ZERO, Vec::new());
    loop {
        match session.next(now) {
            SessionAction::Send(trials) => {
                for (id, shape) in trials {
                    let reply = world.exchange(&shape, now);
                    on_the_way.extend(reply.map(|(delay, reply)| (now + delay, id, reply)));
                }
                on_the_way.sort_by_key(|(at, ..)| std::cmp::Reverse(*at));
            }
            SessionAction::Wait(until) => match on_the_way.pop_if(|(at, ..)| *at <= until) {
                Some((at, id, reply)) => {
                    now = at;
                    session.record(id, Outcome::Reply(Box::new(reply)), now);
                }
                None => now = until,
            },
            SessionAction::Done => {
                let (verdict, evidence) = session.finish();
                return Run { verdict, evidence, took: now };
            }
        }
    }
}

fn standard(config: &mut ProbeConfig) {
    static STANDARD: LazyLock<Arc<Plan>> = LazyLock::new(|| Arc::new(Plan::standard()));
    config.plan = STANDARD.clone();
}

fn with_answers(network: &Network, sizes: &[u16]) -> Run {
    probe(network, 0, |config| {
        standard(config);
        let large =
            |size| LargeQuestion { question: question(&format!("{size}.test/A")), dnssec: true };
        config.large = sizes.iter().map(large).collect();
    })
}

fn summary(direction: &DirectionVerdict) -> (Fragments, Option<u16>, LimitedBy) {
    (direction.fragments, direction.largest, direction.limited_by)
}

fn count(network: &Network, runs: u64, holds: impl Fn(&Verdict) -> bool) -> usize {
    (0..runs).filter(|&seed| holds(&probe(network, seed, standard).verdict)).count()
}
