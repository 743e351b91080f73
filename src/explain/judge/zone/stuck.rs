//! Why no server of a zone has given a usable reply.

use std::net::IpAddr;

use super::{
    health::{Health, health},
    size::needs_tcp,
};
use crate::{
    explain::{
        ProblemCode,
        evidence::{Evidence, Request, Visit},
        judge::{
            problem::{called, some_of},
            way::intercepted,
        },
        types::{Fixer, Impact, Problem},
    },
    iterate::{NameServer, is_impossible, is_local},
    path::Family,
    wire::{Name, RecordType},
};

/// Why a server's name has led to no address.
pub enum NoAddress<'a> {
    /// Its own zone says that it has none.
    Denied,
    /// The search for it has stopped at this zone.
    Stuck(&'a Visit),
    Unknown,
}

pub fn why_no_address<'a>(evidence: &'a Evidence, server: &NameServer) -> NoAddress<'a> {
    let trails: Vec<_> = evidence.searches_for(&server.name).collect();
    match trails.iter().find_map(|trail| trail.stuck_at()) {
        Some(visit) => NoAddress::Stuck(visit),
        None if trails.len() == 2 && trails.iter().all(|trail| trail.answer().is_some()) => {
            NoAddress::Denied
        }
        None => NoAddress::Unknown,
    }
}

/// The address of a stuck visit that tells most, and what it has done.
pub fn most_telling(evidence: &Evidence, visit: &Visit) -> Option<(IpAddr, Health)> {
    let addresses =
        visit.delegation.servers.iter().flat_map(|server| evidence.addresses_of(server));
    let all = addresses
        .map(|address| (address, health(evidence, visit.zone(), address, &visit.question)));
    all.filter(|(_, health)| *health != Health::Unknown).max_by_key(|(_, health)| *health)
}

fn of_servers(evidence: &Evidence, visit: &Visit, address: IpAddr, found: Health) -> Problem {
    const MEND_FIREWALL: &str = "Mend the firewall or load balancer in front of them: every query must get a reply (RFC 8906).";
    let (zone, question) = (visit.zone(), &visit.question);
    let request = Request::iterative(address, question);
    let error = evidence.all_forms(&request).filter_map(|exchange| exchange.rcode()).last();
    let error = error.map_or("damaged replies".into(), |rcode| rcode.to_string());
    let (code, what, fix) = match found {
        Health::TooLarge => return needs_tcp(evidence, zone, &request, found),
        Health::Silent => (
            ProblemCode::NoServerAnswers,
            "do not answer, over UDP or TCP, while the root's do".into(),
            "Start them, or have the registrar name servers that run.",
        ),
        Health::Lame | Health::Resolver => (
            ProblemCode::LameDelegation,
            "are registered for that zone, but do not serve it (a lame delegation)".into(),
            "Load the zone on them, or correct the NS records in the parent zone, at the registrar.",
        ),
        Health::DropsQuestion => (
            ProblemCode::QueryDropped,
            format!("answer other questions, and drop {question}"),
            MEND_FIREWALL,
        ),
        Health::RejectsType => (
            ProblemCode::TypeRejected,
            format!("answer for type A, and give {error} for {question}"),
            "Have them answer every type, with an empty NOERROR if they have no such records (RFC 8906).",
        ),
        Health::DropsEdns | Health::RejectsEdns => (
            ProblemCode::EdnsDropped,
            "do not take EDNS, without which the answer does not fit".into(),
            MEND_FIREWALL,
        ),
        _ => (
            ProblemCode::ServerFailure,
            format!("answer with errors ({error})"),
            "Look in their logs: the zone may have failed to load, or have expired.",
        ),
    };
    let addresses: Vec<_> =
        visit.delegation.servers.iter().flat_map(|server| evidence.addresses_of(server)).collect();
    let count = |wanted| {
        addresses.iter().filter(|&&other| health(evidence, zone, other, question) == wanted).count()
    };
    let mut message = format!("The servers of {} {what}.", called(zone));
    if found != Health::Silent && count(Health::Silent) > 0 {
        message += &format!(" {} of their addresses do not answer at all.", count(Health::Silent));
    }
    if count(Health::Unknown) > 0 {
        message += &format!(
            " {} more of their addresses could not be asked from here.",
            count(Health::Unknown)
        );
    }
    let is_asked = |other: &&crate::explain::evidence::Exchange| {
        addresses.contains(&other.address()) && other.request.question.name.is_within(zone)
    };
    Problem::new(code, Fixer::ZoneOwner, message, fix)
        .in_zone(zone)
        .at(address)
        .citing(evidence.exchanges.iter().filter(is_asked))
}

