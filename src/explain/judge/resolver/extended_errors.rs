//! Extended errors in words (RFC 8914 section 4).

use crate::{input::printable, wire::ExtendedError};

const MAX_TEXT_CHARS: usize = 160;
/// By code.
const MEANINGS: [&str; 25] = [
    "an error of no listed kind",
    "the zone's keys have an algorithm that it lacks",
    "the zone's DS records have a digest that it lacks",
    "the answer is stale, since the zone's servers could not be reached",
    "it has forged the answer, by its policy",
    "it cannot tell whether the zone is signed",
    "validation has failed",
    "a signature has expired",
    "a signature is not yet valid",
    "no key matches the DS record",
    "signatures are missing",
    "no key is marked as a zone key",
    "the proof of a denial is missing",
    "the failure is from its cache",
    "it is not ready yet",
    "its operator blocks the name",
    "it is made to block the name by someone else",
    "it filters the name, as its client has asked",
    "this client is not allowed",
    "the denial is stale, since the zone's servers could not be reached",
    "it does not resolve this name",
    "it does not support this query",
    "it can reach none of the zone's servers",
    "a network error on its way to another server",
    "its copy of the zone is invalid",
];

/// Forged Answer, Blocked, Censored and Filtered.
pub fn is_about_filtering(error: &ExtendedError) -> bool {
    matches!(error.code, 4 | 15..=17)
}

pub fn own_words(error: &ExtendedError) -> String {
    printable(&error.text.chars().take(MAX_TEXT_CHARS).collect::<String>())
}

/// Such as `a signature has expired (extended error 7: "its own words")`.
pub fn in_words(error @ ExtendedError { code, .. }: &ExtendedError) -> String {
    let meaning = MEANINGS.get(usize::from(*code)).unwrap_or(&"an error that dnsfit does not know");
    match own_words(error) {
        text if text.is_empty() => format!("{meaning} (extended error {code})"),
        text => format!("{meaning} (extended error {code}: \"{text}\")"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_servers_own_words_stay_text() {
        let error = ExtendedError { code: 15, text: "ads\x1b[2J\n".into() };
        assert_eq!(
            in_words(&error),
            r#"its operator blocks the name (extended error 15: "ads\u{1b}[2J\n")"#
        );
        assert!(
            in_words(&ExtendedError::without_text(60_000))
                .ends_with("not know (extended error 60000)")
        );
    }
}
