//! NSEC records (RFC 4034 section 4, RFC 4035 section 5.4).

use super::types::TypeBitmap;
use crate::wire::{Name, Record, RecordType};

/// A name that exists, its types, and the next name of its zone.
pub struct Nsec<'a> {
    pub owner: &'a Name,
    pub next: Name,
    pub types: TypeBitmap<'a>,
}

impl<'a> Nsec<'a> {
    pub fn new(record: &'a Record, zone: &Name) -> Option<Self> {
        let next = Name::read(&record.data, 0).ok().filter(|_| record.kind == RecordType::NSEC)?;
        let types = TypeBitmap::new(record.data.get(next.wire().len()..)?)?;
        let types = if record.owner == *zone { types.at_apex() } else { types };
        (record.owner.is_within(zone) && next.is_within(zone)).then_some(Self {
            owner: &record.owner,
            next,
            types,
        })
    }

    /// Whether it shows that `name` has no records. Names below it may have some.
    pub fn covers(&self, name: &Name) -> bool {
        let [owner, next, own] = [self.owner, &self.next, name].map(Name::canonical_order);
        // The zone's last record points back to its apex.
        let is_before_next = if owner < next { own < next } else { name.is_within(&self.next) };
        owner < own && is_before_next && !(name.is_within(self.owner) && self.types.ends_the_zone())
    }

    /// Whether it was made for one question (RFC 4470, RFC 9824). Such a record's ends are made
    /// by adding a hyphen, or the lowest or highest byte, to a label, which no real name has.
    pub fn is_minimal(&self) -> bool {
        let is_made_up = |name: &Name| {
            name.labels().any(|label| matches!(label.last().copied(), Some(0 | b'-' | u8::MAX)))
        };
        is_made_up(self.owner) || is_made_up(&self.next)
    }

    /// For a name that it covers, the longest ancestor that exists: the name itself, if that is an
    /// empty non-terminal.
    pub fn closest_encloser(&self, name: &Name) -> Name {
        name.ancestor(name.common_labels(self.owner).max(name.common_labels(&self.next)))
    }
}

/// Parent and child each have an NSEC record at a zone cut, and one reply may hold both. The
/// child's lists SOA, or should; where it stands alone, its signature tells whose it is.
pub fn is_from_across_a_cut(record: &Record, others: &[Record], zone: &Name) -> bool {
    let is_rival = |other: &Record| {
        (&other.owner, other.kind) == (&record.owner, record.kind) && other.data != record.data
    };
    Nsec::new(record, &Name::root()).is_some_and(|nsec| match nsec.owner == zone {
        true => nsec.types.is_delegation() && others.iter().any(is_rival),
        false => nsec.types.has(RecordType::SOA),
    })
}
