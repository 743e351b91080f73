//! What many servers together show of this host's own link.
//!
//! A fault that several unrelated servers have is probably near this host. A server that has not
//! been probed then starts in the mode that works, and does not pay the timeout again.

use std::{
    fmt,
    net::IpAddr,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};

use super::{PathConditions, PathEvent, SavedMode, TcpUse};
use crate::{
    path::{
        Family, Mode, Reason,
        rtt::{MAX_TIMEOUT, RttEstimator},
    },
    wire::{Name, USUAL_MTU},
};

/// Servers, each of another zone, that must show a fault with none against it.
const SERVERS_TO_BELIEVE: usize = 3;
/// A server's evidence counts for this long, and new evidence is sought after half of it.
const EVIDENCE_LIFETIME: Duration = Duration::from_secs(1800);
/// After a lookup has needed TCP where UDP was silent, others race TCP for this long.
const SUSPICION_TIME: Duration = Duration::from_secs(10);
/// The link counts as lossy for this many answers after a loss.
const LOSS_MEMORY: u8 = 64;
/// A new server may be further away than all before it.
const LEAST_FIRST_TIMEOUT: Duration = Duration::from_millis(50);
const SILENCES_TO_DEMOTE_A_FAMILY: u8 = 3;

/// A fault that is believed to be on this host's own link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LinkFault {
    UdpBlocked,
    TcpBlocked,
    /// Replies are lost that would fit in one packet.
    RepliesLost,
    FragmentsBlocked,
}

impl fmt::Display for LinkFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            ["UDP is blocked", "TCP is blocked", "large replies are lost", "fragments are blocked"]
                [*self as usize],
        )
    }
}

impl LinkFault {
    const ALL: [Self; 4] =
        [Self::UdpBlocked, Self::TcpBlocked, Self::RepliesLost, Self::FragmentsBlocked];

    fn is_shown_by(self, found: &SavedMode) -> bool {
        match self {
            Self::UdpBlocked => found.reason == Reason::NoUdp,
            Self::TcpBlocked => !found.tcp_works,
            Self::RepliesLost => {
                found.answers_were_lost && found.mode.edns_size < Some(Mode::SAFE_SIZE)
            }
            Self::FragmentsBlocked => {
                found.answers_were_lost && found.mode.edns_size >= Some(Mode::SAFE_SIZE)
            }
        }
    }
}

struct FaultyServer {
    address: IpAddr,
    zone: Name,
    mode: Mode,
    probed: Instant,
}

/// The evidence about the link, over one IP version.
#[derive(Default)]
pub struct LinkState {
    /// By [`LinkFault`], oldest first.
    faulty: [Vec<FaultyServer>; 4],
    suspected_until: Option<Instant>,
    rtt: RttEstimator,
    answers_until_calm: u8,
    silences: u8,
}

impl LinkState {
    fn shown_for(
        &self,
        fault: LinkFault,
        lifetime: Duration,
        now: Instant,
    ) -> Option<&[FaultyServer]> {
        let servers = self.faulty[fault as usize].as_slice();
        (servers.len() == SERVERS_TO_BELIEVE && now < servers[0].probed + lifetime)
            .then_some(servers)
    }

    fn believes(&self, fault: LinkFault, now: Instant) -> Option<&[FaultyServer]> {
        self.shown_for(fault, EVIDENCE_LIFETIME, now)
    }

    pub fn faults(&self, now: Instant) -> impl Iterator<Item = LinkFault> {
        LinkFault::ALL.into_iter().filter(move |&fault| self.believes(fault, now).is_some())
    }

    /// Whether it is worth probing a server at which TCP has won a race.
    pub fn wants_evidence(&self, now: Instant) -> bool {
        let is_fresh = |fault| self.shown_for(fault, EVIDENCE_LIFETIME / 2, now).is_some();
        self.races_tcp(now) && !is_fresh(LinkFault::UdpBlocked) && !is_fresh(LinkFault::RepliesLost)
    }

    /// UDP goes out beside TCP, and so each exchange tests the belief.
    fn races_tcp(&self, now: Instant) -> bool {
        self.believes(LinkFault::UdpBlocked, now).is_some()
            || self.suspected_until.is_some_and(|until| now < until)
    }

    /// Whether servers over this IP version have not been answering.
    pub fn is_failing(&self) -> bool {
        self.silences >= SILENCES_TO_DEMOTE_A_FAMILY
    }

    pub fn on_silence(&mut self) {
        self.silences = self.silences.saturating_add(1);
    }

    /// A probe has `found` this, and a reply of `largest` bytes has come by UDP.
    pub fn on_probe(
        &mut self,
        address: IpAddr,
        zone: &Name,
        found: &SavedMode,
        largest: Option<u16>,
        now: Instant,
    ) {
        largest.inspect(|&size| self.on_udp_reply(Family::of(address), size));
        if found.tcp_works {
            self.faulty[LinkFault::TcpBlocked as usize].clear();
        }
        for fault in LinkFault::ALL.into_iter().filter(|fault| fault.is_shown_by(found)) {
            let servers = &mut self.faulty[fault as usize];
            servers.retain(|other| other.address != address && other.zone != *zone);
            servers.push(FaultyServer {
                address,
                zone: zone.clone(),
                mode: found.mode,
                probed: now,
            });
            servers.drain(..servers.len().saturating_sub(SERVERS_TO_BELIEVE));
        }
    }

