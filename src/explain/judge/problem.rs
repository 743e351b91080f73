//! Makes problems, and the words that several rules share.

use std::{net::IpAddr, time::Duration};

use crate::{
    explain::{
        ProblemCode,
        evidence::Exchange,
        types::{Explains, Fixer, Impact, Problem},
    },
    wire::Name,
};

impl Problem {
    pub fn new(
        code: ProblemCode,
        who: Fixer,
        message: impl Into<String>,
        fix: impl Into<String>,
    ) -> Self {
        Self {
            code,
            zone: None,
            address: None,
            who,
            message: message.into(),
            fix: fix.into(),
            explains: Explains::No,
            evidence: Vec::new(),
            impact: Impact::Harmless,
        }
    }

    pub fn not_checked(message: impl Into<String>) -> Self {
        let fix = "Run dnsfit explain on a host that may ask any server on port 53, such as the resolver's own.";
        Self::new(ProblemCode::NotChecked, Fixer::Unknown, message, fix)
    }

    pub fn with(self, impact: Impact) -> Self {
        Self { impact, ..self }
    }

    pub fn in_zone(self, zone: &Name) -> Self {
        Self { zone: Some(zone.absolute()), ..self }
    }

    pub fn at(self, address: impl Into<Option<IpAddr>>) -> Self {
        Self { address: address.into(), ..self }
    }

    pub fn citing<'a>(mut self, exchanges: impl IntoIterator<Item = &'a Exchange>) -> Self {
        self.evidence.extend(exchanges.into_iter().map(|exchange| exchange.id));
        self.evidence.sort_unstable();
        self.evidence.dedup();
        self
    }
}

/// Such as "3 days", rounded down.
pub fn about(seconds: i64) -> String {
    let seconds = seconds.unsigned_abs();
    let units = [(365 * 86_400, "year"), (86_400, "day"), (3600, "hour"), (60, "minute")];
    let (unit, word) =
        units.into_iter().find(|(unit, _)| seconds >= 2 * unit).unwrap_or((1, "second"));
    format!("{} {word}{}", seconds / unit, if seconds == 1 { "" } else { "s" })
}

/// Such as "2026-01-31 12:00 UTC".
pub fn date(unix_time: u64) -> String {
    /// The last second of the year 9999, beyond which RFC 3339 cannot go.
    const LATEST: u64 = 253_402_300_799;
    let time = std::time::UNIX_EPOCH + Duration::from_secs(unix_time.min(LATEST));
    format!("{} UTC", &humantime::format_rfc3339_seconds(time).to_string().replace('T', " ")[..16])
}

/// Such as "a, b and 3 more".
pub fn some_of<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    match items.as_slice() {
        [first, second] => format!("{first} and {second}"),
        [first, second, rest @ ..] => format!("{first}, {second} and {} more", rest.len()),
        _ => items.concat(),
    }
}

/// As a sentence calls it.
pub fn called(zone: &Name) -> String {
    if zone.is_root() { "the root".into() } else { zone.to_string() }
}
