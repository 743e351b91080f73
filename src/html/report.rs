//! The page of `dnsfit probe`.

use maud::{Markup, html};

use super::{
    card::{Card, Tone, cards, evidence},
    chain::{Station, chain},
    evidence::{commands_for_probes, table_of_probes},
    page::Page,
    sizes::{patterns, sizes},
};
use crate::report::{Code, Finding, Report, ServerReport, Severity, StepResult, word};

/// The others have only their row in the table.
const MAX_DETAILED: usize = 20;

fn card(finding: &Finding, server: Option<&ServerReport>) -> Card {
    let tone = Tone::from(finding.severity);
    let fixer = match server.map(ServerReport::label) {
        Some(_) if finding.severity == Severity::Info || finding.code == Code::Unfinished => {
            "You".into()
        }
        Some(name) if finding.code == Code::Unreachable => {
            format!("Whoever runs {name}, or the network on the way to it")
        }
        Some(name) if finding.is_of_the_path() => {
            format!("Whoever runs the firewalls and routers on the way to {name}, at either end")
        }
        Some(name) => format!("Whoever runs {name}"),
        None => "You".into(),
    };
    Card {
        tone,
        label: tone.label(),
        message: server.map_or(String::new(), |server| server.label() + ": ") + &finding.message,
        fixer,
        fix: finding.fix.clone().unwrap_or_default(),
        commands: server
            .filter(|_| tone != Tone::Plain)
            .map_or(html! {}, |server| commands_for_probes(server, &finding.evidence)),
    }
}

/// The steps of an encrypted server, or the transports of a plain one.
fn steps(server: &ServerReport) -> Markup {
    let Some(steps) = &server.encrypted else {
        return html! { p { "UDP: " (word(server.udp)) ". TCP: " (word(server.tcp)) ". EDNS: " (word(server.edns).replace('-', " ")) "." } };
    };
    let all = [
        ("Connection", steps.connection),
        ("Handshake", steps.handshake),
        ("Certificate", steps.certificate),
        ("A small answer", steps.small_answer),
        ("A large answer", steps.large_answer),
    ];
    chain(all.into_iter().enumerate().map(|(index, (title, result))| Station {
        link: (index > 0).then(|| (Tone::Plain, String::new())),
        tone: match result {
            StepResult::Works => Tone::Sound,
            StepResult::Fails => Tone::Fault,
            StepResult::Untested => Tone::Plain,
        },
        title: title.into(),
        state: word(result),
        details: html! {},
    }))
}

fn headline(report: &Report) -> String {
    let faulty: Vec<_> =
        report.servers.iter().filter(|server| server.faults().next().is_some()).collect();
    let is_partial = report.interrupted
        || report.servers.iter().any(|server| server.from_server.complete != Some(true));
    match (&faulty[..], report.servers.len()) {
        ([], _) if is_partial => "No DNS fault was found, as far as it could be tested.".into(),
        ([], _) => "No DNS fault was found.".into(),
        ([only], _) if !only.is_reachable() => {
            format!("{} does not answer DNS queries.", only.label())
        }
        ([only], _) => format!("DNS with {} has a fault.", only.label()),
        (several, all) => format!("DNS with {} of {all} servers has a fault.", several.len()),
    }
}

pub fn of_report(report: &Report, asked: Vec<String>) -> Page {
    let mut servers: Vec<_> = report.servers.iter().collect();
    servers.sort_by_key(|server| {
        server.findings.first().map_or(Severity::Info, |worst| worst.severity)
    });
    let detailed = &servers[..servers.len().min(MAX_DETAILED)];
    let own = detailed
        .iter()
        .flat_map(|server| server.findings.iter().map(|finding| card(finding, Some(server))));
    let mut all: Vec<_> =
        report.findings.iter().map(|finding| card(finding, None)).chain(own).collect();
    all.sort_by_key(|card| card.tone);
    let (urgent, notes) = all.split_at(all.partition_point(|card| card.tone <= Tone::Warning));
    let body = html! {
        (cards(urgent))
        h2 { "What arrives" }
        (patterns())
        @for server in detailed { h3 { (server.label()) } (steps(server)) (sizes(server)) }
        @if servers.len() > detailed.len() {
            h2 { "The other servers" }
            table {
                tr { th { "Server" } th { "Faults" } }
                @for server in &servers[detailed.len()..] {
                    tr { td { (server.label()) } td { (server.faults().map(Finding::code).collect::<Vec<_>>().join(", ")) } }
                }
            }
        }
        @if !notes.is_empty() { h2 { "Notes" } (cards(notes)) }
        (evidence(&all, html! { @for server in detailed { (table_of_probes(server)) } }))
    };
    let urls = detailed.iter().filter_map(|server| Some(server.encrypted.as_ref()?.url.clone()));
    let mut named: Vec<_> = detailed.iter().map(|server| server.label()).chain(urls).collect();
    named.extend((servers.len() > detailed.len()).then(|| "those in the table".into()));
    Page { command: "probe", headline: headline(report), body, servers: named, asked }
}
