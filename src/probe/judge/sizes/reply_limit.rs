//! Searches the replies that can be drawn for the smallest that does not arrive whole.

use std::ops::RangeInclusive;

use super::{
    candidates::{Candidate, CandidateOrigin, Candidates, FAILURES_TO_STEER, REPLIES_TO_BELIEVE},
    search::ALWAYS_WHOLE,
};
use crate::{
    probe::judge::{
        contact::Contact,
        experiment::{ExperimentOutcome, NextTrials, StageResult},
        plan::SearchPrecision,
        trial::{Purpose, Reply},
    },
    wire::CLASSIC_UDP_SIZE,
};

/// What stops the smallest reply that does not arrive whole.
#[derive(Clone, Debug)]
pub enum ReplyLimit {
    Truncated(Candidate),
    Lost(Candidate),
    /// Its control is lost too, so size is not shown to be the cause.
    Unanswered(Candidate),
}

/// What the tries so far say of one candidate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SizeOutcome {
    Unknown,
    Whole,
    Truncated,
    /// It failed this often while a control arrived.
    Failed(usize),
}

/// A search for the largest reply that arrives.
pub struct ReplyLimitSearch<'a> {
    pub contact: &'a Contact<'a>,
    pub candidates: &'a Candidates,
    /// How closely the server's own cap is sought. A loss is always sought to the byte.
    pub search: SearchPrecision,
}

impl ReplyLimitSearch<'_> {
    fn passage(&self, candidate: &Candidate) -> SizeOutcome {
        let (evidence, shape) = (self.contact.evidence, candidate.shape(self.contact));
        let tally = evidence.tally(&shape);
        match evidence.replies_to(&shape).all(Reply::is_truncated) {
            false if candidate.only_fails(self.contact) => SizeOutcome::Failed(tally.tried),
            false => SizeOutcome::Whole,
            true if evidence.was_held(&shape) => SizeOutcome::Failed(tally.tried),
            true if tally.arrived > 0 => SizeOutcome::Truncated,
            true if tally.lost > 0 => SizeOutcome::Failed(tally.lost),
            true => SizeOutcome::Unknown,
        }
    }

    /// Loss is not monotone in size across the MTU, so `range` must lie on one side of it. One
    /// failure steers the search, but only a confirmed one ends it.
    pub fn within(&self, range: RangeInclusive<u16>) -> StageResult<Option<ReplyLimit>> {
        let evidence = self.contact.evidence;
        let tests = evidence.udp_replies().filter(|(purpose, _)| *purpose != Purpose::Forwarding);
        let arrived = tests.map(|(_, reply)| reply.len).filter(|len| range.contains(len)).max();
        let is_open =
            |size: &u16| range.contains(size) && Some(*size) > arrived.max(Some(CLASSIC_UDP_SIZE));
        let asked = self.candidates.sizes_asked(evidence);
        let mut open = match self.candidates.has_names_left(evidence, 2) {
            true => self.candidates.sizes(),
            false => asked.clone(),
        };
        open.retain(is_open);

        let mut ceiling = None;
        for candidate in
            asked.iter().copied().filter(is_open).flat_map(|s| self.candidates.of_size(s))
        {
            match self.passage(&candidate) {
                SizeOutcome::Unknown => {}
                // The server has left optional records out.
                SizeOutcome::Whole => drop(open.remove(&candidate.size)),
                passage => {
                    ceiling = Some((candidate, passage));
                    break;
                }
            }
        }
        let Some((ceiling, passage)) = ceiling else {
            return open.last().map_or(Ok(None), |&top| Err(self.try_sizes(&[top])));
        };
        // A first failure at the top, or on a lossy path, is often plain loss. Repeating it is
        // cheaper than a search in the wrong place, and makes up no name.
        let is_doubtful = matches!(passage, SizeOutcome::Failed(..FAILURES_TO_STEER));
        if is_doubtful && (open.last() == Some(&ceiling.size) || evidence.controls().lost > 0) {
            return Err(self.try_sizes(&[ceiling.size]));
        }
        let between: Vec<u16> = open.range(..ceiling.size).copied().collect();
        let landmarks = [ALWAYS_WHOLE, ALWAYS_WHOLE + 1, *range.start()];
        let mut next: Vec<u16> =
            between.iter().copied().filter(|size| landmarks.contains(size)).collect();
        if next.is_empty() {
            // Those whose controls were lost with them.
            next.extend(between.iter().filter(|size| asked.contains(size)));
        }
        let is_exact = self.search == SearchPrecision::Exact || passage != SizeOutcome::Truncated;
        if next.is_empty() && is_exact && !between.is_empty() {
            next = vec![between[between.len() / 3], between[2 * between.len() / 3]];
            next.dedup();
        }
        match (next.is_empty(), passage) {
            (false, _) => Err(self.try_sizes(&next[..next.len().min(2)])),
            (true, SizeOutcome::Truncated) => self.confirm_cap(ceiling),
            (true, _) => self.confirm(ceiling).map(Some),
        }
    }

    fn try_sizes(&self, sizes: &[u16]) -> NextTrials {
        let control = &self.contact.control;
        let candidates = sizes.iter().filter_map(|&size| self.candidates.of_size(size));
        let trials = candidates.flat_map(|c| c.experiment(self.contact, control).more(1).0);
        NextTrials::paired(trials.filter(|trial| trial.purpose != Purpose::Control), control)
    }

    /// Rate limiters set TC too, but then also on a small denial.
    fn confirm_cap(&self, candidate: Candidate) -> StageResult<Option<ReplyLimit>> {
        let (evidence, control) = (self.contact.evidence, candidate.control(self.contact));
        let experiment = candidate.experiment(self.contact, &control);
        if evidence.tally(&experiment.shape).arrived < 2 || evidence.reply_to(&control).is_none() {
            let controls = evidence.tally(&control);
            if controls.tried < 4 * REPLIES_TO_BELIEVE {
                return Err(experiment.more(1));
            }
            // One TC among silences, with no control lost, is for the sampling of flows to judge.
            if controls.arrived < controls.tried {
                return Ok(None);
            }
        }
        let is_rate_limited = candidate.origin == CandidateOrigin::MadeUp
            && evidence.replies_to(&control).any(Reply::is_truncated);
        Ok((!is_rate_limited).then_some(ReplyLimit::Truncated(candidate)))
    }

    /// If the candidate arrives after all, the next judgement searches on from there.
    fn confirm(&self, candidate: Candidate) -> StageResult<ReplyLimit> {
        let control = candidate.control(self.contact);
        // A server that ignores the advertised size sends the control in fragments too.
        let packets = candidate.packets(self.contact);
        if self.contact.experiment(Purpose::ReplySize, control.clone(), packets).outcome()?
            == ExperimentOutcome::Lost
        {
            return Ok(ReplyLimit::Unanswered(candidate));
        }
        candidate.experiment(self.contact, &control).outcome()?;
        if candidate.only_fails(self.contact) {
            self.contact.sample(
                Purpose::ReplySize,
                candidate.shape(self.contact),
                REPLIES_TO_BELIEVE,
            )?;
        }
        Ok(ReplyLimit::Lost(candidate))
    }
}
