//! The types of record that hickory cannot read as text.

use crate::wire::{Name, RecordType};

/// How the data of a type is written.
#[derive(Clone, Copy)]
pub enum Form {
    /// As that of another type.
    Like(RecordType),
    TwoNames,
    Uri,
    /// Only as RFC 3597 has it.
    Generic,
}

const TYPES: [(&str, u16, Form); 11] = [
    ("RP", 17, Form::TwoNames),
    ("AFSDB", 18, Form::Like(RecordType::MX)),
    ("RT", 21, Form::Like(RecordType::MX)),
    ("LOC", 29, Form::Generic),
    ("KX", 36, Form::Like(RecordType::MX)),
    ("DHCID", 49, Form::Generic),
    ("CDS", 59, Form::Like(RecordType::DS)),
    ("CDNSKEY", 60, Form::Like(RecordType::DNSKEY)),
    ("SPF", 99, Form::Like(RecordType::TXT)),
    ("EUI48", 108, Form::Generic),
    ("URI", 256, Form::Uri),
];

pub fn by_name(word: &str) -> Option<RecordType> {
    let found = TYPES.iter().find(|(name, ..)| name.eq_ignore_ascii_case(word));
    found.map(|&(_, number, _)| RecordType(number))
}

pub fn form_of(kind: RecordType) -> Option<Form> {
    TYPES.iter().find(|&&(_, number, _)| number == kind.0).map(|&(.., form)| form)
}

pub fn two_names(text: &str) -> Option<Vec<u8>> {
    let names: Vec<Name> =
        text.split_whitespace().map(|word| word.parse().ok()).collect::<Option<_>>()?;
    (names.len() == 2).then(|| names.iter().flat_map(Name::wire).copied().collect())
}

/// A priority, a weight, and a target that has no length before it (RFC 7553 section 4.5).
pub fn uri(text: &str) -> Option<Vec<u8>> {
    let [priority, weight, target] = text.split_whitespace().collect::<Vec<_>>()[..] else {
        return None;
    };
    let [priority, weight] = [priority, weight].map(|word| word.parse().ok().map(u16::to_be_bytes));
    let target = Some(target.trim_matches('"')).filter(|target| !target.is_empty())?;
    Some([&priority?, &weight?, target.as_bytes()].concat())
}
