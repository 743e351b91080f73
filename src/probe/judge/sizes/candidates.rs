//! The questions that can test the way back, and the sizes of their answers.

use std::collections::{BTreeSet, HashSet};

use super::{
    denials::{DenialSizes, MAX_NAMES, MadeUpNames},
    search::{ALWAYS_WHOLE, packets},
};
use crate::{
    path::{DnssecOk, Family, LargeQuestion, Reach},
    probe::judge::{
        config::ProbeScope,
        contact::Contact,
        evidence::Evidence,
        experiment::{Experiment, ExperimentOutcome, StageResult, all},
        trial::{ProbeQuery, Purpose, Reply, SendMethod},
    },
    wire::{CLASSIC_UDP_SIZE, Class, Flags, Name, Question, Rcode, RecordType},
};

/// The size that leaves room for any answer that UDP is used for.
pub const ADVERTISED: u16 = 4096;
/// Enough to steer by. No verdict rests on so few.
pub const FAILURES_TO_STEER: usize = 2;

/// An answer may change between two queries, but not back and forth this often.
pub const REPLIES_TO_BELIEVE: usize = 3;

/// Where a question comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CandidateOrigin {
    Given,
    /// One of the plan's types, at a zone that is known to be served.
    Zone,
    /// One of the plan's questions for a resolver.
    Recursive,
    MadeUp,
}

/// What is known of the size of a candidate's answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CandidateSize {
    Exact,
    /// No whole answer was seen. Only a bound on its size is known.
    AtMost,
}

/// A question whose answer has more than 512 bytes.
#[derive(Clone, Debug)]
pub struct Candidate {
    pub large: LargeQuestion,
    pub size: u16,
    pub sizing: CandidateSize,
    pub origin: CandidateOrigin,
}

impl Candidate {
    /// Where the size is a bound, the query must hold the server to it.
    pub fn shape(&self, contact: &Contact<'_>) -> ProbeQuery {
        let advertised = if self.sizing == CandidateSize::Exact { ADVERTISED } else { self.size };
        contact.forms.large(&self.large, advertised)
    }

    /// An upper bound on the packets of its answer. Many servers cut IPv6 at 1280 bytes.
    pub fn packets(&self, contact: &Contact<'_>) -> u8 {
        match contact.forms.config.family() {
            Family::V4 => packets(self.size, contact.whole_limit()),
            Family::V6 => packets(self.size, ALWAYS_WHOLE),
        }
    }

    /// The same question without EDNS, whose reply is small. A filter on names or a limit on the
    /// rate of denials stops it too, and a forwarder does not merge it with the query under test.
    pub fn control(&self, contact: &Contact<'_>) -> ProbeQuery {
        contact.forms.without_edns(&self.large.question)
    }

    /// Whether every reply is SERVFAIL, though the server answers the control.
    pub fn only_fails(&self, contact: &Contact<'_>) -> bool {
        let is_failure = |reply: &Reply| reply.rcode == Rcode::SERVFAIL;
        let (evidence, shape) = (contact.evidence, self.shape(contact));
        evidence.reply_to(&shape).is_some()
            && evidence.replies_to(&shape).all(is_failure)
            && !evidence.replies_to(&self.control(contact)).any(is_failure)
    }

    pub fn experiment<'a>(
        &self,
        contact: &'a Contact<'a>,
        control: &'a ProbeQuery,
    ) -> Experiment<'a> {
        let (shape, packets) = (self.shape(contact), self.packets(contact));
        Experiment { control, ..contact.experiment(Purpose::ReplySize, shape, packets) }
    }
}

/// All replies that can be drawn from a server.
#[derive(Clone, Default)]
pub struct Candidates {
    /// Those that were asked for, to learn their sizes.
    pub measured: Vec<Candidate>,
    denials: Vec<DenialSizes>,
    /// Also those whose replies turned out to be of no use.
    made_up: Vec<MadeUpNames>,
}

impl Candidates {
    pub fn extend(&mut self, other: Self) {
        self.measured.extend(other.measured);
        self.denials.extend(other.denials);
        self.made_up.extend(other.made_up);
    }

