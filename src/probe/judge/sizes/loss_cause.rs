//! Why a reply is lost: for its size, as fragments, at a narrow link, or behind the server.

use super::{
    candidates::{
        ADVERTISED, Candidate, CandidateOrigin, CandidateSize, Candidates, FAILURES_TO_STEER,
    },
    completeness,
    search::ALWAYS_WHOLE,
};
use crate::{
    path::{
        BehindServerEvidence, DirectionVerdict, Family, Fragments, LargeQuestion, LimitedBy,
        LossBehindServer, Reach, UnknownReason,
    },
    probe::judge::{
        contact::Contact,
        experiment::{Experiment, ExperimentOutcome, NextTrials, StageResult},
        plan::PathPlan,
        trial::{Outcome, Purpose, Reply, SendMethod},
    },
    wire::{CLASSIC_UDP_SIZE, Flags},
};

/// An OPT record and a cookie. Replies that differ by no more count as of like size.
const LIKE_SIZE: u16 = 40;

/// Finds out why an answer is lost.
pub struct LossCause<'a> {
    pub contact: &'a Contact<'a>,
    pub plan: &'a PathPlan,
    pub tcp: Reach,
    pub candidates: &'a Candidates,
    pub to_server: &'a DirectionVerdict,
    /// The smallest that is known to be lost.
    pub lost: &'a Candidate,
}

