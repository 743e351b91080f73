//! The default output: a table, and sentences to act on.

use std::collections::BTreeMap;

use anstyle::{AnsiColor, Style};

use super::{
    Direction, Finding, Report, ServerReport, Severity, Software, advice,
    codes::Code,
    details, exchanges,
    layout::{fix_paragraph, labelled, table_within, word, wrap},
    picture,
    types::StepResult,
};
use crate::path::{EdnsSupport, Family, Fragments};

/// With more servers than this, like findings are grouped and there are no pictures.
const FEW_SERVERS: usize = 2;
const NAMES_IN_A_GROUP: usize = 4;

/// How a report is to be shown on a terminal.
pub struct TextOptions<'a> {
    pub width: usize,
    pub shows_exchanges: bool,
    /// `None` leaves out even the hint that advice can be had.
    pub advice: Option<&'a [Software]>,
}

pub fn render_text(report: &Report, options: &TextOptions<'_>) -> String {
    let servers = &report.servers;
    let is_few = servers.len() <= FEW_SERVERS;
    let (encrypted, plain): (Vec<_>, Vec<_>) =
        servers.iter().partition(|server| server.encrypted.is_some());
    let mut blocks = Vec::from_iter(
        (!plain.is_empty() || encrypted.is_empty()).then(|| summary(&plain, options.width)),
    );
    blocks.extend((!encrypted.is_empty()).then(|| steps(&encrypted, options.width)));
    for server in servers {
        let mut own = Vec::new();
        if is_few && picture::has_sizes(server) {
            own.push(picture::render(server));
        }
        own.extend(details::render(server));
        if options.shows_exchanges {
            own.push(exchanges::render(&server.probes));
        }
        if is_few || options.shows_exchanges {
            own.push(sentences(server, options.width));
        }
        if servers.len() > 1
            && let Some(first) = own.first_mut()
        {
            let bold = Style::new().bold();
            first.insert_str(0, &format!("{bold}{}{bold:#}\n", title(server)));
        }
        blocks.extend(own);
    }
    if !is_few {
        blocks.push(grouped(servers, options.width));
    }
    blocks.push(
        report.findings.iter().map(|finding| paragraph(finding, "", true, options.width)).collect(),
    );
    blocks.extend(advice_blocks(servers, options));
    if report.interrupted {
        blocks.push("Interrupted: this report is partial.\n".into());
    }
    blocks.retain(|block| !block.is_empty());
    blocks.join("\n")
}

fn title(server: &ServerReport) -> String {
    server.name.as_ref().map_or(server.label(), |name| format!("{} ({name})", server.label()))
}

fn steps(servers: &[&ServerReport], width: usize) -> String {
    let rows = servers.iter().filter_map(|server| {
        let steps = server.encrypted.as_ref()?;
        let [a, b, c, d, mut large] = [
            steps.connection,
            steps.handshake,
            steps.certificate,
            steps.small_answer,
            steps.large_answer,
        ]
        .map(word);
        if let Some(size) =
            server.from_server.largest_payload.filter(|_| steps.large_answer == StepResult::Works)
        {
            large = format!("{size} bytes");
        }
        Some([format!("{}\n  {}", steps.url, server.address), a, b, c, d, large])
    });
    table_within(
        width,
        ["server", "connection", "handshake", "certificate", "small", "large"],
        rows,
    )
}

fn summary(servers: &[&ServerReport], width: usize) -> String {
    let rows = servers.iter().map(|server| {
        let edns = match server.edns {
            EdnsSupport::Supported => "yes",
            EdnsSupport::OptionsRejected => "no options",
            EdnsSupport::Unsupported => "no",
            EdnsSupport::Unknown => "?",
        };
        let whole_limit = Family::of(server.address).payload_for(server.route_mtu);
        let [out, back] =
            [&server.to_server, &server.from_server].map(|way| picture::passing(way, whole_limit));
        let name = server.name.as_ref().map_or(String::new(), |name| format!("\n  {name}"));
        [
            server.label() + &name,
            word(server.udp),
            word(server.tcp),
            edns.into(),
            out,
            back,
            server.mode.to_string(),
        ]
    });
    table_within(
        width,
        ["server", "udp", "tcp", "edns", "query bytes", "reply bytes", "mode"],
        rows,
    )
}

