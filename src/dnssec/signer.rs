//! Signs records for the demo and the tests, with keys that are no secret.

use std::sync::Arc;

use ring::{
    digest::{SHA256, digest},
    signature::{Ed25519KeyPair, KeyPair},
};

use crate::wire::{Name, Record, RecordType, canonical_set, key_tag};

const TTL: u32 = 300;
const ED25519: u8 = 15;

/// A zone's key, made from its name and a number.
#[derive(Clone, Debug)]
pub struct SigningKey {
    pub zone: Name,
    pub flags: u16,
    pub pair: Arc<Ed25519KeyPair>,
}

impl SigningKey {
    pub fn new(zone: &Name, number: u8) -> Self {
        let seed = digest(&SHA256, &[zone.wire(), &[number]].concat());
        let pair = Ed25519KeyPair::from_seed_unchecked(seed.as_ref()).expect("a seed has 32 bytes");
        Self { zone: zone.clone(), flags: 257, pair: Arc::new(pair) }
    }

    pub fn dnskey(&self) -> Record {
        let data = [&self.flags.to_be_bytes()[..], &[3, ED25519], self.pair.public_key().as_ref()]
            .concat();
        Record::new(self.zone.clone(), RecordType::DNSKEY, TTL, data)
    }

    fn tag(&self) -> [u8; 2] {
        key_tag(&self.dnskey().data).to_be_bytes()
    }

    pub fn ds(&self) -> Record {
        let digest = digest(&SHA256, &[self.zone.wire(), &self.dnskey().data].concat());
        let data = [&self.tag()[..], &[ED25519, 2], digest.as_ref()].concat();
        Record::new(self.zone.clone(), RecordType::DS, TTL, data)
    }

    /// `validity` is the inception and the expiration, in Unix time.
    pub fn sign(&self, records: &[Record], validity: [u64; 2]) -> Record {
        let Record { owner, kind, ttl, .. } = &records[0];
        let labels = owner.label_count() - usize::from(owner.labels().next() == Some(b"*"));
        let numbers = [*ttl, validity[1] as u32, validity[0] as u32].map(u32::to_be_bytes);
        let fields = [
            &kind.0.to_be_bytes()[..],
            &[ED25519, labels as u8],
            numbers.as_flattened(),
            &self.tag(),
            self.zone.wire(),
        ]
        .concat();
        let signed = [fields.clone(), canonical_set(records.iter(), owner.wire(), *ttl)].concat();
        let data = [&fields, self.pair.sign(&signed).as_ref()].concat();
        Record::new(owner.clone(), RecordType::RRSIG, *ttl, data)
    }
}