    /// What gets through from any server refutes a belief.
    fn on_udp_reply(&mut self, family: Family, size: u16) {
        self.faulty[LinkFault::UdpBlocked as usize].clear();
        // The mode is what was seen to arrive, so a reply somewhat above it refutes nothing.
        for server in &mut self.faulty[LinkFault::RepliesLost as usize] {
            server.mode.edns_size = server.mode.edns_size.max(Some(size));
        }
        self.faulty[LinkFault::RepliesLost as usize]
            .retain(|server| server.mode.edns_size < Some(Mode::SAFE_SIZE));
        if size > family.payload_for(USUAL_MTU) {
            self.faulty[LinkFault::FragmentsBlocked as usize].clear();
        }
    }

    pub fn on_event(&mut self, family: Family, event: PathEvent, now: Instant) {
        match event {
            PathEvent::RoundTrip(sample) => self.rtt.add(sample.min(MAX_TIMEOUT)),
            PathEvent::Loss => self.answers_until_calm = LOSS_MEMORY,
            PathEvent::CameByUdp { size } => self.on_udp_reply(family, size),
            PathEvent::CameByTcp { .. } => self.faulty[LinkFault::TcpBlocked as usize].clear(),
            PathEvent::Contradiction { .. } => self.suspected_until = Some(now + SUSPICION_TIME),
            PathEvent::Accepted(_) => {
                (self.silences, self.answers_until_calm) =
                    (0, self.answers_until_calm.saturating_sub(1))
            }
            _ => {}
        }
    }

    /// The usual one, over all servers.
    pub fn round_trip(&self) -> Option<Duration> {
        self.rtt.smoothed()
    }

    /// The timeout for a server whose own round trip is not known.
    pub fn first_timeout(&self) -> Duration {
        self.rtt.timeout().max(LEAST_FIRST_TIMEOUT)
    }

    pub fn is_lossy(&self) -> bool {
        self.answers_until_calm > 0
    }

    /// Fits the conditions of a server that has not been probed to the link.
    pub fn apply(&self, conditions: &mut PathConditions, now: Instant) {
        let best_size = |servers: &[FaultyServer]| {
            servers.iter().filter_map(|server| server.mode.edns_size).max()
        };
        if let Some(servers) = self.believes(LinkFault::TcpBlocked, now) {
            conditions.tcp_works = false;
            if servers.iter().all(|server| server.mode == Mode::FRAGMENTS) {
                conditions.mode = Mode::FRAGMENTS.capped(conditions.max_size);
            }
        }
        if let Some(size) = self.believes(LinkFault::RepliesLost, now).and_then(best_size) {
            conditions.mode = conditions.mode.capped(size);
        } else if conditions.tcp_works && self.races_tcp(now) {
            conditions.tcp_use = TcpUse::BesideUdp;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NO_UDP: SavedMode = SavedMode {
        mode: Mode::TCP,
        reason: Reason::NoUdp,
        tcp_works: true,
        answers_were_lost: false,
    };

    fn after(probes: &[(u8, &'static str)], found: &SavedMode, now: Instant) -> LinkState {
        let mut link = LinkState::default();
        for &(host, zone) in probes {
            link.on_probe([192, 0, 2, host].into(), &Name::literal(zone), found, None, now);
        }
        link
    }

    #[test]
    fn a_fault_is_believed_from_three_unrelated_servers_until_it_is_refuted_or_old() {
        let now = Instant::now();
        for related in [[(1, "a"), (2, "a"), (3, "b")], [(1, "a"), (1, "b"), (3, "c")]] {
            assert_eq!(after(&related, &NO_UDP, now).faults(now).count(), 0);
        }
        let mut link = after(&[(1, "a"), (2, "b"), (3, "c")], &NO_UDP, now);
        assert!(link.faults(now).eq([LinkFault::UdpBlocked]) && link.races_tcp(now));
        assert!(!link.wants_evidence(now) && link.wants_evidence(now + EVIDENCE_LIFETIME / 2));
        assert_eq!(link.faults(now + EVIDENCE_LIFETIME).count(), 0);
        link.on_event(Family::V4, PathEvent::CameByUdp { size: 60 }, now);
        assert_eq!(link.faults(now).count(), 0);
    }

    #[test]
    fn a_limit_on_replies_rises_with_what_arrives() {
        let (now, mode) = (Instant::now(), Mode::udp(512));
        let found =
            SavedMode { mode, reason: Reason::RepliesLost, answers_were_lost: true, ..NO_UDP };
        let mut link = after(&[(1, "a"), (2, "b"), (3, "c")], &found, now);
        link.on_event(Family::V4, PathEvent::CameByUdp { size: 900 }, now);
        assert_eq!(link.believes(LinkFault::RepliesLost, now).unwrap()[0].mode, Mode::udp(900));
        link.on_event(Family::V4, PathEvent::CameByUdp { size: 1400 }, now);
        assert_eq!(link.faults(now).count(), 0);
    }
}
