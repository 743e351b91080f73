//! The explanation as one screen of text.

use std::net::SocketAddr;

use anstyle::{AnsiColor, Style};

use super::{
    ProblemCode,
    types::{
        Answer, DnssecState, Explains, Explanation, Fixer, Impact, Problem, ResolverVerdict,
        ZoneReport,
    },
};
use crate::{
    input::spelling,
    report::{SCREEN_LINES, fix_paragraph, labelled, table, word, wrap},
};

const MAX_ZONES: usize = 5;
const MAX_RECORDS: usize = 3;
const MAX_NAME_WIDTH: usize = 34;
const MAX_DATA_WIDTH: usize = 60;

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

fn is_within(name: &str, zone: &str) -> bool {
    zone.is_empty() || format!(".{name}").ends_with(&format!(".{zone}."))
}

/// The RFC's words, of which two mislead those who do not know them.
fn dnssec_in_words(state: DnssecState) -> String {
    word(state)
        + match state {
            DnssecState::Insecure => " (not signed)",
            DnssecState::Bogus => " (invalid)",
            _ => "",
        }
}

impl Answer {
    pub fn to_text(&self, kind: &str, detail: Detail) -> String {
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
            text += &format!(", by way of an alias for {}", last.data.trim_end_matches('.'));
        }
        text
    }
}

impl Explanation {
    fn is_cause(&self, problem: &Problem) -> bool {
        self.cause.as_ref().is_some_and(|cause| std::ptr::eq(cause, problem))
    }

    fn has_note(&self, code: ProblemCode, zone: Option<&String>) -> bool {
        self.notes
            .iter()
            .chain(&self.cause)
            .any(|note| note.code == code && (zone.is_none() || zone == note.zone.as_ref()))
    }

    pub fn label(&self, problem: &Problem) -> &'static str {
        match problem.impact {
            _ if self.is_cause(problem) && problem.who == Fixer::Unknown => "Unclear",
            _ if self.is_cause(problem) || problem.explains == Explains::Yes => "Cause",
            Impact::Note | Impact::Remark => "Note",
            _ => "Warning",
        }
    }

    /// Whom its fix is addressed to.
    pub fn fixer(&self, problem: &Problem) -> String {
        let resolver = problem.address.unwrap_or(self.resolver.address);
        let is_own = problem.who == Fixer::ResolverOperator
            && self.resolver.on_this_host
            && resolver == self.resolver.address;
        if is_own { Fixer::You } else { problem.who }
            .in_words(Some(resolver), problem.zone.as_deref())
    }

    /// With what the problem has to do with this name.
    pub fn message(&self, problem: &Problem) -> String {
        let is_cause = self.is_cause(problem);
        let zone = problem.zone.as_deref().map_or("the zone", |zone| zone.trim_end_matches('.'));
        let is_aside =
            problem.explains == Explains::No && self.verdict != ResolverVerdict::Resolves;
        let lead = match problem.explains {
            _ if problem.who == Fixer::Unknown
                || !matches!(
                    problem.impact,
                    Impact::Harmless
                        | Impact::Possible
                        | Impact::Misleading
                        | Impact::Likely
                        | Impact::Fatal
                ) =>
            {
                String::new()
            }
            _ if is_cause && problem.zone.is_some() && !is_within(&self.name, zone) => {
                format!("The name's alias leads through {zone}. ")
            }
            Explains::Perhaps => "This may play a part. ".into(),
            _ if is_aside && problem.who == Fixer::ZoneOwner => "This is not the cause. ".into(),
            _ => String::new(),
        };
        lead + &problem.message
    }

    fn paragraph(&self, problem: &Problem, alike: usize, width: usize) -> String {
        let colour = match problem.impact {
            _ if self.is_cause(problem) || problem.explains == Explains::Yes => AnsiColor::Red,
            Impact::Note | Impact::Remark => AnsiColor::Cyan,
            _ => AnsiColor::Yellow,
        };
        let mut message = self.message(problem);
        if alike > 1 {
            message += &format!(" That holds for {alike} of the zone's addresses.");
        }
        let fix = match problem.fix.as_str() {
            "Nothing." => String::new(),
            fix if problem.who == Fixer::Unknown && problem.impact <= Impact::Remark => {
                fix_paragraph(fix, width)
            }
            fix => fix_paragraph(&format!("{}: {fix}", self.fixer(problem)), width),
        };
        labelled(self.label(problem), colour, &message, width) + &fix
    }

    fn row(&self, zone: &ZoneReport) -> [String; 4] {
        let times = self
            .steps
            .iter()
            .filter(|step| step.zone == zone.zone)
            .filter_map(|step| step.round_trip_ms);
        let servers = match zone.addresses_asked {
            0 => "none asked".into(),
            asked => format!("{} of {asked} asked", zone.addresses_answering),
        };
        [
            shortened(&zone.zone),
            match zone.dnssec {
                DnssecState::Insecure
                    if self.has_note(ProblemCode::UnsupportedAlgorithm, Some(&zone.zone)) =>
                {
                    "not checked".into()
                }
                DnssecState::Insecure => "not signed".into(),
                state => word(state),
            },
            servers,
            times.reduce(f64::min).map_or(String::new(), |ms| format!("{ms:.0} ms")),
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
                ["zone", "dnssec", "working addresses", "round trip"],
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
        let is_overridden = self
            .warnings
            .iter()
            .any(|warning| warning.impact >= Impact::Overrides && warning.who == Fixer::You);
        let but = match self.verdict {
            ResolverVerdict::Fails => "",
            _ if is_altered => ", but its zone says otherwise",
            _ if is_overridden => ", but see this host's settings below",
            ResolverVerdict::DoesNotExist
                if self.has_note(ProblemCode::AliasTargetMissing, None) =>
            {
                ""
            }
            ResolverVerdict::DoesNotExist => ". Check its spelling",
            ResolverVerdict::Resolves => "",
        };
        let headline = format!(
            "{} (type {}) {} at {} ({}; {:.0} ms){but}.",
            if self.name == "." { "." } else { self.name.trim_end_matches('.') },
            self.kind,
            styled(colour.on_default().bold(), verb),
            spelling(SocketAddr::new(resolver.address, resolver.port)),
            resolver.outcome,
            resolver.elapsed_ms,
        );
        let given = resolver.answer.iter().map(|answer| answer.to_text(&self.kind, detail));
        let said: Vec<_> = given.chain(resolver.extended_errors.iter().cloned()).collect();
        let dnssec = match self.has_note(ProblemCode::UnsupportedAlgorithm, None) {
            true => word(self.dnssec),
            false => dnssec_in_words(self.dnssec),
        };
        let public = match &self.authoritative {
            Some(answer) => format!("{}; DNSSEC: {dnssec}", answer.to_text(&self.kind, detail)),
            None if self.zones.is_empty() && self.dnssec == DnssecState::Unknown => String::new(),
            None if self.zones.is_empty() => {
                format!("could not be asked; DNSSEC, through the resolver: {dnssec}")
            }
            None => format!("no answer; DNSSEC: {dnssec}"),
        };
        let line = |lead, text: &str| {
            if text.is_empty() { String::new() } else { wrap(lead, text, width) }
        };
        wrap("", &headline, width)
            + &line("  From the resolver: ", &said.join("; "))
            + &line("  From the zone:     ", &public)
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
