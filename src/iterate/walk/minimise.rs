//! Tells each server no more of a name than it needs (RFC 9156).

use crate::wire::{Name, Question, RecordType};

/// MAX_MINIMISE_COUNT and MINIMISE_ONE_LAB of section 2.3.
const MAX_STEPS: usize = 10;
const SINGLE_LABEL_STEPS: usize = 4;
/// Those at which addresses are mostly handed on. A cut in between shows itself by its referral.
const IPV6_PREFIX_LENGTHS: [usize; 4] = [16, 32, 48, 64];

/// The question to ask in place of one for `name`, of which `known` labels have no zone cut that
/// is still to be followed. `None` when it is time for the real one.
pub fn next_question(name: &Name, known: usize, steps_taken: usize) -> Option<Question> {
    let left = name.label_count().saturating_sub(known);
    let added = match steps_taken {
        ..MAX_STEPS if known >= 2 && name.wire().ends_with(b"\x03ip6\x04arpa\0") => {
            IPV6_PREFIX_LENGTHS
                .into_iter()
                .map(|bits| 2 + bits / 4)
                .find(|&labels| labels > known)?
                - known
        }
        ..SINGLE_LABEL_STEPS => 1,
        _ => left.div_ceil(MAX_STEPS.checked_sub(steps_taken).filter(|&steps| steps > 0)?),
    };
    let shortened = name.ancestor(known + added.min(left));
    // Labels such as `_tcp` mark no boundary between operators.
    let is_service = shortened.labels().next()?.starts_with(b"_");
    (added < left && !is_service).then(|| Question::new(shortened, RecordType::A))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels_asked(name: &str) -> Vec<usize> {
        let (name, mut asked) = (name.parse().unwrap(), Vec::new());
        while let Some(question) =
            next_question(&name, asked.last().copied().unwrap_or(0), asked.len())
        {
            asked.push(question.name.label_count());
        }
        asked
    }

    #[test]
    fn a_long_name_takes_ten_queries_at_most() {
        assert_eq!(labels_asked("www.example.test"), [1, 2]);
        assert_eq!(labels_asked("_25._tcp.example.test"), [1, 2]);
        assert_eq!(labels_asked(&"a.".repeat(34)), [1, 2, 3, 4, 9, 14, 19, 24, 29]);
        assert_eq!(labels_asked(&("a.".repeat(32) + "ip6.arpa")), [1, 2, 6, 10, 14, 18]);
        assert_eq!(labels_asked("2.ip6.arpa"), [1, 2]);
    }
}
