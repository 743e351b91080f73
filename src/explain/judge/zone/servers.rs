//! Whether each server of a zone answers, and takes each form of query.

use super::{
    health::{Health, health},
    size::{failed_root_control, needs_tcp},
    symptom::{NamedAddress, Symptom, sum_up},
};
use crate::{
    explain::{
        ProblemCode,
        evidence::{Evidence, Exchange, Form, Request, Visit},
        types::{Fixer, Impact, Problem},
    },
    wire::{Question, RecordType},
};

const MEND_FIREWALL: &str =
    "Mend the server, or the firewall or load balancer in front of it (RFC 8906).";
const TAKE_OUT: &str = "Mend it, or take it out of the zone's NS records, at the registrar too.";

/// How many addresses have answered, and how many were asked.
pub fn count_answering(evidence: &Evidence, visit: &Visit) -> (usize, usize) {
    let all = evidence.servers_of(visit).into_iter().map(|(_, address)| {
        let has_answered =
            evidence.usable(visit.zone(), &Request::iterative(address, &visit.question)).is_some();
        (has_answered, health(evidence, visit.zone(), address, &visit.question) != Health::Unknown)
    });
    all.fold((0, 0), |(good, asked), (has_answered, was_asked)| {
        (good + usize::from(has_answered), asked + usize::from(has_answered || was_asked))
    })
}

fn symptom<'a>(
    evidence: &'a Evidence,
    request: &Request,
    found: Health,
    usual: Impact,
) -> Option<Symptom<'a>> {
    let shown_by: Vec<_> = evidence.all_forms(request).collect();
    let error = shown_by
        .iter()
        .find_map(|exchange| exchange.rcode())
        .map_or("damaged replies".into(), |rcode| rcode.to_string());
    let question = &request.question;
    let (code, does, fix) = match found {
        Health::Silent => (ProblemCode::DeadServer, "does not answer. Lookups that try it first are slower.".into(), TAKE_OUT),
        Health::Lame => (ProblemCode::LameServer, "does not serve that zone. Lookups that try it first are slower.".into(), TAKE_OUT),
        Health::Resolver => (ProblemCode::LameServer, "is a resolver, and does not serve that zone.".into(), TAKE_OUT),
        Health::Fails => (ProblemCode::FailingServer, format!("answers with errors ({error})."), TAKE_OUT),
        Health::DropsQuestion => (ProblemCode::QueryDropped, format!("answers other questions, and drops {question}."), MEND_FIREWALL),
        Health::RejectsType => (ProblemCode::TypeRejected, format!("answers for type A, and gives {error} for {question}."), MEND_FIREWALL),
        Health::DropsEdns => (ProblemCode::EdnsDropped, "drops queries that have EDNS, and answers without. Most resolvers no longer try without.".into(), MEND_FIREWALL),
        Health::RejectsEdns => (ProblemCode::EdnsRejected, format!("gives {error} to queries that have EDNS, and answers without."), "Update the server to one that knows EDNS (RFC 6891)."),
        Health::OnlyByTcp => (ProblemCode::UdpDropped, format!("gives {question} over TCP, and its reply is lost over UDP."), MEND_FIREWALL),
        _ => return None,
    };
    Some(Symptom { code, does, fix, impact: usual, shown_by })
}

/// The query with an unknown option, if that alone has made it fail.
pub fn failed_for_its_option<'a>(
    evidence: &'a Evidence,
    visit: &Visit,
    (_, address): NamedAddress<'_>,
) -> Option<&'a Exchange> {
    let request =
        Request::iterative(address, &Question::new(visit.question.name.clone(), RecordType::A));
    let (without, with) =
        (evidence.find(&request)?, evidence.find(&request.by(Form::UnknownOption))?);
    let has_failed =
        with.is_unanswered() || with.rcode().is_some_and(|rcode| !rcode.is_about_the_name());
    (has_failed && without.usable(visit.zone()).is_some()).then_some(with)
}

fn option_symptom(with: &Exchange) -> Symptom<'_> {
    let (code, does) = match with.rcode() {
        Some(rcode) => (
            ProblemCode::EdnsOptionRejected,
            format!("gives {rcode} to a query with an EDNS option that it does not know."),
        ),
        None => (
            ProblemCode::EdnsOptionDropped,
            "drops a query with an EDNS option that it does not know.".into(),
        ),
    };
    let does = does + " Resolvers that send cookies, as BIND does, may fail.";
    let fix =
        "Have the server, and any firewall in front of it, ignore unknown options (RFC 6891).";
    Symptom { code, does, fix, impact: Impact::Likely, shown_by: vec![with] }
}

