//! Whether a server answers: over UDP, over TCP, with EDNS and with options.

use std::time::Duration;

use super::{
    Evidence, Observation, Outcome, ProbeConfig, ProbeQuery, Purpose, Reply, SendMethod,
    experiment::{Experiment, ExperimentOutcome, NextTrials, StageResult, all},
    trial::ReplyWait,
};
use crate::{
    path::{DnssecOk, EdnsFailure, EdnsSupport, LargeQuestion, Reach},
    wire::{
        CLASSIC_UDP_SIZE, Class, Edns, IcmpKind, Name, OptionCode, Padding, Query, Question, Rcode,
        RecordType,
    },
};

/// A refusal is no matter of chance; seeing it twice rules out a stray packet.
const REFUSALS_TO_BELIEVE: usize = 2;
/// A resolver's error may be a cold start, and go away by itself.
const ERRORS_TO_BELIEVE: usize = 3;

/// The small question in each of its forms. All ask for a reply of at most 512 bytes, so that
/// trouble on the way back cannot pass for trouble on the way out.
#[derive(Clone)]
pub struct QueryForms<'a> {
    pub config: &'a ProbeConfig,
    pub question: Question,
}

impl QueryForms<'_> {
    pub fn local(&self) -> Self {
        Self { config: self.config, question: local_question() }
    }

    fn shape(&self, edns: Option<Edns>) -> ProbeQuery {
        ProbeQuery::udp(Query::recursive(self.question.clone(), edns))
    }

    pub fn plain(&self) -> ProbeQuery {
        self.shape(None)
    }

    fn edns(&self) -> ProbeQuery {
        self.shape(Some(Edns::new(CLASSIC_UDP_SIZE)))
    }

    fn with_dnssec_ok(&self) -> ProbeQuery {
        self.shape(Some(Edns::new(CLASSIC_UDP_SIZE).with_dnssec(true)))
    }

    pub fn with_nsid(&self) -> ProbeQuery {
        let options = vec![(OptionCode::NSID, Vec::new())];
        self.shape(Some(Edns { options, ..Edns::new(CLASSIC_UDP_SIZE) }))
    }

    pub fn without_edns(&self, question: &Question) -> ProbeQuery {
        ProbeQuery::udp(Query::recursive(question.clone(), None))
    }

    /// Another question than the small one, with room for `advertised` bytes of reply.
    pub fn large(&self, large: &LargeQuestion, advertised: u16) -> ProbeQuery {
        let cookie = self.config.cookie.clone();
        let options = Vec::from_iter(cookie.map(|cookie| (OptionCode::COOKIE, cookie)));
        let edns = Edns { options, ..Edns::new(advertised).with_dnssec(large.dnssec) };
        ProbeQuery::udp(Query::recursive(large.question.clone(), Some(edns)))
    }

    pub fn padded(&self, size: u16) -> ProbeQuery {
        let padding = Some(Padding { code: self.config.padding_code, size });
        self.shape(Some(Edns { padding, ..Edns::new(CLASSIC_UDP_SIZE) }))
    }

    pub fn smallest_padded_len(&self) -> u16 {
        Query::smallest_padded_len(&self.question, self.config.key.as_ref())
    }

    /// With the filler option, but no filler.
    pub fn with_option(&self) -> ProbeQuery {
        if self.config.pads_queries { self.padded(self.smallest_padded_len()) } else { self.edns() }
    }
}

/// A server that has answered.
pub struct Contact<'a> {
    pub evidence: &'a Evidence,
    pub forms: QueryForms<'a>,
    /// A shape that is known to be answered, over UDP if any is.
    pub control: ProbeQuery,
    pub reply: &'a Reply,
}

/// Servers answer this themselves, if only to refuse, where they ignore foreign zones or wait
/// for a dead upstream.
fn local_question() -> Question {
    Question { name: Name::literal("version.bind"), kind: RecordType::TXT, class: Class::CH }
}

