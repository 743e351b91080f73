//! Answers that are too large for the transports that work.

use std::net::IpAddr;

use super::health::Health;
use crate::{
    explain::{
        ProblemCode,
        evidence::{
            Ending, Evidence, Exchange, Form, Request, USUAL_UDP_SIZE, is_sampled, with_separator,
        },
        judge::problem::called,
        types::{Fixer, Impact, Problem},
    },
    wire::{Name, Question, RecordType, TcpFailure},
};

/// The same form of query, for a server of the root that has answered over the same IP version.
pub fn root_control(evidence: &Evidence, address: IpAddr, form: Form) -> Option<Request> {
    let family = crate::path::Family::of(address);
    let root = evidence.root_controls(family).find(|control| control.reply().is_some())?;
    Some(Request::iterative(root.address(), &root.request.question).by(form))
}

/// That control, if it has been made and has failed.
pub fn failed_root_control(evidence: &Evidence, address: IpAddr, form: Form) -> Option<&Exchange> {
    let control = evidence.find(&root_control(evidence, address, form)?)?;
    let has_failed =
        control.is_unanswered() || control.rcode().is_some_and(|rcode| !rcode.is_about_the_name());
    has_failed.then_some(control)
}

/// Such as "The 2,100-byte key set of example.org".
fn subject(question: &Question, size: Option<u16>) -> String {
    let size = size.map_or(String::new(), |size| format!("{}-byte ", with_separator(size)));
    match question.kind {
        RecordType::DNSKEY => format!("The {size}key set of {}", called(&question.name)),
        _ => format!("The {size}answer for {question}"),
    }
}

/// For [`Health::TooLarge`] and [`Health::OnlyInFragments`].
pub fn needs_tcp(evidence: &Evidence, zone: &Name, request: &Request, health: Health) -> Problem {
    let (address, by) = (request.server.ip(), |form| evidence.find(&request.by(form)));
    let over_tcp = match by(Form::Tcp).map(|exchange| &exchange.ending) {
        Some(Ending::Connection(TcpFailure::Refused)) => "TCP is refused",
        Some(Ending::Connection(TcpFailure::Connect)) => "TCP is blocked",
        _ => "it does not come over TCP either",
    };
    let (code, impact, mut message) = if health == Health::OnlyInFragments {
        let size = by(Form::LargeBuffer).and_then(Exchange::reply).map(|reply| reply.size);
        let subject = subject(&request.question, size);
        let message = format!(
            "{subject} is more than the {USUAL_UDP_SIZE} bytes that most resolvers take by UDP, and {over_tcp}."
        );
        (ProblemCode::TcpBlocked, Impact::Likely, message)
    } else {
        let path = evidence.paths.iter().find(|path| path.lost == *request);
        let subject = subject(&request.question, path.and_then(|path| path.size));
        let over_udp =
            path.and_then(|path| path.over_udp()).unwrap_or("does not come whole over UDP");
        (
            ProblemCode::AnswerTooLarge,
            Impact::Likely,
            format!("{subject} {over_udp}, and {over_tcp}."),
        )
    };
    let control = failed_root_control(evidence, address, Form::Tcp);
    let (who, fix) = if control.is_some() || zone.is_root() {
        message += " TCP fails to the root too, so it is blocked near this host.";
        (Fixer::You, "Allow outgoing TCP to port 53 in your firewall (RFC 7766).")
    } else {
        message += " TCP works from here to the root.";
        (
            Fixer::ZoneOwner,
            "Allow TCP to port 53 of the zone's servers (RFC 7766), or make the answer smaller, as ECDSA keys do.",
        )
    };
    let problem = Problem::new(code, who, message, fix).with(impact).in_zone(zone).at(address);
    problem.citing(evidence.all_forms(request).chain(control))
}

/// The largest reply with the zone's keys.
pub fn key_set<'a>(evidence: &'a Evidence, zone: &Name) -> Option<(&'a Exchange, u16)> {
    let keys = Question::new(zone.clone(), RecordType::DNSKEY);
    let direct = evidence
        .exchanges
        .iter()
        .filter(|exchange| exchange.request.question == keys && exchange.zone.is_some());
    let whole =
        direct.filter(|exchange| exchange.whole().is_some_and(|reply| !reply.answer.is_empty()));
    whole
        .filter_map(|exchange| Some((exchange, exchange.reply()?.size)))
        .max_by_key(|(_, size)| *size)
}

pub fn large_key_set(evidence: &Evidence, zone: &Name) -> Option<Problem> {
    let (exchange, size) =
        key_set(evidence, zone).filter(|(_, size)| *size > USUAL_UDP_SIZE && !zone.is_root())?;
    let message = format!(
        "The key set of {zone} has {} bytes. Above {USUAL_UDP_SIZE}, most resolvers need TCP for it, and fail where that is blocked.",
        with_separator(size)
    );
    let problem = Problem::new(
        ProblemCode::LargeKeySet,
        Fixer::ZoneOwner,
        message,
        "Remove unused keys, or move to ECDSA.",
    );
    let impact = if is_sampled(zone) { Impact::Note } else { Impact::Possible };
    Some(problem.with(impact).in_zone(zone).citing([exchange]))
}