    pub fn real(&self) -> impl Iterator<Item = &Candidate> {
        self.measured.iter().filter(|candidate| candidate.origin != CandidateOrigin::MadeUp)
    }

    pub fn sizes(&self) -> BTreeSet<u16> {
        let measured = self.measured.iter().map(|candidate| candidate.size);
        measured.chain(self.denials.iter().flat_map(DenialSizes::sizes)).collect()
    }

    pub fn of_size(&self, size: u16) -> Option<Candidate> {
        let mut measured = self.measured.iter().filter(|candidate| candidate.size == size);
        let exact =
            measured.clone().find(|candidate| candidate.sizing == CandidateSize::Exact).cloned();
        let made_up = || {
            let large = self.denials.iter().find_map(|denials| denials.question_for(size))?;
            Some(Candidate {
                large,
                size,
                sizing: CandidateSize::Exact,
                origin: CandidateOrigin::MadeUp,
            })
        };
        exact.or_else(made_up).or_else(|| measured.next().cloned())
    }

    fn made_up_names<'a>(&self, evidence: &'a Evidence) -> HashSet<&'a Name> {
        let questions = evidence.observations.iter().flat_map(|seen| &seen.shape.query.question);
        let names = questions.map(|question| &question.name);
        names.filter(|name| self.made_up.iter().any(|names| names.includes(name))).collect()
    }

    /// The sizes whose questions have been asked. Asking them again makes up no new name.
    pub fn sizes_asked(&self, evidence: &Evidence) -> BTreeSet<u16> {
        let size_for = |name| self.denials.iter().find_map(|denials| denials.size_for(name));
        let made_up = self.made_up_names(evidence).into_iter().filter_map(size_for);
        made_up.chain(self.measured.iter().map(|candidate| candidate.size)).collect()
    }

    pub fn has_names_left(&self, evidence: &Evidence, wanted: usize) -> bool {
        self.made_up_names(evidence).len() + wanted <= MAX_NAMES
    }
}

/// Finds a server's [`Candidates`].
pub struct CandidateSearch<'a> {
    pub contact: &'a Contact<'a>,
    pub tcp: Reach,
    pub dnssec_ok: DnssecOk,
}

