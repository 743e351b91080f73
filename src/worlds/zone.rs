//! A zone that is signed as it answers (RFC 4035 section 3.1, RFC 5155 section 7.2).

use std::collections::{BTreeMap, BTreeSet};

use data_encoding::BASE32_DNSSEC;
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

use crate::{
    dnssec::SigningKey,
    wire::{Flags, Name, Question, Rcode, Record, RecordType, Sections},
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

/// A zone's data and keys.
#[derive(Clone)]
pub struct Zone {
    pub name: Name,
    pub signing: Signing,
    /// All are published, and the first two sign the key set. The last signs all else.
    pub keys: Vec<SigningKey>,
    pub records: Vec<Record>,
    /// Of its signatures, in Unix time.
    pub validity: [u64; 2],
}

/// For types below 256.
fn type_bitmap(types: impl IntoIterator<Item = RecordType>) -> Vec<u8> {
    let mut bits = [0; 32];
    types.into_iter().for_each(|kind| bits[usize::from(kind.0 / 8)] |= 0x80 >> (kind.0 % 8));
    let len = bits.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    if len == 0 { Vec::new() } else { [&[0, len as u8], &bits[..len]].concat() }
}

fn nsec3_hash(name: &Name, iterations: u16) -> Vec<u8> {
    let hash = |bytes: Vec<u8>, _| digest(&SHA1_FOR_LEGACY_USE_ONLY, &bytes).as_ref().to_vec();
    (0..=iterations).fold(name.wire().to_vec(), hash)
}

impl Zone {
    pub fn new(name: Name, signing: Signing, unix_time: u64) -> Self {
        let (keys, validity) =
            (vec![SigningKey::new(&name, 0)], [unix_time - DAY, unix_time + 30 * DAY]);
        Self { name, signing, keys, records: Vec::new(), validity }
    }

    pub fn is_signed(&self) -> bool {
        self.signing != Signing::Unsigned
    }

    fn at(&self, owner: &Name) -> Vec<Record> {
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

    /// What the NSEC or NSEC3 record of `owner` lists.
    fn types(&self, owner: &Name) -> Vec<RecordType> {
        let is_cut = self.cut_above(owner).is_some();
        let mut types: Vec<_> = self.at(owner).iter().map(|record| record.kind).collect();
        types.retain(|kind| !is_cut || [RecordType::NS, RecordType::DS].contains(kind));
        if self.signing == Signing::Nsec {
            types.push(RecordType::NSEC);
        }
        if types.iter().any(|&kind| !is_cut || kind != RecordType::NS) {
            types.push(RecordType::RRSIG);
        }
        types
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
        (self.records.iter().map(|record| &record.owner).chain([&self.name]))
            .filter(|owner| {
                owner.is_within(&self.name)
                    && self.cut_above(owner).is_none_or(|cut| cut == **owner)
            })
            .cloned()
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
        if !self.is_signed() {
            return Vec::new();
        }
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
            let types = type_bitmap(self.types(name));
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
                    Record::new(
                        self.name.child(&BASE32_DNSSEC.encode(position))?,
                        RecordType::NSEC3,
                        TTL,
                        data,
                    )
                }
            }]))
        };
        chosen.into_iter().filter_map(proof).flatten().collect()
    }

    /// With the zone's own NS records beside an answer, as most servers give it.
    pub fn reply(&self, question: &Question) -> Sections {
        let mut reply = self.answer(question);
        if !reply.answer.is_empty()
            && ![RecordType::NS, RecordType::DS, RecordType::DNSKEY].contains(&question.kind)
        {
            reply.authority.extend(self.signed(self.set(&self.name, RecordType::NS)));
        }
        reply
    }

    pub fn answer(&self, Question { name, kind, .. }: &Question) -> Sections {
        let glue = |ns: &[Record]| {
            let hosts: Vec<_> = ns
                .iter()
                .filter(|ns| ns.kind == RecordType::NS)
                .filter_map(Record::target)
                .collect();
            let is_glue =
                |record: &&Record| record.address().is_some() && hosts.contains(&record.owner);
            self.records.iter().filter(is_glue).cloned().collect()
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
            .records
            .iter()
            .find(|record| record.kind == RecordType::DNAME && name.is_below(&record.owner))
        {
            let target = dname.target().and_then(|target| name.rebased(&dname.owner, &target));
            let cname = target.map(|target| {
                Record::new(name.clone(), RecordType::CNAME, dname.ttl, target.wire())
            });
            reply.answer = self.signed(vec![dname.clone()]).into_iter().chain(cname).collect();
            return reply;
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
