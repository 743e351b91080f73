//! The check-up as one screen of text.

use anstyle::AnsiColor;

use super::types::{CheckUp, Finding};
use crate::{
    explain::{Detail, ProblemCode},
    report::{SCREEN_LINES, Severity, fix_paragraph, labelled, shell_words, wrap},
};

impl Finding {
    fn to_text(&self, width: usize) -> String {
        let (label, colour) = match self.severity {
            Severity::Fault => ("Fault", AnsiColor::Red),
            Severity::Warning => ("Warning", AnsiColor::Yellow),
            Severity::Info if self.code == ProblemCode::NotChecked => ("Unknown", AnsiColor::Cyan),
            Severity::Info => ("Note", AnsiColor::Cyan),
        };
        let fix = (!self.fix.is_empty())
            .then(|| fix_paragraph(&format!("{}: {}", self.fixer(), self.fix), width));
        labelled(label, colour, &self.message, width) + &fix.unwrap_or_default()
    }
}

impl CheckUp {
    pub fn headline(&self) -> String {
        let count =
            |severity| self.findings.iter().filter(|finding| finding.severity == severity).count();
        let some = |count, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        match (count(Severity::Fault), count(Severity::Warning)) {
            (0, 0) => "No fault was found in this host's DNS.".into(),
            (0, warnings) => format!("This host's DNS works, with {}.", some(warnings, "warning")),
            (faults, _) => format!("This host's DNS has {}.", some(faults, "fault")),
        }
    }

    /// What the command is good for, and the command. `given` are the user's own flags for hints and the like.
    pub fn advice(&self, given: &[String]) -> (&'static str, Option<String>) {
        let Some(arguments) = &self.serve_arguments else {
            return ("No dnsfit serve command works on this network until that is mended.", None);
        };
        let start = ["dnsfit", "serve", "--listen", "127.0.0.1:5335"].into_iter();
        let command = shell_words(start.chain(arguments.iter().chain(given).map(String::as_str)));
        match self.serve_validates {
            true => ("This resolver works on this network, with validated answers:", Some(command)),
            false => {
                ("This resolver works on this network, but cannot validate here:", Some(command))
            }
        }
    }

    pub fn to_text(&self, width: usize, detail: Detail, given: &[String]) -> String {
        let (lead, command) = self.advice(given);
        // The command stays on one line, so that it can be copied.
        let end = format!(
            "\n{}{}",
            wrap("", lead, width),
            command.map_or(String::new(), |command| format!("  {command}\n"))
        );
        let mut text = wrap("", &self.headline(), width) + "\n";
        let room = match detail {
            Detail::All => usize::MAX,
            Detail::OneScreen => SCREEN_LINES - end.lines().count(),
        };
        let findings = self.findings.iter().map(|finding| finding.to_text(width));
        let passes =
            self.passed.iter().map(|pass| labelled("OK", AnsiColor::Green, &pass.message, width));
        let (mut shown, total) = (0, self.findings.len() + self.passed.len());
        for paragraph in findings.chain(passes) {
            let count_line = usize::from(shown + 1 < total);
            if shown > 0 && text.lines().count() + paragraph.lines().count() + count_line > room {
                break;
            }
            (text, shown) = (text + &paragraph, shown + 1);
        }
        text += &match (self.findings.len().saturating_sub(shown), total - shown) {
            (_, 0) => String::new(),
            (0, _) => {
                labelled("OK", AnsiColor::Green, "All other checks pass. -v lists them.", width)
            }
            (1, _) => "There is 1 more finding, which -v shows.\n".into(),
            (more, _) => format!("There are {more} more findings, which -v shows.\n"),
        };
        text + &end
    }
}