/// `None` if the server answers nothing.
pub fn establish<'a>(
    config: &'a ProbeConfig,
    evidence: &'a Evidence,
) -> StageResult<Option<Contact<'a>>> {
    let given = QueryForms { config, question: config.question.clone() };
    let local = given.local();
    let first_answer = |forms: &QueryForms<'a>, over_tcp: bool| {
        let is_small = |seen: &&Observation| {
            matches!(seen.purpose, Purpose::Contact | Purpose::Edns)
                && seen.shape.via.is_tcp() == over_tcp
                && seen.shape.query.question.as_ref() == Some(&forms.question)
        };
        evidence.observations.iter().filter(is_small).find_map(|seen| {
            let (forms, control) = (forms.clone(), seen.shape.clone());
            Some((seen.round_trip?, Contact { evidence, forms, control, reply: seen.reply()? }))
        })
    };
    for over_tcp in [false, true] {
        match (first_answer(&given, over_tcp), first_answer(&local, over_tcp)) {
            (Some((slow, _)), Some((quick, contact)))
                if slow > 4 * quick + Duration::from_millis(200) =>
            {
                return Ok(Some(contact));
            }
            (Some((_, contact)), _) | (None, Some((_, contact))) => return Ok(Some(contact)),
            (None, None) => {}
        }
    }

    let is_hopeless = |over_tcp: bool, times| {
        let tries = evidence.observations.iter().filter(|seen| seen.shape.via.is_tcp() == over_tcp);
        tries.filter(|seen| is_refusal(seen) || matches!(seen.outcome, Outcome::Unsent(_))).count()
            >= times
    };
    let (wait, shapes) = match evidence.observations.len() {
        _ if is_hopeless(false, REFUSALS_TO_BELIEVE) && is_hopeless(true, 1) => return Ok(None),
        0 => (ReplyWait::Short, vec![given.with_option()]),
        1 => {
            (ReplyWait::Short, vec![given.edns(), given.plain(), given.plain().by(SendMethod::TCP)])
        }
        2..=4 => (ReplyWait::Short, vec![given.with_option(), given.plain(), local.plain()]),
        5..=7 => {
            let both = [given.plain(), local.plain()];
            (
                ReplyWait::Full,
                [both.clone(), both.clone(), both.map(|s| s.by(SendMethod::TCP))].concat(),
            )
        }
        _ => return Ok(None),
    };
    Err(NextTrials(
        shapes.iter().map(|shape| shape.trial(Purpose::Contact).waiting(wait)).collect(),
    ))
}

fn is_refusal(seen: &Observation) -> bool {
    seen.outcome == Outcome::Refused
        || seen.icmp().is_some_and(|i| i.kind == IcmpKind::PortUnreachable)
}

fn is_garbage(seen: &Observation) -> bool {
    seen.outcome.is_unusable_reply() || seen.outcome == Outcome::Closed
}

/// How a transport fails that has given no usable reply.
pub fn manner_of_failure(evidence: &Evidence, via: SendMethod) -> Reach {
    let tries = || evidence.observations.iter().filter(|seen| seen.shape.via == via);
    if tries().any(is_garbage) {
        Reach::Broken
    } else if tries().any(is_refusal) {
        Reach::Refused
    } else {
        Reach::Silent
    }
}

/// What a server makes of EDNS, and how it fails.
#[derive(Clone, Copy)]
pub struct EdnsFinding {
    pub support: EdnsSupport,
    pub failure: EdnsFailure,
}

