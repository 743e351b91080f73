//! The page of `dnsfit doctor`.

use std::net::IpAddr;

use maud::html;

use super::{
    card::{Card, Tone, cards, evidence},
    chain::{Station, chain},
    evidence::{
        command_line, commands_for_probes, commands_for_steps, table_of_probes, table_of_steps,
    },
    page::{Page, in_full},
    sizes::{patterns, sizes},
};
use crate::{
    doctor::{CheckUp, Finding, Part},
    input::Server,
    report::ServerReport,
};

/// The worst that was found of a part, and a line for each of its checks.
fn state_of(check_up: &CheckUp, part: Part, address: Option<IpAddr>) -> (Tone, Vec<(Tone, &str)>) {
    let is_meant = |other, at| other == part && (address.is_none() || at == address);
    let found = check_up.findings.iter().filter(|finding| is_meant(finding.part, finding.address));
    let found = found.map(|finding| {
        (finding.severity.into(), finding.message.split_inclusive(". ").next().unwrap_or_default())
    });
    let passed = check_up.passed.iter().filter(|pass| is_meant(pass.part, pass.address));
    let lines: Vec<(Tone, _)> =
        found.chain(passed.map(|pass| (Tone::Sound, pass.message.as_str()))).collect();
    let tones = || lines.iter().map(|(tone, _)| *tone);
    (tones().filter(|tone| *tone != Tone::Plain).min().unwrap_or(Tone::Plain), lines)
}

fn station(check_up: &CheckUp, title: String, part: Part, address: Option<IpAddr>) -> Station {
    let (tone, lines) = state_of(check_up, part, address);
    let details = html! { @for (tone, line) in &lines { p { (tone.mark("")) (line) } } };
    let state = match tone {
        _ if lines.is_empty() => "not checked",
        Tone::Plain => "",
        tone => tone.label(),
    };
    Station { link: None, tone, title, state: state.into(), details }
}

fn stations(check_up: &CheckUp) -> Vec<Station> {
    let name_server = |(index, server): (usize, &ServerReport)| {
        let (tone, lines) = state_of(check_up, Part::Path, Some(server.address));
        let about_the_path = lines.first().map_or("This host asks it.", |(_, line)| line);
        // The chain must not seem to say that each server asks the next.
        let from_where = if index > 0 { "This host asks this one too. " } else { "" };
        let title = format!("Name server {}", server.label());
        Station {
            link: Some((tone, format!("{from_where}{about_the_path}"))),
            ..station(check_up, title, Part::NameServer, Some(server.address))
        }
    };
    let root = Station {
        link: Some((
            Tone::Plain,
            "All lookups begin at the root. This host has asked it directly.".into(),
        )),
        ..station(check_up, "The root".into(), Part::Root, None)
    };
    let host = station(check_up, "This host".into(), Part::Host, None);
    [host]
        .into_iter()
        .chain(check_up.servers.iter().enumerate().map(name_server))
        .chain([root])
        .collect()
}

/// `servers` are the host's, as they were spelled, and `given` the flags that `serve` needs too.
pub fn of_check_up(check_up: &CheckUp, servers: &[Server], given: &[String]) -> Page {
    let steps: Vec<_> = check_up.steps.iter().collect();
    let card = |finding: &Finding| {
        let mut probed = check_up.servers.iter().filter(|server| {
            Some(server.address) == finding.address && finding.evidence.is_empty()
        });
        let of_the_probe = probed.find_map(|server| {
            let same =
                server.findings.iter().find(|other| finding.message.ends_with(&other.message))?;
            Some(commands_for_probes(server, &same.evidence))
        });
        let tone = Tone::from(finding.severity);
        Card {
            tone,
            label: tone.label(),
            message: finding.message.clone(),
            fixer: finding.fixer(),
            fix: finding.fix.clone(),
            commands: of_the_probe
                .unwrap_or_else(|| commands_for_steps(&steps, &finding.evidence, servers)),
        }
    };
    let all: Vec<_> = check_up.findings.iter().map(card).collect();
    let (lead, command) = check_up.advice(given);
    let body = html! {
        (cards(all.iter().filter(|card| card.tone <= Tone::Warning)))
        h2 { "From this host to the root" }
        (chain(stations(check_up)))
        (patterns())
        @for server in &check_up.servers { (sizes(server)) }
        h2 { "Meanwhile" }
        p { (lead) }
        @if let Some(command) = command { (command_line(&command)) }
        (evidence(&all, html! { (table_of_steps(&steps)) @for server in &check_up.servers { (table_of_probes(server)) } }))
    };
    let named = servers.iter().map(in_full);
    let servers = named.chain(check_up.servers.iter().map(ServerReport::label)).collect();
    Page { command: "doctor", headline: check_up.headline(), body, servers, asked: Vec::new() }
}
