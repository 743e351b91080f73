//! Where a program on this host gets something else than the resolver's answer.

use std::collections::BTreeSet;

use super::{problem::some_of, resolver::Consulted};
use crate::{
    explain::{
        ProblemCode,
        evidence::{Evidence, Form, Manner, NameService, Request},
        types::{Fixer, Impact, Problem},
    },
    wire::{Name, Question, RecordType},
};

pub fn is_of_loopback(name: &Name) -> bool {
    name.is_within(&Name::literal("localhost"))
        || name.reversed_address().is_some_and(|address| address.is_loopback())
}

fn hosts_file(evidence: &Evidence, resolver: &Consulted<'_>) -> Option<Problem> {
    let (host, first) = (&evidence.host, evidence.host.hosts_lines.first()?);
    let place = |service| host.services.iter().position(|other| *other == service);
    let read_at =
        [NameService::EtcHosts, NameService::Resolved].into_iter().filter_map(place).min()?;
    let comes_first = place(NameService::Dns).is_none_or(|dns| read_at < dns);
    let given = resolver.addresses();
    let is_same = host.hosts_lines.iter().all(|line| given.contains(&line.address));
    let message = format!(
        "Line {} of /etc/hosts has this name with {}. Programs on this host take that {}.",
        first.number,
        some_of(host.hosts_lines.iter().map(|line| line.address).collect::<BTreeSet<_>>()),
        if comes_first { "and do not ask DNS" } else { "if DNS has nothing" }
    );
    let is_usual = is_of_loopback(&evidence.question.name)
        && host.hosts_lines.iter().all(|line| line.address.is_loopback());
    let fix = if is_usual { "Nothing." } else { "Remove that line, unless you want the override." };
    let problem = Problem::new(ProblemCode::EtcHosts, Fixer::You, message, fix);
    Some(problem.with(if is_same || is_usual { Impact::Remark } else { Impact::Overrides }))
}

fn search_list(evidence: &Evidence) -> Option<Problem> {
    let (name, options) = (&evidence.question.name, &evidence.host.options);
    let typed = evidence.host.typed.as_ref().filter(|typed| *typed != name)?;
    let was_tried_first = typed.label_count() > options.ndots;
    let lead =
        if was_tried_first { format!("{typed} itself does not exist. ") } else { String::new() };
    let message = format!(
        "{lead}The search list in /etc/resolv.conf makes programs look up {name} for {typed}."
    );
    let problem = Problem::new(
        ProblemCode::SearchList,
        Fixer::You,
        message,
        "Write a name with a final dot to have it taken as it is.",
    );
    Some(problem.with(if was_tried_first { Impact::Overrides } else { Impact::Remark }))
}

/// A name in a search domain that programs try first, and that gets no reply.
fn stalled_search(evidence: &Evidence, resolver: &Consulted<'_>) -> Option<Problem> {
    let (host, Question { name, kind, .. }) = (&evidence.host, &evidence.question);
    let earlier =
        host.options.candidates(host.typed.as_ref()?).into_iter().take_while(|other| other != name);
    let (stalled, asked) = earlier
        .map(|other| (other.clone(), resolver.on(&Question::new(other, *kind), Manner::Recursive)))
        .find(|(_, asked)| !asked.exchanges.is_empty() && asked.said.is_none())?;
    let message = format!(
        "The search list in /etc/resolv.conf makes programs try {stalled} first, which gets no reply. They wait {} s or more for it.",
        host.options.timeout.as_secs()
    );
    let fix = "Remove that domain from the search list, or run dnsfit explain on that name.";
    let problem = Problem::new(ProblemCode::SearchList, Fixer::You, message, fix);
    Some(problem.with(Impact::Overrides).citing(asked.exchanges))
}

fn tcp_required(evidence: &Evidence, resolver: &Consulted<'_>) -> Option<Problem> {
    let request = Request::new(resolver.server, &evidence.question, Manner::Recursive);
    let over_tcp = evidence.find(&request.by(Form::Tcp)).filter(|asked| asked.is_unanswered())?;
    let message = format!(
        "The option use-vc in /etc/resolv.conf makes programs ask by TCP, and {} answers only by UDP. So they fail.",
        resolver.name()
    );
    let fix = "Remove that option, or allow TCP to port 53 of your resolver.";
    let problem = Problem::new(ProblemCode::TcpRequired, Fixer::You, message, fix);
    (evidence.host.options.uses_tcp && resolver.response.is_some())
        .then(|| problem.with(Impact::Overrides).at(resolver.server.ip()).citing([over_tcp]))
}

fn multicast_name(evidence: &Evidence, resolver: &Consulted<'_>) -> Option<Problem> {
    let (host, name, local) = (&evidence.host, &evidence.question.name, Name::literal("local"));
    let mut before_dns = host.services.iter().take_while(|service| **service != NameService::Dns);
    let is_searched = host.options.search.iter().any(|domain| name.is_within(domain));
    let (who_does_it, fix) = match () {
        () if !name.is_below(&local) => return None,
        () if name.label_count() == 2
            && before_dns.any(|service| *service == NameService::OnlyMdnsForLocal) =>
        {
            (
                "The hosts line of /etc/nsswitch.conf",
                "Check that the device is on, and on this link. If the name is in your DNS, put dns before mdns on that line.",
            )
        }
        () if resolver.is_stub() && !is_searched => (
            "systemd-resolved",
            "Check that the device is on, and on this link. If the name is in your DNS, add its domain with `resolvectl domain`.",
        ),
        () => return None,
    };
    let message = format!(
        "{who_does_it} has programs look for names in .local by multicast on the local link (RFC 6762), and not in DNS. dnsfit does not check multicast."
    );
    let impact = if resolver.is_stub() { Impact::Fatal } else { Impact::Overrides };
    Some(Problem::new(ProblemCode::MulticastName, Fixer::You, message, fix).with(impact))
}

pub fn dns_left_out(evidence: &Evidence) -> Option<Problem> {
    let is_dns =
        |service: &NameService| matches!(service, NameService::Dns | NameService::Resolved);
    let message = "The hosts line of /etc/nsswitch.conf has neither dns nor a running systemd-resolved, so programs on this host never ask a resolver.";
    let problem =
        Problem::new(ProblemCode::DnsNotUsed, Fixer::You, message, "Add dns to that line.");
    (!evidence.host.services.iter().any(is_dns)).then(|| problem.with(Impact::Overrides))
}

fn single_label(evidence: &Evidence, resolver: &Consulted<'_>) -> Option<Problem> {
    let name = &evidence.question.name;
    let message = format!(
        "systemd-resolved does not send a name without a dot to DNS, and no search domain finds {name}."
    );
    let problem = Problem::new(
        ProblemCode::SingleLabelName,
        Fixer::You,
        message,
        "Write the whole name, or add its domain with `resolvectl domain`.",
    );
    (resolver.is_stub() && name.label_count() == 1 && resolver.response.is_none())
        .then(|| problem.with(Impact::Fatal))
}

pub fn problems(evidence: &Evidence, resolver: &Consulted<'_>) -> Vec<Problem> {
    let mut problems =
        Vec::from_iter(search_list(evidence).or_else(|| stalled_search(evidence, resolver)));
    problems.extend(tcp_required(evidence, resolver));
    // Programs ask a resolver directly for other types.
    if [RecordType::A, RecordType::AAAA, RecordType::PTR].contains(&evidence.question.kind) {
        problems.extend(hosts_file(evidence, resolver));
        problems.extend(multicast_name(evidence, resolver));
        problems.extend(dns_left_out(evidence));
        problems.extend(single_label(evidence, resolver));
    }
    problems
}
