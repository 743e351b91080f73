//! Measures one direction of a path, given a way to make a message of any size travel it.

use std::{collections::BTreeMap, net::IpAddr};

use crate::{
    path::{DirectionVerdict, Family, Fragments, LimitedBy, Reach, UnknownReason},
    probe::judge::{
        Evidence, ProbeQuery, Purpose, SendMethod, SizeUnderTest,
        experiment::{Experiment, ExperimentOutcome, NextTrials, StageResult, all},
        plan::{PathPlan, SearchPrecision},
    },
    wire::SegmentSize,
};

/// Limits that servers are known to put on queries.
pub const KNOWN_CAPS: [u16; 5] = [512, 1232, 1500, 4096, 4368];
/// Those of PPPoE, GRE, VXLAN, WireGuard, IPsec, mobile networks and the like.
const USUAL_MTUS: [u16; 20] = [
    576, 1280, 1300, 1350, 1360, 1380, 1390, 1400, 1410, 1412, 1420, 1436, 1440, 1450, 1460, 1476,
    1480, 1488, 1492, 1500,
];
/// Where limits usually lie, and the resolver's own sizes.
const LANDMARKS: [u16; 8] = [512, 513, 1232, 1233, 1400, 1401, 1500, 1501];
/// Above this MTU (loopback's, for one) no DNS message of interest is ever fragmented.
const LARGEST_REAL_MTU: u16 = 9216;
/// The second fragmented probe exceeds the first by at least this, so no piece of it is tiny.
const FILLER_MARGIN: u16 = 64;
const FILLER_FAILURES: usize = 4;
/// IPv6's smallest MTU holds this much, and servers often fragment at it.
pub const ALWAYS_WHOLE: u16 = 1232;

/// An upper bound on the packets that a message needs.
pub fn packets(size: u16, whole_limit: u16) -> u8 {
    match size <= whole_limit {
        true => 1,
        false => size.div_ceil(whole_limit.clamp(500, ALWAYS_WHOLE)).max(2) as u8,
    }
}

/// Whether packets of the route's full size vanish while smaller ones carry the same message.
/// TCP shows it apart from any cap on messages, since it cuts them up as it likes.
fn tcp_falls_into_hole(
    evidence: &Evidence,
    tcp: Option<Reach>,
    large: &ProbeQuery,
    control: &ProbeQuery,
) -> StageResult<bool> {
    if tcp.ok_or_else(NextTrials::default)? != Reach::Works {
        return Ok(false);
    }
    let [full, safe] =
        [SegmentSize::Full, SegmentSize::Safe].map(|size| large.clone().by(SendMethod::Tcp(size)));
    let outcome = |shape: &ProbeQuery, control, packets| {
        Experiment { evidence, purpose: Purpose::PathMtu, shape: shape.clone(), control, packets }
            .outcome()
    };
    Ok(outcome(&safe, control, 3)? == ExperimentOutcome::Arrives
        && outcome(&full, &safe, 1)? == ExperimentOutcome::Lost)
}

/// The last size that arrives, and the first one known not to.
#[derive(Clone, Copy)]
struct SizeBounds {
    arrives: u16,
    lost: u16,
}

/// A search for the largest message that one direction carries.
pub struct SizeSearch<'a> {
    pub evidence: &'a Evidence,
    pub plan: &'a PathPlan,
    pub server: IpAddr,
    pub family: Family,
    pub mtu: u16,
    pub tcp: Option<Reach>,
    pub sized: &'a dyn Fn(u16) -> ProbeQuery,
    /// A small shape, and its size.
    pub control: (ProbeQuery, u16),
    pub mark: fn(u16) -> SizeUnderTest,
}

