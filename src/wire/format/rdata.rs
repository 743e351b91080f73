//! Where record data holds names. All other data is opaque, as RFC 3597 asks.

use std::ops::Range;

use super::name;
use crate::wire::{Class, Malformed, RecordType};

/// Whether the names in a type's data may be compressed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    /// The types of RFC 1035.
    Allowed,
    /// Later types: expanded if a server compressed them, and never compressed here.
    Forbidden,
}

/// Where the names in a record's data are.
pub struct RdataLayout {
    pub names_at: usize,
    pub names: usize,
    /// Bytes behind the names, where the type fixes them.
    pub tail: Option<usize>,
    pub compression: Compression,
}

pub fn layout(kind: RecordType, data: &[u8]) -> Option<RdataLayout> {
    use Compression::{Allowed, Forbidden};
    let (names_at, names, tail, compression) = match kind.0 {
        2..=5 | 7..=9 | 12 => (0, 1, Some(0), Allowed), // NS, MD, MF, CNAME, MB, MG, MR, PTR
        6 => (0, 2, Some(20), Allowed),                 // SOA
        14 => (0, 2, Some(0), Allowed),                 // MINFO
        15 => (2, 1, Some(0), Allowed),                 // MX
        17 => (0, 2, Some(0), Forbidden),               // RP
        18 | 21 | 36 => (2, 1, Some(0), Forbidden),     // AFSDB, RT, KX
        24 | 46 => (18, 1, None, Forbidden),            // SIG, RRSIG
        26 => (2, 2, Some(0), Forbidden),               // PX
        30 | 47 => (0, 1, None, Forbidden),             // NXT, NSEC
        33 => (6, 1, Some(0), Forbidden),               // SRV
        35 => (naptr_name_at(data), 1, Some(0), Forbidden),
        39 => (0, 1, Some(0), Forbidden),   // DNAME
        64 | 65 => (2, 1, None, Forbidden), // SVCB, HTTPS
        _ => return None,
    };
    Some(RdataLayout { names_at, names, tail, compression })
}

/// NAPTR has two numbers and three strings before its name.
fn naptr_name_at(data: &[u8]) -> usize {
    (0..3).fold(4, |at, _| at + 1 + data.get(at).copied().map_or(0, usize::from))
}

/// Checks the data at `range`, and hands it to `emit` in pieces with its names expanded.
pub fn expand(
    message: &[u8],
    kind: RecordType,
    class: Class,
    range: Range<usize>,
    mut emit: impl FnMut(&[u8]),
) -> Result<(), Malformed> {
    let data = message.get(range.clone()).ok_or(Malformed::Cut)?;
    let Some(layout) = layout(kind, data) else {
        let expected_len = match (class, kind) {
            (Class::IN, RecordType::A) => 4,
            (Class::IN, RecordType::AAAA) => 16,
            _ => data.len(),
        };
        return (data.len() == expected_len).then(|| emit(data)).ok_or(Malformed::Data);
    };
    emit(data.get(..layout.names_at).ok_or(Malformed::Data)?);
    let mut at = range.start + layout.names_at;
    for _ in 0..layout.names {
        at = name::walk(&message[..range.end], at, &mut emit)?;
    }
    let tail = &message[at..range.end];
    if layout.tail.is_some_and(|expected| expected != tail.len()) {
        return Err(Malformed::Data);
    }
    emit(tail);
    Ok(())
}
