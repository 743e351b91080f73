//! What a zone's NSEC or NSEC3 records prove (RFC 4035 section 5.4, RFC 5155 section 8).

use super::{
    nsec::Nsec,
    nsec3::{NameHash, Nsec3},
    types::TypeBitmap,
};
use crate::{
    lookup::{BogusReason, Work, WorkBudget},
    wire::{Name, Record, RecordType},
};

/// A zone with more is insecure (RFC 9276 section 3.2).
const MAX_ITERATIONS: u16 = 100;
/// With more, hashing is costly enough to let other work go first.
const CHEAP_ITERATIONS: u16 = 10;

type Proven<T> = Result<T, BogusReason>;

/// The state of data that is not bogus. The lesser of two is that of both.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Security {
    Insecure,
    Secure,
}

/// Why a name has no DS records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoDs {
    /// It is, or may be, the start of an unsigned zone.
    UnsignedDelegation,
    NoZoneCut,
    NoSuchName,
    /// The name does not exist either, though its proof says nothing of those below (RFC 9824).
    CompactDenial,
}

/// What the records show of one name.
enum Existence<'a> {
    Exists(TypeBitmap<'a>),
    Absent {
        closest_encloser: Name,
        security: Security,
    },
    /// NSEC3 shows an unsigned delegation above it.
    BelowUnsignedCut,
}

/// The proofs of one zone, whose signatures have been checked.
pub struct Denials<'a> {
    zone: &'a Name,
    nsec: Vec<(&'a Record, Nsec<'a>)>,
    /// Those that hash as the first does.
    nsec3: Vec<(&'a Record, Nsec3<'a>)>,
    hashes: Vec<(Name, NameHash)>,
    budget: &'a WorkBudget,
    /// The owners of the records that the proofs so far rest on.
    pub used: Vec<&'a Name>,
}

fn proven(holds: bool, security: Security) -> Proven<Security> {
    holds.then_some(security).ok_or(BogusReason::ProofMissing)
}

impl<'a> Denials<'a> {
    pub fn new(zone: &'a Name, records: &'a [Record], budget: &'a WorkBudget) -> Self {
        let nsec: Vec<_> =
            records.iter().filter_map(|record| Some((record, Nsec::new(record, zone)?))).collect();
        let mut nsec3: Vec<_> = records
            .iter()
            .filter(|_| nsec.is_empty())
            .filter_map(|record| Some((record, Nsec3::new(record, zone)?)))
            .collect();
        let parameters = nsec3.first().map(|(_, first)| first.parameters.clone());
        nsec3.retain(|(_, other)| Some(&other.parameters) == parameters.as_ref());
        Self { zone, nsec, nsec3, hashes: Vec::new(), budget, used: Vec::new() }
    }

    fn iterations(&self) -> u16 {
        self.nsec3.first().map_or(0, |(_, first)| first.parameters.iterations)
    }

    pub fn is_costly(&self) -> bool {
        self.iterations() > CHEAP_ITERATIONS
    }

    fn is_too_costly(&self) -> bool {
        self.iterations() > MAX_ITERATIONS
    }

    fn hash(&mut self, name: &Name) -> Proven<NameHash> {
        if let Some((_, hash)) = self.hashes.iter().find(|(known, _)| known == name) {
            return Ok(*hash);
        }
        let (_, first) = self.nsec3.first().ok_or(BogusReason::ProofMissing)?;
        if !self.budget.spend(Work::Nsec3Hash) {
            return Err(BogusReason::TooCostly);
        }
        Ok(self.hashes.push_mut((name.clone(), first.parameters.hash(name))).1)
    }

    fn find_nsec3(
        &mut self,
        name: &Name,
        test: fn(&Nsec3<'a>, &NameHash) -> bool,
    ) -> Proven<Option<&Nsec3<'a>>> {
        let hash = self.hash(name)?;
        let found = self.nsec3.iter().find(|(_, nsec3)| test(nsec3, &hash));
        self.used.extend(found.map(|(record, _)| &record.owner));
        Ok(found.map(|(_, nsec3)| nsec3))
    }

