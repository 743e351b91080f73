//! Signs records for the demo and the tests, with keys that are no secret.

use ring::{
    digest::SHA256,
    signature::{Ed25519KeyPair, KeyPair},
};

use super::{
    crypto,
    records::{Dnskey, RecordSet, Rrsig},
    signature::signed_data,
};
use crate::wire::{Name, Record, RecordType};

pub const TTL: u32 = 300;
const ED25519: u8 = 15;

/// A zone's key, made from its name and a number.
#[derive(Clone, Debug)]
pub struct SigningKey {
    pub zone: Name,
    pub number: u8,
    pub flags: u16,
}

impl SigningKey {
    pub fn new(zone: &Name, number: u8) -> Self {
        Self { zone: zone.clone(), number, flags: 257 }
    }

    fn pair(&self) -> Ed25519KeyPair {
        Ed25519KeyPair::from_seed_unchecked(
            crypto::hash(&SHA256, &[self.zone.wire(), &[self.number]]).as_ref(),
        )
        .expect("a seed has 32 bytes")
    }

    pub fn dnskey(&self) -> Record {
        let data =
            [&self.flags.to_be_bytes()[..], &[3, ED25519], self.pair().public_key().as_ref()]
                .concat();
        Record::new(self.zone.clone(), RecordType::DNSKEY, TTL, data)
    }

    fn tag(&self) -> [u8; 2] {
        Dnskey::new(&self.dnskey().data).expect("the key is well formed").tag.to_be_bytes()
    }

    pub fn ds(&self) -> Record {
        let digest = crypto::hash(&SHA256, &[self.zone.wire(), &self.dnskey().data]);
        Record::new(
            self.zone.clone(),
            RecordType::DS,
            TTL,
            [&self.tag()[..], &[ED25519, 2], digest.as_ref()].concat(),
        )
    }

    /// `validity` is the inception and the expiration, in Unix time.
    pub fn sign(&self, records: &[Record], validity: [u64; 2]) -> Record {
        let Record { owner, kind, ttl, .. } = &records[0];
        let labels = owner.label_count() - usize::from(owner.labels().next() == Some(b"*"));
        let numbers = [*ttl, validity[1] as u32, validity[0] as u32].map(u32::to_be_bytes);
        let data = [
            &kind.0.to_be_bytes()[..],
            &[ED25519, labels as u8],
            numbers.as_flattened(),
            &self.tag(),
            self.zone.wire(),
        ]
        .concat();
        let mut record = Record::new(owner.clone(), RecordType::RRSIG, *ttl, data);
        let signed = signed_data(
            &Rrsig::new(&record).expect("the fields are all there"),
            owner.wire(),
            &RecordSet::group(records)[0],
        );
        record.data.extend(self.pair().sign(&signed).as_ref());
        record
    }
}
