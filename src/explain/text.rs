//! The explanation as one screen of text.

use std::net::SocketAddr;

use anstyle::{AnsiColor, Style};

use super::types::{
    Answer, Explains, Explanation, Fixer, Impact, Problem, ResolverVerdict, ZoneReport,
};
use crate::{
    input::spelling,
    report::{table, word, wrap},
};

const SCREEN_LINES: usize = 23;
const MAX_ZONES: usize = 5;
const MAX_RECORDS: usize = 3;
const MAX_NAME_WIDTH: usize = 34;
const MAX_DATA_WIDTH: usize = 60;
const LABEL_WIDTH: usize = 10;

/// How much is shown.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    OneScreen,
    All,
}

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

fn labelled(label: &str, style: Style, text: &str, width: usize) -> String {
    wrap(&(styled(style, label) + &" ".repeat(LABEL_WIDTH - label.len())), text, width)
}

impl Answer {
    fn to_text(&self, kind: &str, detail: Detail) -> String {
        let (own, aliases): (Vec<_>, Vec<_>) =
            self.records.iter().partition(|record| record.kind == kind || kind == "ANY");
        let (most, widest) = if detail == Detail::All {
            (usize::MAX, usize::MAX)
        } else {
            (MAX_RECORDS, MAX_DATA_WIDTH)
        };
        let cut = |data: &str| match data.char_indices().nth(widest) {
            Some((end, _)) => format!("{}...", &data[..end]),
            None => data.into(),
        };
        let mut data: Vec<_> = own.iter().map(|record| cut(&record.data)).collect();
        data.sort();
        let mut text = match own.iter().map(|record| record.ttl).min() {
            Some(ttl) if data.len() > most => {
                format!("{} and {} more (TTL {ttl})", data[..most].join(", "), data.len() - most)
            }
            Some(ttl) => format!("{} (TTL {ttl})", data.join(", ")),
            None if self.rcode == "NXDOMAIN" => "no such name".into(),
            None => format!("no {kind} records"),
        };
        if let Some(last) = aliases.last() {
            text += &format!(", at the alias's target {}", last.data.trim_end_matches('.'));
        }
        text
    }
}

impl Explanation {
    fn paragraph(&self, problem: &Problem, alike: usize, width: usize) -> String {
        let is_cause = self.cause.as_ref().is_some_and(|cause| std::ptr::eq(cause, problem));
        let (label, colour) = match problem.impact {
            _ if is_cause && problem.who == Fixer::Unknown => ("Unknown", AnsiColor::Red),
            _ if is_cause => ("Cause", AnsiColor::Red),
            Impact::Note | Impact::Remark => ("Note", AnsiColor::Cyan),
            _ => ("Warning", AnsiColor::Yellow),
        };
        let who = match problem.who {
            Fixer::You => "You: ".into(),
            Fixer::ResolverOperator if self.resolver.on_this_host => "You: ".into(),
            Fixer::ResolverOperator => "Your resolver's operator: ".into(),
            Fixer::ZoneOwner => format!(
                "The owner of {}: ",
                problem.zone.as_deref().unwrap_or("the zone").trim_end_matches('.')
            ),
            Fixer::Unknown => String::new(),
        };
        let mut message = problem.message.clone();
        if alike > 1 {
            message += &format!(" That holds for {alike} of the zone's addresses.");
        }
        message += match problem.explains {
            _ if is_cause || problem.impact <= Impact::Remark || problem.code == "not-checked" => {
                ""
            }
            Explains::Yes if problem.who == Fixer::ZoneOwner => {
                " This explains your resolver's answer."
            }
            Explains::Perhaps if self.cause.is_some() => " This may add to the failure.",
            Explains::Perhaps => " This may explain your resolver's answer.",
            Explains::No if self.cause.is_some() => " This is not the cause.",
            _ => "",
        };
        let fix = match problem.fix.as_str() {
            "Nothing." => String::new(),
            fix => wrap(&format!("{:LABEL_WIDTH$}-> ", ""), &format!("{who}{fix}"), width),
        };
        labelled(label, colour.on_default().bold(), &message, width) + &fix
    }

    fn row(&self, zone: &ZoneReport) -> [String; 4] {
        let is_above = |other: &&ZoneReport| {
            other.zone != zone.zone
                && (other.zone == "." || zone.zone.ends_with(&format!(".{}", other.zone)))
        };
        let depth = self.zones.iter().filter(is_above).count();
        let times = self
            .steps
            .iter()
            .filter(|step| step.zone == zone.zone)
            .filter_map(|step| step.round_trip_ms);
        let servers = match (zone.addresses_answering, zone.addresses_asked) {
            (_, 0) => "none asked".into(),
            (1.., _) if zone.zone.matches('.').count() < 2 => "a sample".into(),
            (answering, asked) => format!("{answering} of {asked}"),
        };
        [
            format!("{}{}", "  ".repeat(depth.min(4)), shortened(&zone.zone)),
            word(zone.dnssec),
            servers,
            times.reduce(f64::min).map_or(String::new(), |ms| format!("{ms:.0}")),
        ]
    }

