//! Whether a server answers: over UDP, over TCP, with EDNS and with options.

use std::time::Duration;

use super::{
    Brief, Evidence, Observation, Outcome, Purpose, Reply, Shape, Via,
    fate::{Experiment, Fate, Need, Step},
    trial::Patience,
};
use crate::{
    net::sys::IcmpKind,
    path::{EdnsSupport, Reach},
    wire::{CLASSIC_UDP_SIZE, Class, Edns, Name, Padding, Query, Question, Rcode, RecordType},
};

/// A refusal is no matter of chance; seeing it twice rules out a stray packet.
const REFUSALS_TO_BELIEVE: usize = 2;

/// The small question in each of its forms. All ask for a reply of at most 512 bytes, so that
/// trouble on the way back cannot pass for trouble on the way out.
#[derive(Clone)]
pub struct Forms<'a> {
    pub brief: &'a Brief,
    pub question: Question,
}

impl Forms<'_> {
    fn shape(&self, edns: Option<Edns>) -> Shape {
        Shape::udp(Query::recursive(self.question.clone(), edns))
    }

    pub fn plain(&self) -> Shape {
        self.shape(None)
    }

    fn edns(&self) -> Shape {
        self.shape(Some(Edns::new(CLASSIC_UDP_SIZE)))
    }

    pub fn padded(&self, size: u16) -> Shape {
        let padding = Some(Padding { code: self.brief.padding_code, size });
        self.shape(Some(Edns { padding, ..Edns::new(CLASSIC_UDP_SIZE) }))
    }

    pub fn smallest_padded_len(&self) -> u16 {
        Query::smallest_padded_len(&self.question, self.brief.key.as_ref())
    }

    /// With the filler option, but no filler.
    pub fn with_option(&self) -> Shape {
        self.padded(self.smallest_padded_len())
    }
}

/// A server that has answered.
pub struct Contact<'a> {
    pub evidence: &'a Evidence,
    pub forms: Forms<'a>,
    /// A shape that is known to be answered, over UDP if any is.
    pub control: Shape,
    pub reply: &'a Reply,
}

/// Servers answer this themselves, if only to refuse, where they ignore foreign zones or wait
/// for a dead upstream.
fn local_question() -> Question {
    Question { name: Name::literal("version.bind"), kind: RecordType::TXT, class: Class::CH }
}

/// `None` if the server answers nothing.
pub fn establish<'a>(brief: &'a Brief, evidence: &'a Evidence) -> Step<Option<Contact<'a>>> {
    let given = Forms { brief, question: brief.question.clone() };
    let local = Forms { brief, question: local_question() };
    let first_answer = |forms: &Forms<'a>, over_tcp: bool| {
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
    let (patience, shapes) = match evidence.observations.len() {
        _ if is_hopeless(false, REFUSALS_TO_BELIEVE) && is_hopeless(true, 1) => return Ok(None),
        0 => (Patience::Brief, vec![given.with_option()]),
        1 => (Patience::Brief, vec![given.edns(), given.plain(), given.plain().by(Via::TCP)]),
        2..=4 => (Patience::Brief, vec![given.with_option(), given.plain(), local.plain()]),
        5..=7 => {
            let both = [given.plain(), local.plain()];
            (Patience::Full, [both.clone(), both.clone(), both.map(|s| s.by(Via::TCP))].concat())
        }
        _ => return Ok(None),
    };
    Err(Need(shapes.iter().map(|shape| shape.trial(Purpose::Contact).waiting(patience)).collect()))
}

fn is_refusal(seen: &Observation) -> bool {
    seen.outcome == Outcome::Refused
        || seen.icmp().is_some_and(|i| i.kind == IcmpKind::PortUnreachable)
}

fn is_garbage(seen: &Observation) -> bool {
    matches!(seen.outcome, Outcome::Damaged | Outcome::Closed | Outcome::Unverified(_))
}

/// How a transport fails that has given no usable reply.
pub fn manner_of_failure(evidence: &Evidence, via: Via) -> Reach {
    let tries = || evidence.observations.iter().filter(|seen| seen.shape.via == via);
    if tries().any(is_garbage) {
        Reach::Broken
    } else if tries().any(is_refusal) {
        Reach::Refused
    } else {
        Reach::Silent
    }
}

#[derive(Clone, Copy)]
pub struct EdnsFinding {
    pub support: EdnsSupport,
    pub is_dropped: bool,
}

impl<'a> Contact<'a> {
    pub fn experiment(&self, purpose: Purpose, shape: Shape, packets: u8) -> Experiment<'_> {
        Experiment { evidence: self.evidence, purpose, shape, control: &self.control, packets }
    }

    /// Judges a transport with the other one as its control, so an outage condemns neither.
    pub fn reach(&self, via: Via) -> Step<Reach> {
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
        Ok(match self.experiment(purpose, shape, packets).fate()? {
            Fate::Arrives => Reach::Works,
            Fate::Lost => manner_of_failure(self.evidence, via),
        })
    }

    /// The reply to `shape`, or `None` if it never gets one.
    pub fn ask(&self, purpose: Purpose, shape: Shape) -> Step<Option<&'a Reply>> {
        let experiment = self.experiment(purpose, shape, 1);
        experiment.fate().map(|_| self.evidence.reply_to(&experiment.shape))
    }

    pub fn edns(&self) -> Step<EdnsFinding> {
        let ask = |shape: Shape| self.ask(Purpose::Edns, shape.by(self.control.via));
        let found = |support, is_dropped| Ok(EdnsFinding { support, is_dropped });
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