fn paragraph(finding: &Finding, prefix: &str, with_fix: bool, width: usize) -> String {
    let (label, colour) = match finding.severity {
        _ if finding.code == Code::WayBackIncomplete => ("Partial", AnsiColor::Yellow),
        Severity::Fault => ("Fault", AnsiColor::Red),
        Severity::Warning => ("Warning", AnsiColor::Yellow),
        Severity::Info => ("Note", AnsiColor::Cyan),
    };
    let fix = finding.fix.as_ref().filter(|_| with_fix).map(|fix| fix_paragraph(fix, width));
    labelled(label, colour, &format!("{prefix}{}", finding.message), width)
        + &fix.unwrap_or_default()
}

fn sentences(server: &ServerReport, width: usize) -> String {
    let mut text = String::new();
    let is_in_doubt = |finding: &Finding| {
        matches!(finding.code, Code::Unfinished | Code::FilterPlaced | Code::Intercepted)
    };
    let mut findings: Vec<&Finding> = server.findings.iter().collect();
    if server.faults().next().is_none() {
        // What was not tested is then the headline.
        findings.sort_by_key(|finding| finding.code != Code::WayBackIncomplete);
        if server.from_server.complete == Some(true) && !server.findings.iter().any(is_in_doubt) {
            let passes = |direction: &Direction| direction.fragments == Fragments::Pass;
            let good_news = match (passes(&server.to_server), passes(&server.from_server)) {
                _ if server.encrypted.is_some() => {
                    "No fault found. Small and large answers arrive."
                }
                (true, true) => "No fault found. Fragments pass both ways.",
                (false, true) => "No fault found. Replies arrive, in fragments too.",
                (_, false) => {
                    "No fault found. Replies arrive, up to the largest that the server sends."
                }
            };
            text += &labelled("OK", AnsiColor::Green, good_news, width);
        }
    }
    for (index, finding) in findings.iter().enumerate() {
        let is_fix_next = findings.get(index + 1).is_some_and(|next| next.fix == finding.fix);
        text += &paragraph(finding, "", !is_fix_next, width);
    }
    text
}

/// Findings that differ only in their numbers come once, in the words of the first, and then a count.
fn grouped(servers: &[ServerReport], width: usize) -> String {
    let mut groups = BTreeMap::<_, (&Finding, Vec<String>)>::new();
    for server in servers {
        for finding in &server.findings {
            if finding.severity != Severity::Info
                || matches!(
                    finding.code,
                    Code::FilterPlaced | Code::Dns64 | Code::WayBackIncomplete
                )
            {
                let key = (
                    finding.severity,
                    finding.code(),
                    finding.message.replace(|c: char| c.is_ascii_digit(), ""),
                );
                groups.entry(key).or_insert((finding, Vec::new())).1.push(server.label());
            }
        }
    }
    let mut text = String::new();
    for (finding, labels) in groups.values() {
        let others = &labels[1..labels.len().min(NAMES_IN_A_GROUP)];
        let rest = match labels.len() - 1 - others.len() {
            0 => String::new(),
            more => format!(" and {more} more"),
        };
        let mut finding = (*finding).clone();
        if !others.is_empty() {
            finding.message += &format!(" Likewise {}{rest}.", others.join(", "));
        }
        text += &paragraph(&finding, &format!("{}: ", labels[0]), true, width);
    }
    let unreachable = servers.iter().filter(|server| !server.is_reachable()).count();
    let faultless = || servers.iter().filter(|server| server.faults().next().is_none());
    let sound = faultless().filter(|server| server.from_server.complete == Some(true)).count();
    let partial = match faultless().count() - sound {
        0 => String::new(),
        count => format!(" {count} tested only in part,"),
    };
    let total = servers.len();
    let faulty = total.saturating_sub(unreachable + faultless().count());
    text + &format!(
        "{total} servers: {sound} without a fault, {faulty} with one,{partial} {unreachable} unreachable.\n"
    )
}

fn advice_blocks(servers: &[ServerReport], options: &TextOptions<'_>) -> Vec<String> {
    let remedies = advice::remedies(servers);
    match options.advice {
        _ if remedies.is_empty() => Vec::new(),
        None => Vec::new(),
        Some([]) => vec![wrap(
            "",
            "For the line to paste into your resolver, add --advice SOFTWARE.",
            options.width,
        )],
        Some(asked) => asked.iter().map(|software| software.render(&remedies)).collect(),
    }
}