/// What the root's servers seem to do too is done near this host.
fn near_this_host(problem: Problem, what: &str, control: &Exchange) -> Problem {
    let message = format!(
        "{what} get no good reply, even from the root. Something near this host is in their way."
    );
    let fix = "Turn off DNS inspection in your firewall or router, or update it.";
    Problem::new(problem.code, Fixer::You, message, fix).with(problem.impact).citing([control])
}

fn unless_the_root_shows_it(evidence: &Evidence, problem: Problem) -> Problem {
    let root =
        evidence.trail.visits.first().and_then(|visit| Some((visit, &evidence[visit.reply?])));
    let root_is = |wanted: &[Health]| {
        let (visit, exchange) = root?;
        let found = health(evidence, visit.zone(), exchange.address(), &visit.question);
        evidence.find(&exchange.request.by(Form::Edns)).filter(|_| wanted.contains(&found))
    };
    let (what, control) = match problem.code {
        ProblemCode::EdnsDropped | ProblemCode::EdnsRejected => {
            ("Queries with EDNS", root_is(&[Health::DropsEdns, Health::RejectsEdns]))
        }
        ProblemCode::UdpDropped => (
            "Queries over UDP whose answers are large",
            root_is(&[Health::OnlyByTcp, Health::TooLarge]),
        ),
        ProblemCode::EdnsOptionDropped | ProblemCode::EdnsOptionRejected => (
            "Queries with an EDNS option",
            problem
                .address
                .and_then(|address| failed_root_control(evidence, address, Form::UnknownOption)),
        ),
        _ => return problem,
    };
    match control {
        Some(control) => near_this_host(problem, what, control),
        None => problem,
    }
}

/// An answer or key set that some server cannot deliver as resolvers ask for it.
pub fn size_problem(evidence: &Evidence, visit: &Visit) -> Option<Problem> {
    let (zone, keys) = (visit.zone(), Question::new(visit.zone().clone(), RecordType::DNSKEY));
    let servers = evidence.servers_of(visit);
    [&visit.question, &keys].into_iter().find_map(|question| {
        let all = servers
            .iter()
            .map(|&(_, address)| (address, health(evidence, zone, address, question)));
        let is_about_size =
            |(_, found): &(_, Health)| [Health::TooLarge, Health::OnlyInFragments].contains(found);
        let (address, found) = all.clone().filter(is_about_size).max_by_key(|(_, found)| *found)?;
        let problem = needs_tcp(evidence, zone, &Request::iterative(address, question), found);
        let has_other_way = all.clone().any(|(_, found)| found == Health::Answers);
        Some(if has_other_way { problem.with(Impact::Possible) } else { problem })
    })
}

/// For a zone in which some server has answered.
pub fn problems(evidence: &Evidence, visit: &Visit) -> Vec<Problem> {
    let (zone, servers) = (visit.zone(), evidence.servers_of(visit));
    let healths: Vec<_> = servers
        .iter()
        .map(|&(_, address)| health(evidence, zone, address, &visit.question))
        .collect();
    let count =
        |is_counted: fn(Health) -> bool| healths.iter().filter(|&&found| is_counted(found)).count();
    let (good, known) =
        (count(|found| found == Health::Answers), count(|found| found != Health::Unknown));
    let impact = match () {
        () if good == 0
            && visit.delegation.is_signed()
            && count(|found| found > Health::RejectsEdns) == 0 =>
        {
            Impact::Fatal
        }
        () if good * 2 <= known => Impact::Likely,
        () => Impact::Possible,
    };
    let (mut problems, mut shared) = (Vec::new(), Vec::new());
    for (&server, &found) in servers.iter().zip(&healths) {
        let request = Request::iterative(server.1, &visit.question);
        match symptom(evidence, &request, found, impact) {
            Some(own) if own.code.is_of_each_address() => {
                problems.push(own.of_one(zone, server).with(impact.min(Impact::Likely)))
            }
            // Those are the child's, and are found at its turn.
            _ if visit.child_on_the_same_server.is_some() => {}
            symptom => {
                let option = failed_for_its_option(evidence, visit, server).map(option_symptom);
                shared.extend(symptom.into_iter().chain(option).map(|symptom| (server, symptom)));
            }
        }
    }
    let alive: Vec<_> = servers
        .iter()
        .zip(&healths)
        .filter(|(_, found)| **found > Health::Fails)
        .map(|(server, _)| *server)
        .collect();
    problems.extend(
        sum_up(zone, &alive, shared)
            .into_iter()
            .map(|problem| unless_the_root_shows_it(evidence, problem)),
    );
    problems
}