    fn matching_nsec3(&mut self, name: &Name) -> Proven<Option<TypeBitmap<'a>>> {
        let types =
            self.find_nsec3(name, |nsec3, hash| nsec3.owner == *hash)?.map(|nsec3| nsec3.types);
        Ok(if name == self.zone { types.map(TypeBitmap::at_apex) } else { types })
    }

    /// With opt-out, an unsigned delegation may be there after all.
    fn covering_nsec3(&mut self, name: &Name) -> Proven<Option<Security>> {
        let found = self.find_nsec3(name, Nsec3::covers)?;
        Ok(found.map(|nsec3| if nsec3.opts_out { Security::Insecure } else { Security::Secure }))
    }

    fn existence(&mut self, name: &Name) -> Proven<Existence<'a>> {
        if !name.is_within(self.zone) {
            return Err(BogusReason::ProofMissing);
        }
        if self.nsec.is_empty() {
            return self.existence_by_nsec3(name);
        }
        let matching = self.nsec.iter().find(|(_, nsec)| nsec.owner == name);
        let (_, nsec) = matching
            .or_else(|| self.nsec.iter().find(|(_, nsec)| nsec.covers(name)))
            .ok_or(BogusReason::ProofMissing)?;
        self.used.push(nsec.owner);
        Ok(match nsec.closest_encloser(name) {
            _ if nsec.owner == name => Existence::Exists(nsec.types),
            itself if itself == *name => Existence::Exists(TypeBitmap::EMPTY),
            closest_encloser => Existence::Absent { closest_encloser, security: Security::Secure },
        })
    }

    /// The closest encloser proof of section 8.3. It goes down from the apex, so that a long name
    /// costs no more hashes than the zone is deep.
    fn existence_by_nsec3(&mut self, name: &Name) -> Proven<Existence<'a>> {
        if let Some(types) = self.matching_nsec3(name)? {
            return Ok(Existence::Exists(types));
        }
        for labels in self.zone.label_count()..name.label_count() {
            let closest_encloser = name.ancestor(labels);
            let Some(types) = self.matching_nsec3(&closest_encloser)? else { continue };
            if types.is_delegation() && !types.has(RecordType::DS) {
                return Ok(Existence::BelowUnsignedCut);
            } else if types.ends_the_zone() {
                break;
            } else if let Some(security) = self.covering_nsec3(&name.ancestor(labels + 1))? {
                return Ok(Existence::Absent { closest_encloser, security });
            }
        }
        Err(BogusReason::ProofMissing)
    }

    fn wildcard(closest_encloser: &Name) -> Proven<Name> {
        closest_encloser.child("*").ok_or(BogusReason::ProofMissing)
    }

    /// That neither `name` exists, nor a wildcard that would stand for it.
    pub fn name_error(&mut self, name: &Name) -> Proven<Security> {
        if self.is_too_costly() {
            return Ok(Security::Insecure);
        }
        match self.existence(name)? {
            Existence::Exists(_) => Err(BogusReason::ProofMissing),
            Existence::BelowUnsignedCut => Ok(Security::Insecure),
            Existence::Absent { closest_encloser, security } => {
                let wildcard = Self::wildcard(&closest_encloser)?;
                let is_absent = match self.nsec.is_empty() {
                    true => self.covering_nsec3(&wildcard)?.is_some(),
                    false => matches!(self.existence(&wildcard)?, Existence::Absent { .. }),
                };
                proven(is_absent, security)
            }
        }
    }

    /// That `name`, or the wildcard that stands for it, exists without records of `kind`.
    pub fn no_data(&mut self, name: &Name, kind: RecordType) -> Proven<Security> {
        if self.is_too_costly() {
            return Ok(Security::Insecure);
        }
        let is_right_side = |types: TypeBitmap<'_>| match kind {
            RecordType::DS => !types.has(RecordType::SOA) || name.is_root(),
            _ => !types.is_delegation(),
        };
        match self.existence(name)? {
            Existence::Exists(types) if is_right_side(types) => {
                proven(types.lacks(kind), Security::Secure)
            }
            Existence::Exists(types) => proven(
                self.nsec.is_empty() && types.is_delegation() && !types.has(RecordType::DS),
                Security::Insecure,
            ),
            Existence::BelowUnsignedCut => Ok(Security::Insecure),
            Existence::Absent { closest_encloser, security } => {
                let wildcard = Self::wildcard(&closest_encloser)?;
                let types = match self.nsec.is_empty() {
                    true => self.matching_nsec3(&wildcard)?,
                    false => match self.existence(&wildcard)? {
                        Existence::Exists(types) => Some(types),
                        _ => None,
                    },
                };
                // Under opt-out, an unsigned delegation and the empty names above it have no record.
                proven(
                    types.map_or(security == Security::Insecure, |types| {
                        types.lacks(kind) && is_right_side(types)
                    }),
                    security,
                )
            }
        }
    }

    /// That nothing closer than the wildcard below `parent` could have answered for `name`.
    pub fn wildcard_expansion(&mut self, name: &Name, parent: &Name) -> Proven<Security> {
        if self.is_too_costly() {
            return Ok(Security::Insecure);
        }
        if self.nsec.is_empty() {
            return self
                .covering_nsec3(&name.ancestor(parent.label_count() + 1))?
                .ok_or(BogusReason::ProofMissing);
        }
        let is_closest = matches!(self.existence(name)?, Existence::Absent { closest_encloser, .. } if closest_encloser == *parent);
        proven(is_closest, Security::Secure)
    }

    /// RFC 4035 section 5.2, RFC 5155 section 8.9 and RFC 6840 section 4.4.
    pub fn no_ds(&mut self, name: &Name) -> Proven<NoDs> {
        if self.is_too_costly() {
            return Ok(NoDs::UnsignedDelegation);
        }
        match self.existence(name)? {
            Existence::Exists(types) if types.has(RecordType::DS) || types.has(RecordType::SOA) => {
                Err(BogusReason::ProofMissing)
            }
            Existence::Exists(types) if !types.has(RecordType::NS) => {
                Ok(if types.has(RecordType::NXNAME) {
                    NoDs::CompactDenial
                } else {
                    NoDs::NoZoneCut
                })
            }
            Existence::Absent { security: Security::Secure, .. } => Ok(NoDs::NoSuchName),
            _ => Ok(NoDs::UnsignedDelegation),
        }
    }

    /// Whether NXDOMAIN may be a server's word for what these prove as "no data".
    pub fn may_stand_for_name_error(&self) -> bool {
        !self.nsec.is_empty()
            || self.nsec3.iter().any(|(_, nsec3)| nsec3.types.has(RecordType::NXNAME))
    }

    /// Whether the record for `name` lists `kind`. `None` if there is no such record.
    pub fn lists(&mut self, name: &Name, kind: RecordType) -> Option<bool> {
        let types = self.listed_by_nsec(name).or_else(|| self.matching_nsec3(name).ok()?)?;
        Some(types.lists(kind))
    }

    pub fn is_made_for_the_question(&self) -> bool {
        self.nsec.iter().any(|(_, nsec)| nsec.is_minimal())
            || self.nsec3.iter().any(|(_, nsec3)| nsec3.is_minimal())
    }

    /// The types that an NSEC record lists for `name`.
    pub fn listed_by_nsec(&self, name: &Name) -> Option<TypeBitmap<'a>> {
        self.nsec.iter().find(|(_, nsec)| nsec.owner == name).map(|(_, nsec)| nsec.types)
    }
}
