//! Lets a client find out which of the root's keys are trusted (RFC 8509).

use crate::wire::{Question, RecordType};

/// Whether a secure answer to `question` is to become SERVFAIL.
pub fn fails(question: &Question, is_trusted: impl Fn(u16) -> bool) -> bool {
    let claim = || {
        let rest = question.name.labels().next()?.strip_prefix(b"root-key-sentinel-")?;
        let (is_anchor, digits) = rest
            .strip_prefix(b"is-ta-")
            .map(|digits| (true, digits))
            .or(rest.strip_prefix(b"not-ta-").map(|digits| (false, digits)))?;
        let digits = str::from_utf8(digits).ok().filter(|digits| {
            digits.len() == 5 && digits.bytes().all(|byte| byte.is_ascii_digit())
        })?;
        Some(is_anchor != digits.parse().is_ok_and(&is_trusted))
    };
    [RecordType::A, RecordType::AAAA].contains(&question.kind) && claim() == Some(true)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::testing::question;

    #[test]
    fn only_a_false_claim_in_a_question_for_an_address_fails() {
        let fails =
            |label: &str| fails(&question(&format!("root-key-sentinel-{label}")), |tag| tag == 42);
        assert!(["is-ta-00043/A", "not-ta-00042/AAAA"].into_iter().all(fails));
        assert!(
            !["is-ta-00042/A", "not-ta-00043/A", "is-ta-43/A", "is-ta-00043/TXT"]
                .into_iter()
                .any(fails)
        );
    }
}