impl LossCause<'_> {
    pub fn find(&self, direction: &mut DirectionVerdict) -> StageResult<()> {
        let real = self.candidates.real().filter(|candidate| candidate.size >= self.lost.size);
        let real = real.min_by_key(|candidate| candidate.size);
        direction.lost_answer = real.map(|candidate| candidate.large.clone());
        direction.unknown_reason = UnknownReason::LostBelowMtu;
        let shape = self.lost.shape(self.contact);
        if self.contact.evidence.of(&shape).any(|seen| seen.outcome == Outcome::Damaged) {
            direction.smallest_lost = Some(self.lost.size);
            (direction.limited_by, direction.unknown_reason) =
                (LimitedBy::SizeLimit, UnknownReason::Damaged);
            return Ok(());
        }
        if let Some(shown_by) = self.behind_server(real, direction)? {
            let arrives = self.contact.evidence.largest_udp_reply(Some(self.lost.size));
            let question = (self.lost.origin != CandidateOrigin::MadeUp)
                .then(|| self.lost.large.question.clone());
            direction.behind_server =
                Some(LossBehindServer { question, size: self.lost.size, arrives, shown_by });
            if direction.fragments == Fragments::Pass {
                direction.limited_by = LimitedBy::None;
            }
            direction.unknown_reason = UnknownReason::LostBehindServer;
            return Ok(());
        }
        direction.smallest_lost = Some(self.smallest_loss()?);
        self.on_the_path(direction)
    }

    fn behind_server(
        &self,
        real: Option<&Candidate>,
        direction: &mut DirectionVerdict,
    ) -> StageResult<Option<BehindServerEvidence>> {
        if self.lost.only_fails(self.contact) {
            return Ok(Some(BehindServerEvidence::ServerFails));
        }
        if let Some(real) = real
            && let Some(size) = self.like_reply(real, direction)?
        {
            return Ok(Some(BehindServerEvidence::LikeReplyArrives(size)));
        }
        let is_held = self.contact.evidence.was_held(&self.lost.shape(self.contact))
            || !direction.differs_by_flow && self.is_question_held()?;
        Ok(is_held.then_some(BehindServerEvidence::QuestionHeld))
    }

    /// A forwarder that keeps no signatures answers a question without DO from its cache, which
    /// TCP can fill. Returns the size of that answer, if it is like the lost one and arrives.
    fn like_reply(
        &self,
        real: &Candidate,
        direction: &mut DirectionVerdict,
    ) -> StageResult<Option<u16>> {
        let (contact, lost) = (self.contact, self.lost.size);
        if !real.large.dnssec || self.tcp != Reach::Works {
            return Ok(None);
        }
        let shape =
            contact.forms.large(&LargeQuestion { dnssec: false, ..real.large.clone() }, ADVERTISED);
        let is_like = |reply: &&Reply| match lost > direction.whole_limit {
            true => {
                reply.len > direction.whole_limit && reply.len.saturating_add(LIKE_SIZE) >= lost
            }
            false => (lost..=direction.whole_limit).contains(&reply.len),
        };
        let over_tcp =
            contact.try_to_ask(Purpose::AnswerSize, &shape.clone().by(SendMethod::TCP))?;
        if over_tcp.filter(is_like).is_none() {
            return Ok(None);
        }
        let experiment = contact.experiment(Purpose::Forwarding, shape, real.packets(contact));
        experiment.outcome_after(FAILURES_TO_STEER)?;
        let Some(reply) = contact.evidence.replies_to(&experiment.shape).find(is_like) else {
            return Ok(None);
        };
        // If the lost answer is larger, a limit that lies between the two would look the same.
        let is_usual_limit_between =
            (reply.len..lost).any(|size| size % 256 == 0 || size % 500 == 0);
        if reply.fragment_size.is_some() {
            direction.fragments = experiment.fragments(self.plan.samples.0.into())?;
        }
        Ok((!direction.fragments.are_lost() && !is_usual_limit_between).then_some(reply.len))
    }

    /// A server that has sent its reply truncates the next one to size. A forwarder that still
    /// waits for the answer makes the next query wait too.
    fn is_question_held(&self) -> StageResult<bool> {
        let contact = self.contact;
        // Its size differs from that of the queries which were truncated before the loss.
        let advertised = CLASSIC_UDP_SIZE + 1;
        if !contact.reply.flags.has(Flags::RA) || self.lost.size <= advertised {
            return Ok(false);
        }
        let small = contact.forms.large(&self.lost.large, advertised);
        let control = self.lost.control(contact);
        let experiment = contact.experiment(Purpose::Forwarding, small, 1);
        Ok(contact.evidence.time_to_truncate().is_some()
            && Experiment { control: &control, ..experiment }.outcome()? == ExperimentOutcome::Lost)
    }

    /// Advertises less and less, since the server may have sent less than TCP did. A reply that is
    /// lost then was no larger than what was advertised.
    fn smallest_loss(&self) -> StageResult<u16> {
        let (contact, control) = (self.contact, self.lost.control(self.contact));
        let arrives = contact.evidence.largest_udp_reply(Some(self.lost.size)).unwrap_or(0);
        let mut smallest = self.lost.size;
        for size in [contact.whole_limit(), ALWAYS_WHOLE] {
            if (arrives + 1..smallest).contains(&size) {
                let bounded =
                    Candidate { size, sizing: CandidateSize::AtMost, ..self.lost.clone() };
                match bounded.experiment(contact, &control).outcome()? {
                    ExperimentOutcome::Lost => smallest = size,
                    ExperimentOutcome::Arrives => break,
                }
            }
        }
        Ok(smallest)
    }

    fn is_narrow_link(
        &self,
        lost: u16,
        largest: u16,
        direction: &DirectionVerdict,
    ) -> StageResult<bool> {
        let (out, family) = (self.to_server, self.contact.forms.config.family());
        // Routers cut IPv4 fragments to size, unless the narrow link drops those too.
        let would_pass_hole = family == Family::V4
            && lost > direction.whole_limit
            && out.fragments == Fragments::Pass;
        if would_pass_hole
            || largest >= direction.whole_limit
            || lost <= family.payload_for(family.smallest_mtu())
        {
            return Ok(false);
        }
        if out.limited_by == LimitedBy::PathMtu && out.largest < Some(lost) {
            return Ok(true);
        }
        let stall = completeness::tcp_stall(self.contact, self.tcp, self.candidates)?;
        Ok(stall.is_some_and(|stall| family.payload_for(stall.passing_packet) < lost))
    }

    fn on_the_path(&self, direction: &mut DirectionVerdict) -> StageResult<()> {
        let out =
            Some(self.to_server).filter(|out| out.is_finished).ok_or_else(NextTrials::default)?;
        let lost = direction.smallest_lost.unwrap_or(ADVERTISED);
        let largest = self.contact.evidence.largest_udp_reply(Some(lost)).unwrap_or(0);
        if self.is_narrow_link(lost, largest, direction)? {
            direction.limited_by = LimitedBy::PathMtu;
            return Ok(());
        }
        let must_fragment = lost > direction.whole_limit;
        if direction.fragments != Fragments::Unknown {
            let is_larger_fragmented = self.contact.evidence.largest_udp_reply(None) > Some(lost);
            direction.limited_by = match direction.fragments {
                Fragments::Unreliable => LimitedBy::FragmentFilter,
                // One packet is too large, and the same bytes pass in two.
                _ if is_larger_fragmented && !must_fragment => LimitedBy::PathMtu,
                _ if is_larger_fragmented => LimitedBy::Unknown,
                _ => LimitedBy::SizeLimit,
            };
            return Ok(());
        }
        // Many servers cut IPv6 at 1280 bytes, whatever the route allows.
        let may_be_cut = self.contact.forms.config.family() == Family::V6
            && (largest..lost).contains(&ALWAYS_WHOLE);
        let may_be_hole = out.limited_by == LimitedBy::Unknown
            && out.smallest_lost.is_some_and(|ahead| ahead <= lost);
        let is_filter_ahead = out.fragments == Fragments::Blocked;
        (direction.fragments, direction.limited_by) =
            if must_fragment && (is_filter_ahead || largest >= ALWAYS_WHOLE) {
                (Fragments::Blocked, LimitedBy::FragmentFilter)
            } else if must_fragment {
                // No fragmented answer arrives, but a filter on size would do the same.
                (Fragments::Blocked, LimitedBy::Unknown)
            } else if may_be_cut && is_filter_ahead {
                (Fragments::Blocked, LimitedBy::FragmentFilter)
            } else if may_be_cut && direction.whole_limit < ADVERTISED || may_be_hole {
                (Fragments::Unknown, LimitedBy::Unknown)
            } else {
                (Fragments::Unknown, LimitedBy::SizeLimit)
            };
        Ok(())
    }
}
