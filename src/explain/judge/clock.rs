//! Holds this host's clock to the signature on the root's SOA, which is made for the present.

use super::{
    problem::{about, date},
    replay::{Origin, Replay},
};
use crate::{
    dnssec::{self, Rrsig},
    explain::{
        ProblemCode,
        evidence::{Evidence, Exchange, Wanted},
        types::{Fixer, Impact, Problem},
    },
    wire::{Flags, Name, Question, RecordType, Response},
};

/// Clocks may differ by as many seconds as the validator allows.
pub const TOLERANCE: i64 = dnssec::TOLERANCE as i64;

/// The time by which other signatures are judged.
#[derive(Default)]
pub struct Clock {
    pub unix_time: u64,
    /// If there is one, the time is that of the root's signature, and only a lower bound.
    pub problem: Option<Problem>,
    /// The seconds since the root's SOA was signed, or 0.
    pub age_of_the_root: i64,
    pub wanted: Vec<Wanted>,
}

fn shown_by(evidence: &Evidence, exchange: &Exchange, wanted: &mut Vec<Wanted>) -> Option<Clock> {
    let (now, sections) = (evidence.unix_time, exchange.whole()?);
    let validities =
        sections.answer.iter().filter_map(Rrsig::new).map(|signature| signature.validity(now));
    let [begins, ends] = validities.min_by_key(|[begins, ends]| (*ends < 0, *begins))?;
    let (way, by) = match () {
        () if begins > TOLERANCE => ("slow", begins),
        () if ends < 0 => ("fast", ends),
        () => return None,
    };
    let unix_time = now.saturating_add_signed(begins);
    let origin = if exchange.zone.is_some() {
        Origin::NameServers
    } else {
        Origin::Resolver(exchange.request.server)
    };
    let (replay, question) = (Replay::new(evidence, origin, unix_time), &exchange.request.question);
    let checked = replay.validate(question, &Response::from_sections(question, sections.clone()));
    wanted.extend(replay.into_missing());
    let message = format!(
        "This host's clock says {}. The root's signatures show that it is at least {} {way}, so a resolver on this host rejects good signatures.",
        date(now),
        about(by)
    );
    let fix = "Set the clock, as with `timedatectl set-time`, and then flush the resolver's cache.";
    let problem = Problem::new(ProblemCode::ClockWrong, Fixer::You, message, fix)
        .with(Impact::Possible)
        .citing([exchange]);
    checked.ok()?.authentic.then(|| Clock { unix_time, problem: Some(problem), ..Clock::default() })
}

/// A resolver's copy may be old, so it counts only where the root cannot be reached.
pub fn read_clock(evidence: &Evidence) -> Clock {
    let (soa, mut wanted) = (Question::new(Name::root(), RecordType::SOA), Vec::new());
    let is_the_roots = |exchange: &Exchange| {
        exchange.zone.is_some() && exchange.whole().is_some_and(|reply| reply.flags.has(Flags::AA))
    };
    let is_direct = evidence.exchanges.iter().any(is_the_roots);
    let mut signed = evidence.exchanges.iter().filter(|exchange| {
        exchange.request.question == soa
            && exchange.request.has_dnssec_ok()
            && exchange.zone.is_some() == is_direct
    });
    let answers = signed.clone().filter_map(Exchange::whole).flat_map(|reply| &reply.answer);
    let ages =
        answers.filter_map(Rrsig::new).map(|signature| -signature.validity(evidence.unix_time)[0]);
    let age_of_the_root = ages.min().unwrap_or(0);
    let shown = signed.find_map(|exchange| shown_by(evidence, exchange, &mut wanted));
    shown.unwrap_or(Clock { unix_time: evidence.unix_time, problem: None, age_of_the_root, wanted })
}
