//! A zone's records and keys.

use std::collections::BTreeSet;

use crate::{
    dnssec::SigningKey,
    wire::{Name, Record, RecordType},
};

pub const TTL: u32 = 300;
pub const DAY: u64 = 86_400;

/// How a zone denies what it does not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signing {
    Unsigned,
    Nsec,
    Nsec3 { iterations: u16, opts_out: bool },
}

/// When a zone's proofs are made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signer {
    Offline,
    /// For each question (RFC 4470).
    MinimalCovers,
    /// For each question, and as if every name existed (RFC 9824).
    Compact,
}

/// The types that a zone's proofs list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TypeList {
    True,
    LacksA,
    LacksSoaAndNs,
    OnlyTxt,
}

/// A zone's data and keys.
#[derive(Clone)]
pub struct Zone {
    pub name: Name,
    pub signing: Signing,
    pub signer: Signer,
    pub type_list: TypeList,
    /// All are published, and the first two sign the key set. The last signs all else.
    pub keys: Vec<SigningKey>,
    pub records: Vec<Record>,
    /// Of its signatures, in Unix time.
    pub validity: [u64; 2],
}

impl Zone {
    pub fn new(name: Name, signing: Signing, unix_time: u64) -> Self {
        let (keys, validity) =
            (vec![SigningKey::new(&name, 0)], [unix_time - DAY, unix_time + 30 * DAY]);
        Self {
            name,
            signing,
            signer: Signer::Offline,
            type_list: TypeList::True,
            keys,
            records: Vec::new(),
            validity,
        }
    }

    pub fn is_signed(&self) -> bool {
        self.signing != Signing::Unsigned
    }

    pub fn at(&self, owner: &Name) -> Vec<Record> {
        let mut records: Vec<_> =
            self.records.iter().filter(|record| record.owner == *owner).cloned().collect();
        if *owner == self.name {
            records.extend(self.keys.iter().filter(|_| self.is_signed()).map(SigningKey::dnskey));
            records.push(Record::local_soa(&self.name, TTL));
        }
        records
    }

    pub fn set(&self, owner: &Name, kind: RecordType) -> Vec<Record> {
        self.at(owner).into_iter().filter(|record| record.kind == kind).collect()
    }

    pub fn signed(&self, mut set: Vec<Record>) -> Vec<Record> {
        if let Some(kind) =
            set.first().map(|first| first.kind).filter(|_| self.signing != Signing::Unsigned)
        {
            let skipped = if kind == RecordType::DNSKEY { 0 } else { self.keys.len() - 1 };
            let signatures: Vec<_> = self.keys[skipped..]
                .iter()
                .take(2)
                .map(|key| key.sign(&set, self.validity))
                .collect();
            set.extend(signatures);
        }
        set
    }

    pub fn cut_above(&self, name: &Name) -> Option<Name> {
        let cuts = self
            .records
            .iter()
            .filter(|record| record.kind == RecordType::NS && record.owner != self.name);
        cuts.map(|record| &record.owner)
            .filter(|cut| name.is_within(cut))
            .min_by_key(|cut| cut.label_count())
            .cloned()
    }

    pub fn owners(&self) -> BTreeSet<Name> {
        (self.records.iter().map(|record| &record.owner).chain([&self.name]))
            .filter(|owner| {
                owner.is_within(&self.name)
                    && self.cut_above(owner).is_none_or(|cut| cut == **owner)
            })
            .cloned()
            .collect()
    }

    /// As an empty non-terminal, too.
    pub fn exists(&self, name: &Name) -> bool {
        self.owners().iter().any(|owner| owner.is_within(name))
    }

    pub fn closest_encloser(&self, name: &Name) -> Name {
        let ancestors = (0..=name.label_count()).rev().map(|labels| name.ancestor(labels));
        ancestors.into_iter().find(|ancestor| self.exists(ancestor)).unwrap()
    }
}
