//! The exchanges made so far, and ways to count them.

use std::time::Duration;

use super::{
    Outcome, ProbeQuery, Purpose, Reply, SendMethod, SizeUnderTest, odds::ControlCounts,
    trial::ReplyWait,
};
use crate::wire::{CLASSIC_UDP_SIZE, Icmp, IcmpKind};

/// After so many in a row, the probe sends more slowly than any rate limit.
pub(super) const CONTROLS_LOST_TO_SLOW_DOWN: usize = 16;

/// One exchange, and its outcome so far.
#[derive(Clone, Debug)]
pub struct Observation {
    pub purpose: Purpose,
    pub shape: ProbeQuery,
    pub query_len: u16,
    pub outcome: Outcome,
    /// Since the probe began.
    pub sent_at: Duration,
    pub round_trip: Option<Duration>,
    pub(super) wait: ReplyWait,
    /// The index of the control that was sent right behind this one.
    pub(super) control: Option<usize>,
    /// Whether the outcome came after the wait for it had ended.
    pub(super) is_late: bool,
}

impl Observation {
    pub fn reply(&self) -> Option<&Reply> {
        match &self.outcome {
            Outcome::Reply(reply) => Some(reply),
            _ => None,
        }
    }

    pub fn icmp(&self) -> Option<Icmp> {
        match self.outcome {
            Outcome::Icmp(icmp) => Some(icmp),
            _ => None,
        }
    }

    /// Whether what this exchange put to the test got where it was going.
    pub fn got_through(&self) -> bool {
        match (&self.outcome, self.shape.via, self.shape.mark) {
            (Outcome::Reply(reply), _, Some(SizeUnderTest::Reply(size))) => reply.len == size,
            (Outcome::Reply(_), ..) => true,
            // Any reply proves that the query arrived.
            (Outcome::Damaged, SendMethod::Udp, Some(SizeUnderTest::Query(_))) => true,
            (Outcome::Icmp(icmp), SendMethod::Hop(_), _) => icmp.kind == IcmpKind::HopLimitReached,
            (Outcome::Icmp(icmp), SendMethod::ClosedPort(host), _) => {
                icmp.kind == IcmpKind::PortUnreachable && icmp.from == Some(host)
            }
            _ => false,
        }
    }

    pub(super) fn is_late_truncation(&self) -> bool {
        self.is_late
            && self.purpose == Purpose::ReplySize
            && self.reply().is_some_and(Reply::is_truncated)
    }

    /// "Too big" is no failure: it corrects the route's MTU, and the next try uses that.
    fn failed(&self) -> bool {
        let is_too_big = self.icmp().is_some_and(|icmp| icmp.kind == IcmpKind::TooBig);
        !self.got_through() && self.outcome != Outcome::Pending && !is_too_big
    }
}

/// How the trials of one query went.
#[derive(Clone, Copy, Debug, Default)]
pub struct TrialCounts {
    pub tried: usize,
    pub arrived: usize,
    /// Failed while its control got through.
    pub lost: usize,
    /// Arrived, and so did its control. This, and not `arrived`, is comparable with `lost`.
    pub passed: usize,
}

/// Every exchange of a probe so far.
#[derive(Clone, Debug)]
pub struct Evidence {
    pub observations: Vec<Observation>,
    /// The MTU of the route, as the kernel last gave it.
    pub route_mtu: u16,
}