impl<'a> Contact<'a> {
    pub fn experiment(&self, purpose: Purpose, shape: ProbeQuery, packets: u8) -> Experiment<'_> {
        Experiment { evidence: self.evidence, purpose, shape, control: &self.control, packets }
    }

    /// The largest message that fits one packet.
    pub fn whole_limit(&self) -> u16 {
        self.forms.config.family().payload_for(self.evidence.route_mtu)
    }

    /// Judges a transport with the other one as its control, so an outage condemns neither.
    pub fn reach(&self, via: SendMethod) -> StageResult<Reach> {
        if self.control.via == via {
            return Ok(Reach::Works);
        }
        let shape = self.forms.plain().by(via);
        let refusals = self.evidence.of(&shape).filter(|seen| is_refusal(seen)).count();
        let (purpose, packets) =
            if via.is_tcp() { (Purpose::Tcp, 2) } else { (Purpose::Contact, 1) };
        let is_answered = self.evidence.reply_to(&shape).is_some();
        if !is_answered && refusals >= REFUSALS_TO_BELIEVE {
            return Ok(Reach::Refused);
        }
        Ok(match self.experiment(purpose, shape, packets).outcome()? {
            ExperimentOutcome::Arrives => Reach::Works,
            ExperimentOutcome::Lost => manner_of_failure(self.evidence, via),
        })
    }

    /// The reply to `shape`, or `None` if it never gets one.
    pub fn ask(&self, purpose: Purpose, shape: ProbeQuery) -> StageResult<Option<&'a Reply>> {
        let experiment = self.experiment(purpose, shape, 1);
        experiment.outcome().map(|_| self.evidence.reply_to(&experiment.shape))
    }

    /// For a query whose silence proves nothing. It is repeated only where packets are being lost.
    pub fn try_to_ask(
        &self,
        purpose: Purpose,
        shape: &ProbeQuery,
    ) -> StageResult<Option<&'a Reply>> {
        let tries = if self.evidence.controls().lost > 0 { 4 } else { 1 };
        let is_over = self.evidence.tally(shape).tried >= tries && !self.evidence.is_awaited(shape);
        match self.evidence.reply_to(shape) {
            None if !is_over => Err(shape.optional_trial(purpose).into()),
            reply => Ok(reply),
        }
    }

    /// For a query that may need much recursion. Its last try is given the whole timeout.
    pub fn insist(&self, purpose: Purpose, shape: &ProbeQuery) -> StageResult<Option<&'a Reply>> {
        const QUICK_TRIES: usize = 2;
        match (self.evidence.reply_to(shape), self.evidence.tally(shape).tried) {
            (None, ..QUICK_TRIES) => Err(shape.optional_trial(purpose).into()),
            (None, tried) if tried == QUICK_TRIES || self.evidence.is_awaited(shape) => {
                Err(shape.trial(purpose).waiting(ReplyWait::Full).into())
            }
            (reply, _) => Ok(reply),
        }
    }

    /// Up to `count` replies to a shape that has had one. There are fewer if most tries are lost.
    pub fn sample(
        &self,
        purpose: Purpose,
        shape: ProbeQuery,
        count: usize,
    ) -> StageResult<Vec<&'a Reply>> {
        let replies: Vec<_> = self.evidence.replies_to(&shape).collect();
        let is_hopeless =
            self.evidence.tally(&shape).tried >= 4 * count && !self.evidence.is_awaited(&shape);
        match count.saturating_sub(replies.len()) {
            missing @ 1.. if !is_hopeless => Err(NextTrials(vec![shape.trial(purpose); missing])),
            _ => Ok(replies),
        }
    }

    pub fn dnssec_ok(&self) -> StageResult<DnssecOk> {
        let [with, without] = [self.forms.with_dnssec_ok(), self.forms.edns()]
            .map(|shape| shape.by(self.control.via));
        if self.ask(Purpose::Dnssec, with.clone())?.is_none() {
            // The control may lack more than the bit.
            let is_answered_without = self.ask(Purpose::Dnssec, without)?.is_some();
            return Ok(if is_answered_without { DnssecOk::Dropped } else { DnssecOk::Untested });
        }
        let is_error = |reply: &Reply| !reply.rcode.is_about_the_name();
        if is_error(self.reply) || !self.evidence.replies_to(&with).all(is_error) {
            return Ok(DnssecOk::Answered);
        }
        let samples = [with, without].map(|s| self.sample(Purpose::Dnssec, s, ERRORS_TO_BELIEVE));
        let [errors, others] = <[_; 2]>::try_from(all(samples)?).unwrap_or_default();
        Ok(match errors.first() {
            Some(error) if !others.into_iter().any(is_error) => DnssecOk::Rejected(error.rcode),
            _ => DnssecOk::Answered,
        })
    }

    /// Some proxies make a reply by adding records to the query, which puts its OPT record first.
    fn echoes_queries(&self) -> StageResult<bool> {
        let greeting = self.evidence.reply_to(&self.forms.with_option());
        if greeting.is_some_and(|reply| reply.has_option(self.forms.config.padding_code)) {
            // It may have had no record to add yet. They all know addresses.
            let question = Question::new(self.forms.question.name.clone(), RecordType::A);
            let shape =
                self.forms.large(&LargeQuestion { question, dnssec: false }, CLASSIC_UDP_SIZE);
            self.try_to_ask(Purpose::Edns, &shape)?;
        }
        Ok(self.evidence.observations.iter().any(|seen| seen.outcome == Outcome::EchoedQuery))
    }

    pub fn edns(&self) -> StageResult<EdnsFinding> {
        if self.echoes_queries()? {
            return Ok(EdnsFinding {
                support: EdnsSupport::Unsupported,
                failure: EdnsFailure::Echoed,
            });
        }
        let ask = |shape: ProbeQuery| self.ask(Purpose::Edns, shape.by(self.control.via));
        let found = |support, is_dropped| {
            let failure = if is_dropped { EdnsFailure::Dropped } else { EdnsFailure::Rejected };
            Ok(EdnsFinding { support, failure })
        };
        let with_option = ask(self.forms.with_option())?;
        let accepted = with_option.filter(|reply| reply.accepts_edns());
        if accepted.is_some_and(|reply| reply.rcode.is_about_the_name()) {
            return found(EdnsSupport::Supported, false);
        }
        let Some(bare) = ask(self.forms.edns())? else {
            return found(
                accepted.map_or(EdnsSupport::Unsupported, |_| EdnsSupport::Supported),
                accepted.is_none(),
            );
        };
        // An error is the option's fault only if the same query without it fares better.
        if accepted.is_some() && !bare.rcode.is_about_the_name() {
            return found(EdnsSupport::Supported, false);
        }
        if bare.accepts_edns() {
            // A recursive server's first SERVFAIL may have been a cold start.
            let retried =
                self.experiment(Purpose::Edns, self.forms.with_option().by(self.control.via), 1);
            let mut replies = self.evidence.of(&retried.shape).filter_map(Observation::reply);
            if accepted.is_some() && self.evidence.tally(&retried.shape).arrived < 2 {
                return Err(retried.more(1));
            }
            if replies.any(|reply| reply.accepts_edns() && reply.rcode.is_about_the_name()) {
                return found(EdnsSupport::Supported, false);
            }
            return found(EdnsSupport::OptionsRejected, with_option.is_none());
        }
        // A server that turns us away whatever we send has shown nothing about EDNS.
        let turns_all_away = bare.rcode != Rcode::NOERROR
            && bare.rcode != Rcode::NXDOMAIN
            && ask(self.forms.plain())?.is_some_and(|plain| plain.rcode == bare.rcode);
        found(if turns_all_away { EdnsSupport::Unknown } else { EdnsSupport::Unsupported }, false)
    }
}
