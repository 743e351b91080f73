//! The way back, measured with the answers of an ordinary server.

use super::{
    candidates::{
        ADVERTISED, Candidate, CandidateOrigin, CandidateSize, Candidates, FAILURES_TO_STEER,
    },
    loss_cause::LossCause,
    reply_limit::{ReplyLimit, ReplyLimitSearch},
};
use crate::{
    path::{DirectionVerdict, Fragments, LimitedBy, Reach, Truncation, UnknownReason},
    probe::judge::{
        ProbeScope,
        contact::Contact,
        experiment::{Experiment, StageResult},
        plan::PathPlan,
    },
};

/// Each query is a new flow. Behind an address that two servers share, all of these go to the one
/// that truncates once in a million probes.
const FLOWS_TO_BELIEVE_A_CAP: usize = 20;
/// The resolver's lookups go on testing the path, so its probe needs fewer.
const FLOWS_FOR_A_MODE: usize = 14;

/// Measures the way back with a server's own answers.
pub struct ReplySizeStage<'a> {
    pub contact: &'a Contact<'a>,
    pub plan: &'a PathPlan,
    pub tcp: Reach,
    pub candidates: &'a Candidates,
    /// The other direction, which may still be under way.
    pub to_server: &'a DirectionVerdict,
}

impl ReplySizeStage<'_> {
    /// The limit among the answers that fit one packet, and among those that do not.
    fn limits(&self) -> StageResult<[Option<ReplyLimit>; 2]> {
        let (contact, candidates) = (self.contact, self.candidates);
        let search = ReplyLimitSearch { contact, candidates, search: self.plan.search.0 };
        let whole_limit = contact.whole_limit().min(ADVERTISED);
        let whole = search.within(0..=whole_limit)?;
        if let Some(ReplyLimit::Lost(_)) = whole {
            // IPv4 fragments may pass a black hole that stops smaller replies.
            if let Some(candidate) = self.smallest_fragmented() {
                candidate.experiment(contact, &contact.control).outcome_after(FAILURES_TO_STEER)?;
            }
            return Ok([whole, None]);
        }
        Ok([whole, search.within(whole_limit + 1..=ADVERTISED)?])
    }

    pub fn is_any_lost(&self) -> StageResult<bool> {
        Ok(self.limits()?.iter().any(|limit| matches!(limit, Some(ReplyLimit::Lost(_)))))
    }

    fn smallest_fragmented(&self) -> Option<Candidate> {
        let is_fragmented = |size: &u16| *size > self.contact.whole_limit() && *size <= ADVERTISED;
        self.candidates.of_size(self.candidates.sizes().into_iter().find(is_fragmented)?)
    }

    pub fn measure(&self, direction: &mut DirectionVerdict) -> StageResult<()> {
        direction.whole_limit = self.contact.whole_limit();
        let limits = self.limits()?;
        direction.fragments = self.fragments()?;
        let mut truncated = Vec::new();
        for limit in limits.into_iter().flatten() {
            match limit {
                ReplyLimit::Lost(candidate) => return self.explain_loss(&candidate, direction),
                ReplyLimit::Truncated(candidate) => truncated.push(candidate),
                ReplyLimit::Unanswered(candidate)
                    if candidate.origin == CandidateOrigin::MadeUp =>
                {
                    direction.unknown_reason = UnknownReason::NamesDropped;
                }
                ReplyLimit::Unanswered(candidate) => {
                    (direction.unknown_reason, direction.lost_answer) =
                        (UnknownReason::NoControl, Some(candidate.large));
                }
            }
        }
        // Where one server behind the address truncates, another may send more.
        let largest = self.contact.evidence.largest_udp_reply(None).unwrap_or(0);
        truncated.retain(|candidate| candidate.size > largest);
        if let (Some(smallest), Some(largest_asked)) =
            (truncated.first(), self.to_sample(&truncated))
        {
            if self.is_lost_on_some_flows(&largest_asked)? {
                direction.differs_by_flow = true;
                return self.explain_loss(&largest_asked, direction);
            }
            direction.truncation = Some(self.truncation(smallest, largest));
        }
        self.explain_success(direction);
        Ok(())
    }

    /// Samples the smallest answer that has come in fragments.
    fn fragments(&self) -> StageResult<Fragments> {
        let (contact, candidates) = (self.contact, self.candidates);
        let asked = candidates.sizes_asked(contact.evidence).into_iter();
        let fragmented = asked.filter_map(|size| candidates.of_size(size)).find(|candidate| {
            let shape = candidate.shape(contact);
            contact.evidence.replies_to(&shape).any(|reply| reply.fragment_size.is_some())
        });
        let Some(candidate) = fragmented else { return Ok(Fragments::Unknown) };
        let control = candidate.control(contact);
        let experiment = candidate.experiment(contact, &control);
        Experiment { packets: experiment.packets.max(2), ..experiment }
            .fragments(self.plan.samples.0.into())
    }

    /// The truncated answer that is likeliest to be lost, if a server were to send it.
    fn to_sample(&self, truncated: &[Candidate]) -> Option<Candidate> {
        let last = truncated.last()?;
        let sizes = self.candidates.sizes();
        let top = sizes.range(last.size..).take_while(|&&size| size <= self.contact.whole_limit());
        top.last().and_then(|&size| self.candidates.of_size(size)).or(Some(last.clone()))
    }

    fn is_lost_on_some_flows(&self, candidate: &Candidate) -> StageResult<bool> {
        let control = candidate.control(self.contact);
        let experiment = candidate.experiment(self.contact, &control);
        Experiment { packets: experiment.packets.max(2), ..experiment }.is_often_lost(
            match self.contact.forms.config.scope {
                ProbeScope::Diagnosis => FLOWS_TO_BELIEVE_A_CAP,
                ProbeScope::Mode => FLOWS_FOR_A_MODE,
            },
        )
    }

    fn truncation(&self, smallest: &Candidate, largest_whole: u16) -> Truncation {
        let reply = self.contact.evidence.reply_to(&smallest.shape(self.contact));
        let advertised = reply.and_then(|reply| Some(reply.edns.as_ref()?.udp_size));
        Truncation {
            question: (smallest.origin != CandidateOrigin::MadeUp)
                .then(|| smallest.large.question.clone()),
            size: (smallest.sizing == CandidateSize::Exact).then_some(smallest.size),
            advertised: advertised.filter(|size| (largest_whole..smallest.size).contains(size)),
        }
    }

    fn explain_success(&self, direction: &mut DirectionVerdict) {
        if !matches!(
            direction.unknown_reason,
            UnknownReason::NoControl | UnknownReason::NamesDropped
        ) {
            direction.unknown_reason = match &direction.truncation {
                _ if direction.whole_limit >= ADVERTISED => UnknownReason::NothingFragments,
                Some(_) => UnknownReason::ServerTruncates,
                None => UnknownReason::NoLargeAnswer,
            };
        }
        direction.limited_by = match (direction.fragments, &direction.truncation) {
            (Fragments::Unreliable, _) => LimitedBy::FragmentFilter,
            (_, Some(_)) => LimitedBy::SizeLimit,
            (Fragments::Pass, None) => LimitedBy::None,
            _ => LimitedBy::Unknown,
        };
    }

    fn explain_loss(&self, lost: &Candidate, direction: &mut DirectionVerdict) -> StageResult<()> {
        let Self { contact, plan, tcp, candidates, to_server } = *self;
        LossCause { contact, plan, tcp, candidates, to_server, lost }.find(direction)
    }
}