impl Evidence {
    pub(super) fn of<'a>(&'a self, shape: &ProbeQuery) -> impl Iterator<Item = &'a Observation> {
        self.observations.iter().filter(move |seen| seen.shape == *shape)
    }

    pub(super) fn reply_to<'a>(&'a self, shape: &ProbeQuery) -> Option<&'a Reply> {
        self.of(shape).find_map(Observation::reply)
    }

    pub(super) fn replies_to<'a>(&'a self, shape: &ProbeQuery) -> impl Iterator<Item = &'a Reply> {
        self.of(shape).filter_map(Observation::reply)
    }

    /// The first reply that is neither truncated nor an error.
    pub(super) fn answer_to<'a>(&'a self, shape: &ProbeQuery) -> Option<&'a Reply> {
        self.replies_to(shape).find(|reply| reply.is_answer())
    }

    pub(super) fn is_awaited(&self, shape: &ProbeQuery) -> bool {
        self.of(shape).any(|seen| seen.outcome == Outcome::Pending)
    }

    pub(super) fn udp_replies(&self) -> impl Iterator<Item = (Purpose, &Reply)> {
        let over_udp = self.observations.iter().filter(|seen| !seen.shape.via.is_tcp());
        over_udp.filter_map(|seen| Some((seen.purpose, seen.reply()?)))
    }

    pub(super) fn largest_udp_reply(&self, below: Option<u16>) -> Option<u16> {
        let sizes = self.udp_replies().map(|(_, reply)| reply.len);
        sizes.filter(|&size| below.is_none_or(|bound| size < bound)).max()
    }

    /// The longest that the server took to truncate a reply to 512 bytes, if it has done so.
    pub(super) fn time_to_truncate(&self) -> Option<Duration> {
        let is_truncated_to_512 = |seen: &&Observation| {
            seen.shape.query.edns.as_ref().is_some_and(|edns| edns.udp_size == CLASSIC_UDP_SIZE)
                && seen.reply().is_some_and(Reply::is_truncated)
        };
        self.observations
            .iter()
            .filter(is_truncated_to_512)
            .filter_map(|seen| seen.round_trip)
            .max()
    }

    /// Whether queries of this shape had to wait long for a truncated reply. A forwarder that has
    /// lost an answer gives them that once it has asked again, with a smaller size.
    pub(super) fn was_held(&self, shape: &ProbeQuery) -> bool {
        const MARGIN: Duration = Duration::from_millis(200);
        let Some(usual) = self.time_to_truncate() else { return false };
        let is_held = |seen: &&Observation| {
            seen.is_late_truncation() && seen.round_trip > Some(4 * usual + MARGIN)
        };
        self.of(shape).filter(is_held).count() >= 2
    }

    fn has_good_control(&self, seen: &Observation) -> bool {
        seen.control.is_some_and(|index| self.observations[index].got_through())
    }

    pub(super) fn is_lost(&self, seen: &Observation) -> bool {
        seen.failed() && self.has_good_control(seen)
    }

    pub(super) fn tally(&self, shape: &ProbeQuery) -> TrialCounts {
        self.of(shape).fold(TrialCounts::default(), |tally, seen| TrialCounts {
            tried: tally.tried + 1,
            arrived: tally.arrived + usize::from(seen.got_through()),
            lost: tally.lost + usize::from(self.is_lost(seen)),
            passed: tally.passed + usize::from(seen.got_through() && self.has_good_control(seen)),
        })
    }

    fn finished_controls(&self) -> impl DoubleEndedIterator<Item = &Observation> {
        (self.observations.iter())
            .filter(|seen| seen.purpose == Purpose::Control && !seen.shape.via.awaits_icmp())
            .filter(|seen| seen.outcome != Outcome::Pending)
    }

    /// Whether each finished control got through, oldest first.
    fn control_results(&self) -> impl DoubleEndedIterator<Item = bool> {
        self.finished_controls()
            // TCP hides a loss by sending again, which makes the reply late.
            .map(|seen| seen.got_through() && !(seen.shape.via.is_tcp() && seen.is_late))
    }

    pub(super) fn controls_lost_in_a_row(&self) -> usize {
        self.control_results().rev().take_while(|answered| !answered).count()
    }

    pub(super) fn has_met_long_silence(&self) -> bool {
        let mut in_a_row = 0;
        self.control_results().any(|answered| {
            in_a_row = if answered { 0 } else { in_a_row + 1 };
            in_a_row == CONTROLS_LOST_TO_SLOW_DOWN
        })
    }

    /// A rate limiter can drop a whole burst, so the silence must also last at a low rate.
    pub(super) fn has_gone_silent(&self) -> bool {
        const CONTROLS_IN_A_ROW: usize = 20;
        const LEAST_TIME: Duration = Duration::from_secs(4);
        let lost = self.controls_lost_in_a_row();
        let at_low_rate = lost.saturating_sub(CONTROLS_LOST_TO_SLOW_DOWN);
        let mut times = self.finished_controls().rev().take(at_low_rate).map(|seen| seen.sent_at);
        lost >= CONTROLS_IN_A_ROW && times.next() >= times.last().map(|first| first + LEAST_TIME)
    }

    pub(super) fn controls(&self) -> ControlCounts {
        let answered = self.control_results().filter(|&answered| answered).count();
        ControlCounts { answered, lost: self.control_results().count() - answered }
    }
}
