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

    /// For a name that it covers, the longest ancestor that exists: the name itself, if that is an
    /// empty non-terminal.
    pub fn closest_encloser(&self, name: &Name) -> Name {
        name.ancestor(name.common_labels(self.owner).max(name.common_labels(&self.next)))
    }
}

/// Parent and child each have an NSEC record at a zone cut, and only the child's lists SOA.
pub fn is_from_across_a_cut(record: &Record, zone: &Name) -> bool {
    Nsec::new(record, &Name::root())
        .is_some_and(|nsec| nsec.types.has(RecordType::SOA) != (nsec.owner == zone))
}
