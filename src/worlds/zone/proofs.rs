//! The NSEC and NSEC3 records of a zone, from a chain or made for each question.

use std::collections::{BTreeMap, BTreeSet};

use data_encoding::BASE32_DNSSEC;
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

use super::data::{Signer, Signing, TTL, TypeList, Zone};
use crate::wire::{Name, Record, RecordType};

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

/// `hash`, plus or minus one.
fn beside(hash: &[u8], step: i8) -> Vec<u8> {
    let (high, low) = hash.split_last_chunk().unwrap();
    [high, &u64::from_be_bytes(*low).wrapping_add_signed(step.into()).to_be_bytes()].concat()
}

fn with_first_label(name: &Name, change: impl FnOnce(&mut Vec<u8>)) -> Name {
    let mut labels: Vec<_> = name.labels().map(<[u8]>::to_vec).collect();
    change(&mut labels[0]);
    Name::from_labels(labels).unwrap()
}

impl Zone {
    /// What the NSEC or NSEC3 record of `owner` lists.
    pub(super) fn types(&self, owner: &Name) -> Vec<RecordType> {
        let is_cut = self.cut_above(owner).is_some();
        let mut types: Vec<_> = self.at(owner).iter().map(|record| record.kind).collect();
        types.retain(|kind| !is_cut || [RecordType::NS, RecordType::DS].contains(kind));
        match self.type_list {
            TypeList::True => {}
            _ if is_cut => {}
            TypeList::LacksA => types.retain(|&kind| kind != RecordType::A),
            TypeList::LacksSoaAndNs => {
                types.retain(|kind| ![RecordType::SOA, RecordType::NS].contains(kind))
            }
            TypeList::OnlyTxt => types = vec![RecordType::TXT],
        }
        if self.signing == Signing::Nsec {
            types.push(RecordType::NSEC);
        }
        if types.iter().any(|&kind| !is_cut || kind != RecordType::NS) {
            types.push(RecordType::RRSIG);
        }
        types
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

    fn nsec(&self, owner: &Name, next: &Name, types: Vec<RecordType>) -> Vec<Record> {
        let data = [next.wire(), &type_bitmap(types)].concat();
        self.signed(vec![Record::new(owner.clone(), RecordType::NSEC, TTL, data)])
    }

    fn nsec3(&self, hash: &[u8], next: &[u8], types: Vec<RecordType>) -> Vec<Record> {
        let Signing::Nsec3 { iterations, opts_out } = self.signing else { return Vec::new() };
        let data =
            [&[1, opts_out.into()], &iterations.to_be_bytes(), &[0, 20], next, &type_bitmap(types)]
                .concat();
        let owner = self.name.child(&BASE32_DNSSEC.encode(hash)).unwrap();
        self.signed(vec![Record::new(owner, RecordType::NSEC3, TTL, data)])
    }

    /// For `name` alone (RFC 9824 section 3.2).
    pub(super) fn made_to_match(&self, name: &Name, mut types: Vec<RecordType>) -> Vec<Record> {
        if self.signing != Signing::Nsec {
            return self.nsec3(&self.position(name), &beside(&self.position(name), 1), types);
        }
        types.extend([RecordType::NSEC, RecordType::RRSIG]);
        let next = match self.cut_above(name) {
            Some(_) => with_first_label(name, |label| label.push(0)),
            None => Name::from_labels([&[0][..]].into_iter().chain(name.labels())).unwrap(),
        };
        self.nsec(name, &next, types)
    }

    /// For `name` and all below it, and no other (RFC 4470 section 4).
    fn made_to_cover(&self, name: &Name) -> Vec<Record> {
        if self.signing != Signing::Nsec {
            return self.nsec3(
                &beside(&self.position(name), -1),
                &beside(&self.position(name), 1),
                Vec::new(),
            );
        }
        let before = with_first_label(name, |label| {
            *label.last_mut().unwrap() -= 1;
            label.push(u8::MAX);
        });
        self.nsec(
            &before,
            &with_first_label(name, |label| label.push(0)),
            vec![RecordType::NSEC, RecordType::RRSIG],
        )
    }

    /// The records that match or cover these names, and the closest encloser's of the first.
    pub(super) fn proofs(&self, names: &[&Name]) -> Vec<Record> {
        match self.signer {
            _ if !self.is_signed() => Vec::new(),
            Signer::Offline => self.proofs_from_the_chain(names),
            Signer::MinimalCovers | Signer::Compact => {
                let encloser = self.closest_encloser(names[0]);
                let next_closer = names[0].ancestor(encloser.label_count() + 1);
                let mut wanted =
                    BTreeSet::from_iter(names[1..].iter().copied().chain([&next_closer]));
                wanted.extend(Some(&encloser).filter(|_| self.signing != Signing::Nsec));
                let proof = |name: &Name| match self.exists(name) {
                    true => self.made_to_match(name, self.types(name)),
                    false => self.made_to_cover(name),
                };
                wanted.into_iter().flat_map(proof).collect()
            }
        }
    }

    fn proofs_from_the_chain(&self, names: &[&Name]) -> Vec<Record> {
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
                chain.range(position.clone()..).nth(1).or(chain.first_key_value()).unwrap();
            match self.signing {
                Signing::Nsec => self.nsec(name, next, self.types(name)),
                _ => self.nsec3(position, next_position, self.types(name)),
            }
        };
        chosen.into_iter().flat_map(proof).collect()
    }
}