/// For servers of which none has an address that could be asked. `above` wait for this zone.
fn of_names(evidence: &Evidence, visit: &Visit, above: &[&Name]) -> Problem {
    let (zone, servers) = (visit.zone(), &visit.delegation.servers);
    let names = some_of(servers.iter().map(|server| &server.name));
    let blame = |code, what: &str, fix: &str| {
        let message = format!("The servers of {zone} ({names}) {what}.");
        Problem::new(code, Fixer::ZoneOwner, message, fix).in_zone(zone)
    };
    let addresses: Vec<_> =
        servers.iter().flat_map(|server| evidence.addresses_of(server)).collect();
    if !addresses.is_empty() {
        return match addresses.iter().all(|&address| is_local(address) || is_impossible(address)) {
            true => blame(
                ProblemCode::NoServerAddress,
                "are at addresses that nobody else can reach, such as loopback",
                "Give them public addresses.",
            ),
            false => Problem::not_checked(format!(
                "{zone} could not be checked: its servers have only an IP version that does not work from here."
            )),
        };
    }
    if servers.iter().all(|server| server.name.is_within(zone)) {
        return blame(
            ProblemCode::MissingGlue,
            "are inside that zone, and its parent gives no address for them",
            "Add their addresses to the parent zone as glue, at the registrar.",
        );
    }
    let waiting = [above, &[zone]].concat();
    let mut reasons = servers
        .iter()
        .filter(|server| !server.name.is_within(zone))
        .map(|server| why_no_address(evidence, server));
    let first_stuck = reasons
        .clone()
        .find_map(|reason| if let NoAddress::Stuck(other) = reason { Some(other) } else { None });
    match first_stuck {
        Some(other) if waiting.contains(&other.zone()) => blame(
            ProblemCode::DelegationLoop,
            "can be found only through a zone that in turn depends on them",
            "Give one of the zones a server with glue.",
        ),
        Some(other) => match at(evidence, other, &waiting) {
            inner if inner.code == ProblemCode::DelegationLoop => Problem {
                evidence: inner.evidence,
                ..blame(
                    inner.code,
                    "can be found only through a zone that in turn depends on them",
                    &inner.fix,
                )
            },
            // Only the two ends of a chain of such zones are of use.
            inner if !above.is_empty() => inner,
            inner => Problem {
                message: format!(
                    "The servers of {zone} ({names}) cannot be found, since their names depend on another zone. {}",
                    inner.message
                ),
                fix: match inner.who {
                    Fixer::ZoneOwner => format!(
                        "Tell the operator of {}, or move {zone} to other servers at the registrar.",
                        other.zone()
                    ),
                    _ => inner.fix.clone(),
                },
                zone: inner.zone.as_ref().map(|_| zone.absolute()),
                ..inner
            },
        },
        None if reasons.all(|reason| matches!(reason, NoAddress::Denied)) => {
            let trails = servers.iter().flat_map(|server| evidence.searches_for(&server.name));
            let denials =
                trails.filter_map(|trail| trail.visits.last()?.reply).map(|id| &evidence[id]);
            blame(
                ProblemCode::NoServerAddress,
                "have names with no address",
                "Correct the NS records in the parent zone, or give those names addresses.",
            )
            .citing(denials)
        }
        None => Problem::not_checked(format!(
            "{zone} could not be checked: finding its servers takes more steps than dnsfit makes."
        )),
    }
}

fn at(evidence: &Evidence, visit: &Visit, above: &[&Name]) -> Problem {
    let problem = match most_telling(evidence, visit) {
        // A resolver with a copy of the root passes for the root, and for no other zone.
        Some((address, Health::Resolver))
            if evidence.root_offers_recursion(Family::of(address)) =>
        {
            intercepted(evidence, Family::of(address))
        }
        None if evidence.is_cut_short => Problem::not_checked(format!(
            "{} was not checked, since the way there has taken all the time or queries that dnsfit allows.",
            called(visit.zone())
        )),
        Some((address, found)) => of_servers(evidence, visit, address, found),
        None if visit.zone().is_root() => {
            Problem::not_checked("The root's servers could not be asked.")
        }
        None => of_names(evidence, visit, above),
    };
    // The root is run too well for that, so what it seems to do is done on the way there.
    match visit.zone().is_root() && problem.who == Fixer::ZoneOwner {
        true => Problem {
            evidence: problem.evidence,
            ..Problem::not_checked(format!(
                "No zone could be checked from here. {} This network may filter DNS.",
                problem.message
            ))
        },
        false => problem,
    }
}

pub fn why_stuck(evidence: &Evidence, visit: &Visit) -> Problem {
    let mut problem = at(evidence, visit, &[]);
    if [RecordType::DNSKEY, RecordType::DS].contains(&visit.question.kind)
        && visit.question != evidence.question
        && problem.code != ProblemCode::AnswerTooLarge
    {
        problem.message += &format!(" Resolvers that validate need {}.", visit.question);
    }
    let impact = if problem.who == Fixer::Unknown { Impact::Harmless } else { Impact::Fatal };
    problem.with(impact)
}