impl SizeSearch<'_> {
    pub fn whole_limit(&self) -> u16 {
        self.family.payload_for(self.mtu).max(self.control.1)
    }

    pub fn can_fragment(&self) -> bool {
        self.mtu <= LARGEST_REAL_MTU
    }

    /// The size of the second fragmented probe.
    pub fn filled_size(&self) -> u16 {
        (self.control.1 + self.plan.filler.0).max(self.whole_limit().saturating_add(FILLER_MARGIN))
    }

    pub fn shape(&self, size: u16) -> ProbeQuery {
        ProbeQuery { mark: Some((self.mark)(size)), ..(self.sized)(size) }
    }

    fn is_outbound(&self) -> bool {
        matches!((self.mark)(0), SizeUnderTest::Query(_))
    }

    pub fn experiment(&self, size: u16, via: SendMethod) -> Experiment<'_> {
        let (purpose, least_packets) = match via {
            SendMethod::UdpNarrow => (Purpose::PathMtu, 2),
            SendMethod::Crafted(_) => (Purpose::Fragments, 2),
            _ if self.is_outbound() => (Purpose::QuerySize, 1),
            _ => (Purpose::ReplySize, 1),
        };
        Experiment {
            evidence: self.evidence,
            purpose,
            shape: self.shape(size).by(via),
            control: &self.control.0,
            packets: packets(size, self.whole_limit()).max(least_packets),
        }
    }

    /// Each size that an ordinary socket has got through (true), or only lost (false).
    fn sizes_seen(&self) -> BTreeMap<u16, bool> {
        let mut sizes = BTreeMap::from([(self.control.1, true)]);
        for seen in
            self.evidence.observations.iter().filter(|seen| seen.shape.via == SendMethod::Udp)
        {
            let Some(mark) = seen.shape.mark.filter(|&mark| mark == (self.mark)(mark.size()))
            else {
                continue;
            };
            // The responder's questions differ by size. Padded ones count for one question only.
            let is_own =
                !self.is_outbound() || seen.shape.query.question == self.control.0.query.question;
            if is_own && (seen.got_through() || self.evidence.is_lost(seen)) {
                *sizes.entry(mark.size()).or_default() |= seen.got_through();
            }
        }
        sizes
    }

    /// Searches above `floor`, which arrives. Loss is not monotone in size across the MTU, so the
    /// range must lie on one side of it. One failure steers the search, but only a confirmed one
    /// ends it: if the size arrives after all, the search goes on from there.
    fn edge(&self, floor: u16, ceiling: u16) -> StageResult<Option<SizeBounds>> {
        if ceiling <= floor {
            return Ok(None);
        }
        let sizes = self.sizes_seen();
        let arrived = sizes.range(floor..=ceiling).rfind(|(_, arrived)| **arrived);
        let arrives = arrived.map_or(floor, |(size, _)| *size);
        if arrives == ceiling {
            return Ok(None);
        }
        let Some((&lost, _)) = sizes.range(arrives + 1..=ceiling).next() else {
            return Err(self.experiment(ceiling, SendMethod::Udp).more(1));
        };
        let is_between = |size: &u16| (arrives + 1..lost).contains(size);
        let mut next: Vec<u16> = LANDMARKS.into_iter().filter(is_between).collect();
        if next.is_empty() && self.plan.search.0 == SearchPrecision::Exact {
            let step = (lost - arrives).div_ceil(3);
            next = [arrives + step, arrives + 2 * step].into_iter().filter(is_between).collect();
        }
        // A first failure at the ceiling is most often plain loss, and cheaper to repeat.
        if next.is_empty() || lost == ceiling && self.evidence.tally(&self.shape(lost)).lost < 2 {
            return self
                .experiment(lost, SendMethod::Udp)
                .outcome()
                .map(|_| Some(SizeBounds { arrives, lost }));
        }
        let trials =
            next.into_iter().flat_map(|size| self.experiment(size, SendMethod::Udp).more(1).0);
        Err(NextTrials::paired(
            trials.filter(|trial| trial.purpose != Purpose::Control),
            &self.control.0,
        ))
    }

    /// A cap can lie just above the MTU, and some filters drop only tiny fragments. So `blocked`
    /// needs both the barely fragmented message and a well-filled one to fail.
    fn fragments(&self, via: SendMethod) -> StageResult<Fragments> {
        let barely = self.experiment(self.whole_limit() + 1, via);
        let filled = self.experiment(self.filled_size(), via);
        let fragments = barely.fragments(self.plan.samples.0.into());
        let is_barely_in_doubt = self.evidence.tally(&barely.shape).arrived == 0;
        if !is_barely_in_doubt {
            return fragments;
        }
        let outcomes = all([
            fragments.map(|_| ExperimentOutcome::Lost),
            filled.outcome_after(FILLER_FAILURES),
        ])?;
        Ok(if outcomes.contains(&ExperimentOutcome::Arrives) {
            Fragments::Unreliable
        } else {
            Fragments::Blocked
        })
    }

    pub fn measure(&self, direction: &mut DirectionVerdict) -> StageResult<()> {
        direction.whole_limit = self.whole_limit();
        let result = self.find_limit(direction);
        let below_loss = ..direction.smallest_lost.unwrap_or(u16::MAX);
        let sizes = self.sizes_seen();
        let arrived = sizes.range(below_loss).filter(|(_, arrived)| **arrived);
        direction.largest = arrived.map(|(size, _)| *size).next_back();
        result
    }

    fn find_limit(&self, direction: &mut DirectionVerdict) -> StageResult<()> {
        let (whole_limit, max_size) = (self.whole_limit(), self.plan.max_size.0);
        let top = if self.can_fragment() { whole_limit } else { max_size.min(whole_limit) };
        if let Some(edge) = self.edge(self.control.1, top)? {
            direction.smallest_lost = Some(edge.lost);
            return self.explain_loss_below_mtu(edge, direction);
        }
        if !self.can_fragment() {
            (direction.unknown_reason, direction.limited_by) =
                (UnknownReason::NothingFragments, LimitedBy::None);
            return Ok(());
        }
        direction.fragments = self.fragments(SendMethod::Udp)?;
        if direction.fragments.are_lost() {
            direction.smallest_lost = Some(whole_limit + 1);
            direction.limited_by = LimitedBy::FragmentFilter;
            return Ok(());
        }
        let ceiling = match self.plan.search.0 {
            SearchPrecision::Exact => max_size.max(self.filled_size()),
            SearchPrecision::Landmarks => self.filled_size(),
        };
        let edge = self.edge(whole_limit + 1, ceiling)?;
        direction.smallest_lost = edge.map(|edge| edge.lost);
        direction.limited_by = edge.map_or(LimitedBy::None, |_| LimitedBy::SizeLimit);
        Ok(())
    }

    /// A message that fits one packet is lost. Either the packet is too large, or the message.
    fn explain_loss_below_mtu(
        &self,
        edge: SizeBounds,
        direction: &mut DirectionVerdict,
    ) -> StageResult<()> {
        if !self.can_fragment() {
            (direction.unknown_reason, direction.limited_by) =
                (UnknownReason::NothingFragments, LimitedBy::SizeLimit);
            return Ok(());
        }
        let could_be_mtu = edge.lost > self.family.payload_for(self.family.smallest_mtu());
        // On the way back we cannot clear DF, but IPv4 fragments never have it set.
        let (via, size) = match (self.is_outbound(), self.family) {
            (true, Family::V4) => (SendMethod::UdpNarrow, edge.lost),
            (true, Family::V6) => (SendMethod::UdpNarrow, self.whole_limit() + 1),
            (false, _) => (SendMethod::Udp, self.whole_limit() + 1),
        };
        if could_be_mtu && self.experiment(size, via).outcome()? == ExperimentOutcome::Arrives {
            direction.limited_by = LimitedBy::PathMtu;
            // The server's cap may lie between the hole and the route's MTU.
            let may_meet_cap =
                KNOWN_CAPS.iter().any(|cap| (size..=self.whole_limit()).contains(cap));
            direction.fragments = match may_meet_cap {
                true => self.experiment(size, via).fragments(self.plan.samples.0.into())?,
                false => self.fragments(via)?,
            };
            return Ok(());
        }
        direction.limited_by =
            if could_be_mtu { self.mtu_or_cap(edge)? } else { LimitedBy::SizeLimit };
        direction.unknown_reason = UnknownReason::LostBelowMtu;
        Ok(())
    }

    /// For when fragments do not get past the limit either.
    fn mtu_or_cap(&self, edge: SizeBounds) -> StageResult<LimitedBy> {
        /// TCP's header exceeds UDP's by this, without and with timestamps.
        const EXTRA_HEADER: [u16; 2] = [12, 24];
        let large = (self.sized)(self.filled_size());
        if tcp_falls_into_hole(self.evidence, self.tcp, &large, &self.control.0)? {
            return Ok(LimitedBy::PathMtu);
        }
        let is_at_edge = |payload: u16| (edge.arrives..edge.lost).contains(&payload);
        let is_known_cap = edge.lost == edge.arrives + 1 && KNOWN_CAPS.contains(&edge.arrives);
        let full = self.evidence.reply_to(&large.by(SendMethod::Tcp(SegmentSize::Full)));
        let segment = full.and_then(|reply| reply.segment_size).unwrap_or(0);
        let by_tcp = EXTRA_HEADER.map(|extra| segment.saturating_add(extra));
        // A router that clamps segments to the very size at which UDP stops knows of the link.
        if !is_known_cap && by_tcp.into_iter().any(is_at_edge) {
            return Ok(LimitedBy::PathMtu);
        }
        if by_tcp[0] >= edge.lost {
            return Ok(LimitedBy::SizeLimit);
        }
        // TCP has shown nothing: it is absent, or the server keeps segments small, as BIND does.
        let is_usual_mtu =
            USUAL_MTUS.into_iter().any(|mtu| is_at_edge(self.family.payload_for(mtu)));
        Ok(match self.at_closed_port(edge.lost)? {
            Some(ExperimentOutcome::Arrives) => LimitedBy::SizeLimit,
            Some(ExperimentOutcome::Lost) if is_usual_mtu => LimitedBy::PathMtu,
            None if is_known_cap && !is_usual_mtu => LimitedBy::SizeLimit,
            _ => LimitedBy::Unknown,
        })
    }

    /// Takes the DNS server out of the question: its host says "port unreachable" to any datagram
    /// that it gets whole. `None` if it says nothing even to a small one.
    pub fn at_closed_port(&self, size: u16) -> StageResult<Option<ExperimentOutcome>> {
        let via = SendMethod::ClosedPort(self.server);
        let small = self.control.0.clone().by(via);
        let trial_run = Experiment { shape: small.clone(), ..self.experiment(size, via) };
        if !self.is_outbound() || trial_run.outcome_after(2)? == ExperimentOutcome::Lost {
            return Ok(None);
        }
        Experiment { control: &small, ..self.experiment(size, via) }.outcome().map(Some)
    }
}