    /// On one screen, the last zones stand for a long way.
    fn table(&self, detail: Detail) -> String {
        let skipped =
            if detail == Detail::All { 0 } else { self.zones.len().saturating_sub(MAX_ZONES) };
        let has_room = |zone: &&ZoneReport| {
            skipped == 0 || zone.zone.matches('.').count() > 1 || zone.addresses_answering == 0
        };
        let zones: Vec<_> = self.zones.iter().filter(has_room).collect();
        let shown = &zones[if skipped == 0 { 0 } else { zones.len().saturating_sub(MAX_ZONES) }..];
        match shown.is_empty() {
            true => String::new(),
            false => table(
                ["zone", "dnssec", "addresses that answer", "ms"],
                shown.iter().map(|zone| self.row(zone)),
            ),
        }
    }

    fn summary(&self, width: usize, detail: Detail) -> String {
        let (verb, colour) = match self.verdict {
            ResolverVerdict::Resolves => ("resolves", AnsiColor::Green),
            ResolverVerdict::DoesNotExist => ("does not exist", AnsiColor::Yellow),
            ResolverVerdict::Fails => ("fails", AnsiColor::Red),
        };
        let resolver = &self.resolver;
        let is_altered = self.warnings.iter().any(|warning| warning.explains == Explains::Yes);
        let headline = format!(
            "{} {} {}{}, says {} ({}; {:.0} ms).",
            self.name,
            self.kind,
            styled(colour.on_default().bold(), verb),
            if is_altered && self.verdict == ResolverVerdict::Resolves {
                " to another answer than its zone's"
            } else {
                ""
            },
            spelling(SocketAddr::new(resolver.address, resolver.port)),
            resolver.outcome,
            resolver.elapsed_ms,
        );
        let given = resolver.answer.iter().map(|answer| answer.to_text(&self.kind, detail));
        let said: Vec<_> = given.chain(resolver.extended_errors.iter().cloned()).collect();
        let dnssec = word(self.dnssec);
        let public = match &self.authoritative {
            Some(answer) => format!("{}; DNSSEC: {dnssec}", answer.to_text(&self.kind, detail)),
            None if self.zones.is_empty() => {
                format!("not asked; DNSSEC of the resolver's copy: {dnssec}")
            }
            None => format!("no answer; DNSSEC: {dnssec}"),
        };
        let line = |label, text: &str| {
            if text.is_empty() { String::new() } else { labelled(label, Style::new(), text, width) }
        };
        wrap("", &headline, width) + &line("Resolver", &said.join("; ")) + &line("Zone", &public)
    }

    pub fn to_text(&self, width: usize, detail: Detail) -> String {
        let (summary, table) = (self.summary(width, detail), self.table(detail));
        let mut problems: String =
            self.cause.iter().map(|cause| self.paragraph(cause, 1, width)).collect();
        let all = self
            .warnings
            .iter()
            .filter(|warning| warning.impact != Impact::Repeats)
            .chain(&self.notes);
        let mut groups = Vec::<(&Problem, usize)>::new();
        for problem in all {
            let is_alike = |(first, _): &&mut (&Problem, _)| {
                (first.code, &first.zone) == (problem.code, &problem.zone) && first.zone.is_some()
            };
            match groups.iter_mut().find(is_alike).filter(|_| detail == Detail::OneScreen) {
                Some((_, count)) => *count += 1,
                None => groups.push((problem, 1)),
            }
        }
        groups.retain(|(problem, _)| detail == Detail::All || problem.impact != Impact::Note);
        let mut left_out = 0;
        for (problem, alike) in groups {
            let paragraph = self.paragraph(problem, alike, width);
            let lines: usize = [&summary, &table, &problems, &paragraph]
                .map(|block| block.lines().count())
                .iter()
                .sum();
            // Two blank lines, and the count.
            match detail == Detail::All
                || problems.is_empty()
                || left_out == 0 && lines + 3 <= SCREEN_LINES
            {
                true => problems += &paragraph,
                false => left_out += 1,
            }
        }
        problems += &match left_out {
            0 => String::new(),
            1 => "There is 1 more finding, which -v shows.\n".into(),
            _ => format!("There are {left_out} more findings, which -v shows.\n"),
        };
        [summary, problems, table]
            .into_iter()
            .filter(|block| !block.is_empty())
            .collect::<Vec<_>>()
            .join("\n")
    }
}
