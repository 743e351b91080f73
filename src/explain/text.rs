//! The explanation as one screen of text.

use std::net::SocketAddr;

use anstyle::{AnsiColor, Style};

use super::types::{Explanation, Fixer, Problem, ResolverVerdict, Step, StepOutcome, ZoneReport};
use crate::{
    input::spelling,
    path::Transport,
    report::{table, word, wrap},
};

const MAX_ZONES: usize = 8;
const MAX_SERVERS_OF_A_ZONE: usize = 4;
const MAX_WARNINGS: usize = 4;
const MAX_NAME_WIDTH: usize = 24;

fn styled(style: Style, text: &str) -> String {
    format!("{style}{text}{style:#}")
}

/// Only the end of a long name says where it belongs.
fn shortened(name: &str) -> String {
    let name = if name == "." { name } else { name.trim_end_matches('.') };
    match name.len().checked_sub(MAX_NAME_WIDTH).and_then(|excess| name.get(excess + 3..)) {
        Some(end) if name.len() > MAX_NAME_WIDTH => format!("...{end}"),
        _ => name.into(),
    }
}

/// Of a server's exchanges, the one that tells most: a failure, or else the largest reply.
fn most_telling<'a>(steps: impl Iterator<Item = &'a Step>) -> Option<&'a Step> {
    let awaited = steps.filter(|step| step.outcome != StepOutcome::NotAwaited);
    awaited.max_by_key(|step| {
        (step.received_bytes.is_none() || step.outcome == StepOutcome::Lame, step.received_bytes)
    })
}

fn paragraph(label: &str, colour: AnsiColor, problem: &Problem, width: usize) -> String {
    let who = match problem.who {
        Fixer::You => "You: ",
        Fixer::ResolverOperator => "Your resolver's operator: ",
        Fixer::ZoneOwner => "The zone's owner: ",
        Fixer::Unknown => "",
    };
    let lead = styled(colour.on_default().bold(), label) + &" ".repeat(9 - label.len());
    wrap(&lead, &problem.message, width)
        + &wrap("         -> ", &format!("{who}{}", problem.fix), width)
}

impl Explanation {
    fn rows(&self, zone: &ZoneReport) -> Vec<[String; 5]> {
        let is_above = |other: &&ZoneReport| {
            other.zone == "." || zone.zone.ends_with(&format!(".{}", other.zone))
        };
        let depth =
            self.zones.iter().filter(|other| other.zone != zone.zone).filter(is_above).count();
        let steps = || self.steps.iter().filter(|step| step.zone == zone.zone);
        let mut addresses: Vec<_> = steps().map(|step| step.address).collect();
        addresses.sort_unstable();
        addresses.dedup();
        let mut servers: Vec<_> = addresses
            .into_iter()
            .filter_map(|address| most_telling(steps().filter(|step| step.address == address)))
            .collect();
        servers.sort_by_key(|step| {
            (step.received_bytes.is_some() && step.outcome != StepOutcome::Lame)
                != (zone.zone.matches('.').count() < 2)
        });
        let shown = if zone.zone.matches('.').count() < 2 { 1 } else { MAX_SERVERS_OF_A_ZONE };
        let row = |step: &&Step| {
            let reply = match (step.outcome, step.received_bytes) {
                (StepOutcome::Lame, _) | (_, None) => word(step.outcome),
                (_, Some(bytes)) => format!(
                    "{bytes} bytes{}",
                    if step.transport == Some(Transport::Tcp) { ", TCP" } else { "" }
                ),
            };
            let quickest = steps()
                .filter(|other| other.address == step.address)
                .filter_map(|other| other.round_trip_ms)
                .reduce(f64::min);
            [
                String::new(),
                String::new(),
                step.address.to_string(),
                reply,
                quickest.map_or(String::new(), |ms| format!("{ms:.0}")),
            ]
        };
        let mut rows: Vec<_> = servers.iter().take(shown).map(row).collect();
        if rows.is_empty() {
            let name = zone.servers.first().map_or(String::new(), |server| shortened(&server.name));
            rows.push([String::new(), String::new(), name, "not asked".into(), String::new()]);
        }
        (rows[0][0], rows[0][1]) =
            (format!("{}{}", "  ".repeat(depth.min(4)), shortened(&zone.zone)), word(zone.dnssec));
        rows
    }

    pub fn to_text(&self, width: usize) -> String {
        let (verb, colour) = match self.verdict {
            ResolverVerdict::Resolves => ("resolves", AnsiColor::Green),
            ResolverVerdict::DoesNotExist => ("does not exist", AnsiColor::Yellow),
            ResolverVerdict::Fails => ("fails", AnsiColor::Red),
        };
        let resolver = &self.resolver;
        let headline = format!(
            "{} {} {}, says {} ({}; {:.0} ms). DNSSEC: {}.",
            self.name,
            self.kind,
            styled(colour.on_default().bold(), verb),
            spelling(SocketAddr::new(resolver.address, resolver.port)),
            resolver.outcome,
            resolver.elapsed_ms,
            word(self.dnssec),
        );
        let rows = self.zones.iter().take(MAX_ZONES).flat_map(|zone| self.rows(zone));
        let mut problems: String = self
            .cause
            .iter()
            .map(|cause| paragraph("Cause", AnsiColor::Red, cause, width))
            .collect();
        problems.extend(
            self.warnings
                .iter()
                .take(MAX_WARNINGS)
                .map(|warning| paragraph("Warning", AnsiColor::Yellow, warning, width)),
        );
        if self.warnings.len() > MAX_WARNINGS {
            problems += &format!(
                "There are {} more warnings, which --json shows.\n",
                self.warnings.len() - MAX_WARNINGS
            );
        }
        let blocks = [
            wrap("", &headline, width),
            table(["zone", "dnssec", "server", "largest reply", "ms"], rows),
            problems,
        ];
        blocks.into_iter().filter(|block| !block.is_empty()).collect::<Vec<_>>().join("\n")
    }
}
