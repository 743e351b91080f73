//! Exchanges, as commands that repeat them and as a table.

use maud::{Markup, html};

use crate::{
    explain::{Step, StepOutcome, evidence::ExchangeId},
    input::Server,
    report::{Exchange, ServerReport, word},
    wire::CLASSIC_UDP_SIZE,
};

/// Of those that went well, and of those that did not.
const MAX_COMMANDS: usize = 2;
const MAX_ROWS: usize = 300;

/// One query, whichever command has sent it.
pub struct Sent {
    server: String,
    question: String,
    /// `None` if dig cannot send it.
    command: Option<String>,
    result: String,
    is_answered: bool,
    /// Its size, if that is the point.
    large_query: Option<u16>,
    /// The larger of the query and its reply.
    size: u16,
}

fn result(outcome: &str, gist: Option<&String>, bytes: Option<u16>, millis: Option<f64>) -> String {
    let outcome = if outcome == "silent" { "no reply".into() } else { outcome.replace('-', " ") };
    let details = [
        gist.filter(|gist| *gist != "NOERROR").cloned(),
        bytes.map(|bytes| format!("{bytes} bytes")),
        millis.map(|millis| format!("{millis:.0} ms")),
    ];
    [outcome].into_iter().chain(details.into_iter().flatten()).collect::<Vec<_>>().join(", ")
}

impl Sent {
    /// `servers` are the user's resolvers, as they were spelled.
    pub fn of_step(step: &Step, servers: &[Server]) -> Self {
        use StepOutcome::*;
        let spelled = servers.iter().find(|server| server.address == step.server);
        Self {
            server: step.address.to_string(),
            question: step.question.clone(),
            command: step.dig.as_ref().filter(|_| step.outcome != NotAwaited).map(|dig| {
                dig.command(step.server, spelled.and_then(|server| server.scheme.encryption()))
            }),
            result: result(
                &word(step.outcome),
                step.gist.as_ref().or(step.rcode.as_ref()),
                step.received_bytes,
                step.round_trip_ms,
            ),
            is_answered: [Answer, Referral, NoData, NoSuchName].contains(&step.outcome),
            large_query: None,
            size: step.received_bytes.unwrap_or(0),
        }
    }

    pub fn of_probe(exchange: &Exchange, server: &ServerReport) -> Self {
        let encryption = server.encrypted.as_ref().map(|report| &report.encryption);
        let Exchange { outcome, rcode, received_bytes, round_trip_ms, sent_bytes, .. } = exchange;
        Self {
            server: format!("{} bytes by {}", sent_bytes, word(exchange.transport).to_uppercase()),
            question: exchange.question.clone().unwrap_or_default(),
            command: exchange
                .dig
                .as_ref()
                .filter(|_| *outcome != "not-awaited")
                .map(|dig| dig.command(server.socket_address(), encryption)),
            result: result(outcome, rcode.as_ref(), *received_bytes, *round_trip_ms),
            is_answered: *outcome == "answered",
            large_query: Some(*sent_bytes).filter(|&bytes| bytes > CLASSIC_UDP_SIZE),
            size: received_bytes.unwrap_or(0).max(*sent_bytes),
        }
    }
}

/// It wraps between words where it can, so that it can be typed from paper.
pub fn command_line(command: &str) -> Markup {
    html! { pre { @for (index, word) in command.split(' ').enumerate() { @if index > 0 { " " } span { (word) } } } }
}

/// The few that tell most: the smallest that have failed, and the largest that have not.
pub fn commands(all: impl IntoIterator<Item = Sent>) -> Markup {
    let mut all: Vec<_> = all.into_iter().filter(|sent| sent.command.is_some()).collect();
    all.sort_by_key(|sent| {
        (sent.is_answered, if sent.is_answered { -1 } else { 1 } * i32::from(sent.size))
    });
    let mut shown = Vec::<&Sent>::new();
    for sent in &all {
        let alike = || shown.iter().filter(|other| other.is_answered == sent.is_answered);
        if alike().count() < MAX_COMMANDS && alike().all(|other| other.command != sent.command) {
            shown.push(sent);
        }
    }
    html! {
        @for sent in shown {
            (command_line(sent.command.as_deref().unwrap_or_default()))
            p.faint { "Seen: " (sent.result) "." @if let Some(bytes) = sent.large_query { " The query has " (bytes) " bytes." } }
        }
    }
}

pub fn commands_for_steps(steps: &[&Step], cited: &[ExchangeId], servers: &[Server]) -> Markup {
    commands(
        steps
            .iter()
            .filter(|step| cited.contains(&step.id))
            .map(|step| Sent::of_step(step, servers)),
    )
}

pub fn commands_for_probes(server: &ServerReport, cited: &[usize]) -> Markup {
    let sent = |exchange| Sent::of_probe(exchange, server);
    // A loss shows nothing without a small query that works.
    let control = server
        .probes
        .iter()
        .position(|first| first.outcome == "answered")
        .filter(|first| !cited.contains(first));
    let shown = |indexes: &[usize]| {
        commands(indexes.iter().filter_map(|&index| server.probes.get(index)).map(sent))
    };
    html! { (shown(control.as_slice())) (shown(cited)) }
}

fn table(title: &str, first_column: &str, all: impl ExactSizeIterator<Item = Sent>) -> Markup {
    let count = all.len();
    html! {
        @if count > 0 {
            details {
                summary { (title) " (" @if count > MAX_ROWS { "the first " (MAX_ROWS) " of " } (count) ")" }
                table {
                    tr { th { (first_column) } th { "Question" } th { "Result" } }
                    @for sent in all.take(MAX_ROWS) { tr { td { (sent.server) } td { (sent.question) } td { (sent.result) } } }
                }
            }
        }
    }
}

pub fn table_of_steps(steps: &[&Step]) -> Markup {
    table("All queries", "Server", steps.iter().map(|step| Sent::of_step(step, &[])))
}

pub fn table_of_probes(server: &ServerReport) -> Markup {
    let all = server.probes.iter().map(|exchange| Sent::of_probe(exchange, server));
    table(&format!("The probe's queries to {}", server.label()), "Sent", all)
}
