//! One problem, with who can fix it and how.

use maud::{Markup, html};

use crate::report::Severity;

/// How something stands. Each has a sign of its own, so that colour is not needed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tone {
    Fault,
    Warning,
    Plain,
    Sound,
}

impl From<Severity> for Tone {
    fn from(severity: Severity) -> Self {
        match severity {
            Severity::Fault => Self::Fault,
            Severity::Warning => Self::Warning,
            Severity::Info => Self::Plain,
        }
    }
}

impl Tone {
    pub fn class(self) -> &'static str {
        ["fault", "warning", "plain", "sound"][self as usize]
    }

    pub fn label(self) -> &'static str {
        ["Fault", "Warning", "Note", "OK"][self as usize]
    }

    pub fn mark(self, text: &str) -> Markup {
        html! { span.mark.(self.class()) { (["✗ ", "! ", "", "✓ "][self as usize]) (text) } }
    }
}

/// The reader may be anybody, so the user is not "you".
pub fn for_a_stranger(fixer: &str) -> &str {
    if fixer == "You" {
        "Whoever looks after the host or the network where this page was made"
    } else {
        fixer.trim_end_matches(", which may be you")
    }
}

/// A problem, and the commands that show it.
pub struct Card {
    pub tone: Tone,
    pub label: &'static str,
    pub message: String,
    pub fixer: String,
    /// Empty if there is nothing to do.
    pub fix: String,
    pub commands: Markup,
}

impl Card {
    fn render(&self) -> Markup {
        html! {
            section.card.(self.tone.class()) {
                p { (self.tone.mark(self.label)) " " (self.message) }
                @if self.tone == Tone::Plain && !self.fix.is_empty() {
                    p { (self.fix) }
                } @else if !self.fix.is_empty() {
                    dl { dt { "Who can fix it" } dd { (for_a_stranger(&self.fixer)) } dt { "How" } dd { (self.fix) } }
                }
            }
        }
    }
}

pub fn cards<'a>(cards: impl IntoIterator<Item = &'a Card>) -> Markup {
    html! { @for card in cards { (card.render()) } }
}

/// `rest` are all exchanges, for those who want more.
pub fn evidence(cards: &[Card], rest: Markup) -> Markup {
    let mut shown = cards.iter().filter(|card| !card.commands.0.is_empty()).peekable();
    html! {
        h2 { "Evidence" }
        @if shown.peek().is_some() {
            p { "These commands repeat the queries without dnsfit. Where the path matters, run them on the same network." }
            @if cards.iter().any(|card| card.commands.0.contains("kdig")) {
                p { "Large queries are sent with Knot's kdig, since dig would turn to TCP for them." }
            }
        }
        @for card in shown {
            h3 { (card.message.split_inclusive(". ").next().unwrap_or_default()) }
            (card.commands)
        }
        (rest)
    }
}
