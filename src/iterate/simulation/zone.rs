//! A zone that is signed as it answers (RFC 4035 section 3.1, RFC 5155 section 7.2).

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    dnssec::testing::{SigningKey, TTL, nsec3_hash, nsec3_owner, type_bitmap},
    wire::{Flags, Name, Question, Rcode, Record, RecordType, Sections},
};

/// How a zone denies what it does not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signing {
    Unsigned,
    Nsec,
    Nsec3 { iterations: u16, opts_out: bool },
}

/// A zone's data and keys.
#[derive(Clone)]
pub struct Zone {
    pub name: Name,
    pub signing: Signing,
    /// All are published and sign the key set. The last signs all else.
    pub keys: Vec<SigningKey>,
    pub records: Vec<Record>,
    /// Of its signatures, in Unix time.
    pub validity: [u64; 2],
}

impl Zone {
    fn all(&self) -> impl Iterator<Item = Record> {
        let keys =
            self.keys.iter().filter(|_| self.signing != Signing::Unsigned).map(SigningKey::dnskey);
        self.records.iter().cloned().chain(keys).chain([Record::local_soa(&self.name, TTL)])
    }

    fn set(&self, owner: &Name, kind: RecordType) -> Vec<Record> {
        self.all().filter(|record| record.owner == *owner && record.kind == kind).collect()
    }

    fn signed(&self, mut set: Vec<Record>) -> Vec<Record> {
        if let Some(kind) =
            set.first().map(|first| first.kind).filter(|_| self.signing != Signing::Unsigned)
        {
            let skipped = if kind == RecordType::DNSKEY { 0 } else { self.keys.len() - 1 };
            let signatures: Vec<_> =
                self.keys[skipped..].iter().map(|key| key.sign(&set, self.validity)).collect();
            set.extend(signatures);
        }
        set
    }

    fn cut_above(&self, name: &Name) -> Option<Name> {
        let cuts = self
            .records
            .iter()
            .filter(|record| record.kind == RecordType::NS && record.owner != self.name);
        cuts.map(|record| &record.owner)
            .filter(|cut| name.is_within(cut))
            .min_by_key(|cut| cut.label_count())
            .cloned()
    }

    fn owners(&self) -> BTreeSet<Name> {
        self.all()
            .map(|record| record.owner)
            .filter(|owner| {
                owner.is_within(&self.name) && self.cut_above(owner).is_none_or(|cut| cut == *owner)
            })
            .collect()
    }

    fn position(&self, name: &Name) -> Vec<u8> {
        match self.signing {
            Signing::Nsec3 { iterations, .. } => nsec3_hash(name, iterations),
            _ => name.canonical_order(),
        }
    }

    fn chain(&self) -> BTreeMap<Vec<u8>, Name> {
        let mut names = self.owners();
        if let Signing::Nsec3 { opts_out, .. } = self.signing {
            names.retain(|name| {
                !opts_out
                    || self.cut_above(name).is_none()
                    || !self.set(name, RecordType::DS).is_empty()
            });
            names = names
                .iter()
                .flat_map(|name| {
                    (self.name.label_count()..=name.label_count())
                        .map(|labels| name.ancestor(labels))
                })
                .collect();
        }
        names.into_iter().map(|name| (self.position(&name), name)).collect()
    }

    /// The records that match or cover these names, and the closest encloser's of the first.
    fn proofs(&self, names: &[&Name]) -> Vec<Record> {
        let chain = self.chain();
        let mut names: Vec<Name> = names.iter().map(|&name| name.clone()).collect();
        if self.signing != Signing::Nsec && !chain.contains_key(&self.position(&names[0])) {
            let provable = (0..names[0].label_count())
                .rfind(|&labels| chain.contains_key(&self.position(&names[0].ancestor(labels))));
            names.extend([0, 1].map(|more| names[0].ancestor(provable.unwrap_or(0) + more)));
        }
        let at_or_before = |name: &Name| {
            chain.range(..=self.position(name)).next_back().or(chain.last_key_value())
        };
        let chosen: BTreeSet<_> = names.iter().filter_map(at_or_before).collect();
        let proof = |(position, name): (&Vec<u8>, &Name)| {
            let (next_position, next) =
                chain.range(position.clone()..).nth(1).or(chain.first_key_value())?;
            let types = type_bitmap(
                self.all().filter(|record| record.owner == *name).map(|record| record.kind),
            );
            Some(self.signed(vec![match self.signing {
                Signing::Unsigned => return None,
                Signing::Nsec => {
                    Record::new(name.clone(), RecordType::NSEC, TTL, [next.wire(), &types].concat())
                }
                Signing::Nsec3 { iterations, opts_out } => {
                    let data = [
                        &[1, opts_out.into()],
                        &iterations.to_be_bytes(),
                        &[0, 20],
                        next_position.as_slice(),
                        &types,
                    ]
                    .concat();
                    Record::new(nsec3_owner(position, &self.name), RecordType::NSEC3, TTL, data)
                }
            }]))
        };
        chosen.into_iter().filter_map(proof).flatten().collect()
    }

    pub fn answer(&self, Question { name, kind, .. }: &Question) -> Sections {
        let glue = |ns: &[Record]| {
            self.all()
                .filter(|record| {
                    record.address().is_some()
                        && ns.iter().any(|ns| ns.target().as_ref() == Some(&record.owner))
                })
                .collect()
        };
        if let Some(cut) = self.cut_above(name).filter(|cut| (cut, *kind) != (name, RecordType::DS))
        {
            let (ns, ds) =
                (self.set(&cut, RecordType::NS), self.signed(self.set(&cut, RecordType::DS)));
            let security = if ds.is_empty() { self.proofs(&[&cut]) } else { ds };
            return Sections {
                additional: glue(&ns),
                authority: [ns, security].concat(),
                ..Sections::default()
            };
        }
        let mut reply = Sections { flags: Flags::AA, ..Sections::default() };
        if let Some(dname) = self
            .all()
            .find(|record| record.kind == RecordType::DNAME && name.is_below(&record.owner))
        {
            return Sections { answer: self.signed(vec![dname]), ..reply };
        }
        let owners = self.owners();
        let exists = |name: &Name| owners.iter().any(|owner| owner.is_within(name));
        let encloser = (0..=name.label_count())
            .rev()
            .map(|labels| name.ancestor(labels))
            .find(exists)
            .unwrap();
        let source = if encloser == *name { encloser } else { encloser.child("*").unwrap() };
        let set = Some(self.set(&source, *kind))
            .filter(|set| !set.is_empty())
            .unwrap_or_else(|| self.set(&source, RecordType::CNAME));
        reply.additional = glue(&set);
        reply.answer = self
            .signed(set)
            .into_iter()
            .map(|record| Record { owner: name.clone(), ..record })
            .collect();
        if reply.answer.is_empty() {
            reply.rcode = if exists(&source) { Rcode::NOERROR } else { Rcode::NXDOMAIN };
            reply.authority =
                [self.signed(self.set(&self.name, RecordType::SOA)), self.proofs(&[name, &source])]
                    .concat();
        } else if source != *name {
            reply.authority = self.proofs(&[name]);
        }
        reply
    }
}