impl CandidateSearch<'_> {
    fn large(&self, question: Question) -> LargeQuestion {
        LargeQuestion { question, dnssec: self.dnssec_ok.is_usable() }
    }

    fn recurses(&self) -> bool {
        let reply = self.contact.reply;
        reply.flags.has(Flags::RA) && reply.rcode.is_about_the_name()
    }

    /// The small question's zone, unless the server turns that away, and the first large one's.
    fn zones(&self) -> Vec<Name> {
        let (forms, reply) = (&self.contact.forms, self.contact.reply);
        let is_served = forms.question.class == Class::IN && reply.rcode.is_about_the_name();
        let own = is_served.then(|| reply.zone.clone().unwrap_or(forms.question.name.clone()));
        let given = forms.config.large.first().and_then(|large| large.question.name.parent());
        let mut zones: Vec<Name> = [own, given].into_iter().flatten().collect();
        zones.dedup();
        zones
    }

    fn size_up_all(
        &self,
        questions: Vec<(LargeQuestion, CandidateOrigin)>,
    ) -> StageResult<Candidates> {
        let sized = all(questions.iter().map(|(large, origin)| self.size_up(large, *origin)))?;
        Ok(Candidates { measured: sized.into_iter().flatten().collect(), ..Candidates::default() })
    }

    /// All but those that need recursion far afield. For the resolver's sake, names are made up
    /// only if `is_any_lost` of the real answers.
    pub fn at_hand(
        &self,
        is_any_lost: impl Fn(&Candidates) -> StageResult<bool>,
    ) -> StageResult<Candidates> {
        let found = match self.contact.forms.config.scope {
            ProbeScope::Diagnosis => all([self.real(), self.made_up()])?,
            ProbeScope::Mode => vec![self.real()?],
        };
        let mut candidates = Candidates::default();
        found.into_iter().for_each(|part| candidates.extend(part));
        self.see_truncation(&candidates)?;
        if self.contact.forms.config.scope == ProbeScope::Mode && is_any_lost(&candidates)? {
            candidates.extend(self.made_up()?);
        }
        Ok(candidates)
    }

    /// Asks for the given answers and the largest with room for 512 bytes. This comes first, since
    /// a forwarder that has lost an answer may withhold that reply too.
    fn see_truncation(&self, candidates: &Candidates) -> StageResult<()> {
        let largest = candidates.measured.iter().max_by_key(|candidate| candidate.size);
        let given =
            candidates.real().filter(|candidate| candidate.origin == CandidateOrigin::Given);
        let mut shapes: Vec<ProbeQuery> = Vec::new();
        for candidate in given.chain(largest) {
            let shape = self.contact.forms.large(&candidate.large, CLASSIC_UDP_SIZE);
            shapes.extend(Some(shape).filter(|shape| !shapes.contains(shape)));
        }
        all(shapes.iter().map(|shape| self.contact.try_to_ask(Purpose::AnswerSize, shape)))
            .map(drop)
    }

    /// The given questions, and the plan's types at the server's zones.
    fn real(&self) -> StageResult<Candidates> {
        let config = self.contact.forms.config;
        let given = config.large.iter().map(|large| {
            let dnssec = large.dnssec && self.dnssec_ok.is_usable();
            (LargeQuestion { dnssec, ..large.clone() }, CandidateOrigin::Given)
        });
        let at_zones = self.zones().into_iter().flat_map(|zone| {
            let kinds = config.plan.answers.zone_types.0.iter();
            kinds.map(move |kind| {
                (self.large(Question::new(zone.clone(), kind.0)), CandidateOrigin::Zone)
            })
        });
        let mut questions: Vec<(LargeQuestion, CandidateOrigin)> = Vec::new();
        for (large, origin) in given.chain(at_zones) {
            if questions.iter().all(|(known, _)| *known != large) {
                questions.push((large, origin));
            }
        }
        self.size_up_all(questions)
    }

    /// The plan's questions for resolvers.
    pub fn recursive(&self) -> StageResult<Candidates> {
        if !self.recurses() || self.contact.forms.question.class != Class::IN {
            return Ok(Candidates::default());
        }
        let questions = self.contact.forms.config.plan.answers.recursive.0.iter();
        self.size_up_all(
            questions.map(|q| (self.large(q.0.clone()), CandidateOrigin::Recursive)).collect(),
        )
    }

    /// Denials from the root, if the server recurses, and from one more signed zone.
    fn made_up(&self) -> StageResult<Candidates> {
        const MOST_ZONES: usize = 2;
        let mut found = Candidates::default();
        if !self.contact.forms.config.plan.answers.made_up_names || !self.dnssec_ok.is_usable() {
            return Ok(found);
        }
        let mut names = Vec::from_iter(self.recurses().then(Name::root));
        names.extend(self.zones().into_iter().filter(|zone| !(zone.is_root() && self.recurses())));
        let mut zones = Vec::new();
        for zone in all(names.into_iter().map(|name| self.signed_zone_of(name)))? {
            zones.extend(zone.filter(|zone| !zones.contains(zone)));
        }
        found.made_up = zones.iter().take(MOST_ZONES).flat_map(MadeUpNames::in_zone).collect();
        let size_ends = |names: &MadeUpNames| {
            all(names.ends().map(|end| self.size_of(&end, CandidateOrigin::MadeUp)))
        };
        for (names, ends) in found.made_up.iter().zip(all(found.made_up.iter().map(size_ends))?) {
            let exact = |end: &Option<Candidate>| {
                end.as_ref().filter(|end| end.sizing == CandidateSize::Exact).map(|end| end.size)
            };
            let rule = |smallest| DenialSizes::new(names.clone(), smallest, exact(&ends[1]));
            let denials = exact(&ends[0]).and_then(rule);
            // The rule gives a better size for the longest name than a bound does.
            let is_useful = |end: &Candidate| {
                end.size > CLASSIC_UDP_SIZE
                    && (denials.is_none() || end.sizing == CandidateSize::Exact)
            };
            found.measured.extend(ends.into_iter().flatten().filter(is_useful));
            found.denials.extend(denials);
        }
        Ok(found)
    }

    fn signed_zone_of(&self, name: Name) -> StageResult<Option<Name>> {
        let soa = self.large(Question::new(name.clone(), RecordType::SOA));
        let shape = self.contact.forms.large(&soa, CLASSIC_UDP_SIZE);
        // Only signatures make such a reply outgrow 512 bytes.
        let reply = self.contact.try_to_ask(Purpose::AnswerSize, &shape)?;
        let signed = reply.filter(|reply| reply.is_signed || reply.is_truncated());
        Ok(signed.map(|reply| reply.zone.clone().unwrap_or(name)))
    }

    fn size_up(
        &self,
        large: &LargeQuestion,
        origin: CandidateOrigin,
    ) -> StageResult<Option<Candidate>> {
        Ok(self.size_of(large, origin)?.filter(|candidate| candidate.size > CLASSIC_UDP_SIZE))
    }

    /// Learns the size over TCP, or else over UDP. `None` if the question gets no answer.
    fn size_of(
        &self,
        large: &LargeQuestion,
        origin: CandidateOrigin,
    ) -> StageResult<Option<Candidate>> {
        let contact = self.contact;
        let candidate =
            |size, sizing| Some(Candidate { large: large.clone(), size, sizing, origin });
        let over_tcp = contact.forms.large(large, ADVERTISED).by(SendMethod::TCP);
        if let Some(reply) = contact.evidence.answer_to(&over_tcp) {
            return Ok(candidate(reply.len, CandidateSize::Exact));
        }
        if self.tcp == Reach::Works {
            let reply = contact.try_to_ask(Purpose::AnswerSize, &over_tcp)?;
            if origin == CandidateOrigin::Recursive && !reply.is_some_and(Reply::is_truncated) {
                return Ok(None);
            }
        }
        let small = contact.forms.large(large, CLASSIC_UDP_SIZE);
        let reply = match origin {
            CandidateOrigin::Given | CandidateOrigin::MadeUp => {
                contact.insist(Purpose::AnswerSize, &small)?
            }
            CandidateOrigin::Zone | CandidateOrigin::Recursive => {
                contact.try_to_ask(Purpose::AnswerSize, &small)?
            }
        };
        match reply {
            Some(reply) if reply.is_truncated() => {}
            reply => {
                let answer = reply.filter(|reply| reply.is_answer());
                return Ok(answer.and_then(|reply| candidate(reply.len, CandidateSize::Exact)));
            }
        }
        if self.tcp == Reach::Works {
            // The server has the answer now, so recursion no longer explains silence.
            contact
                .experiment(Purpose::AnswerSize, over_tcp, 1)
                .outcome_after(FAILURES_TO_STEER)?;
        }
        let (size, sizing) = self.size_over_udp(large)?;
        Ok(candidate(size, sizing))
    }

    /// Advertises more and more, until the answer comes whole or nothing comes.
    fn size_over_udp(&self, large: &LargeQuestion) -> StageResult<(u16, CandidateSize)> {
        let contact = self.contact;
        let whole_limit = contact.whole_limit().clamp(CLASSIC_UDP_SIZE + 1, ADVERTISED);
        for advertised in BTreeSet::from([ALWAYS_WHOLE, whole_limit, ADVERTISED]) {
            let shape = contact.forms.large(large, advertised);
            if let Some(reply) = contact.evidence.answer_to(&shape) {
                return Ok((reply.len, CandidateSize::Exact));
            }
            let experiment = contact.experiment(Purpose::ReplySize, shape, 1);
            if experiment.outcome_after(FAILURES_TO_STEER)? == ExperimentOutcome::Lost {
                return Ok((advertised, CandidateSize::AtMost));
            }
        }
        Ok((ADVERTISED, CandidateSize::AtMost))
    }
}
