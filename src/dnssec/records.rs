//! DNSKEY, DS and RRSIG records, and the sets that are signed (RFC 4034).

use std::collections::HashMap;

use super::crypto::{self, Algorithm};
use crate::wire::{Name, Record, RecordType, key_tag};

const ZONE_KEY: u16 = 0x100;
const REVOKE: u16 = 0x80;
const SECURE_ENTRY_POINT: u16 = 1;
const PROTOCOL: u8 = 3;

/// A public key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dnskey {
    data: Vec<u8>,
    pub tag: u16,
}

impl Dnskey {
    pub fn new(data: &[u8]) -> Option<Self> {
        (data.len() > 4).then(|| Self { data: data.into(), tag: key_tag(data) })
    }

    pub fn data(&self) -> &[u8] {
        &self.data
    }

    fn has(&self, flag: u16) -> bool {
        u16::from_be_bytes([self.data[0], self.data[1]]) & flag != 0
    }

    pub fn algorithm(&self) -> u8 {
        self.data[3]
    }

    pub fn public_key(&self) -> &[u8] {
        &self.data[4..]
    }

    /// Whether it may sign a zone's records.
    pub fn is_usable(&self) -> bool {
        self.has(ZONE_KEY) && !self.has(REVOKE) && self.data[2] == PROTOCOL
    }

    pub fn is_entry_point(&self) -> bool {
        self.has(SECURE_ENTRY_POINT)
    }

    /// The key as it was before its revocation, if it is revoked.
    pub fn before_revocation(&self) -> Option<Self> {
        let mut data = Some(&self.data).filter(|_| self.has(REVOKE))?.clone();
        data[1] &= !(REVOKE as u8);
        Self::new(&data)
    }
}

/// What vouches for a zone's key: its parent's DS record, or a trust anchor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum KeyReference {
    Ds { tag: u16, algorithm: u8, digest_type: u8, digest: Vec<u8> },
    Key(Dnskey),
}

impl KeyReference {
    pub fn new(record: &Record) -> Option<Self> {
        match (record.kind, record.data.as_slice()) {
            (RecordType::DS, &[high, low, algorithm, digest_type, ref digest @ ..]) => {
                Some(Self::Ds {
                    tag: u16::from_be_bytes([high, low]),
                    algorithm,
                    digest_type,
                    digest: digest.into(),
                })
            }
            (RecordType::DNSKEY, data) => Dnskey::new(data).map(Self::Key),
            _ => None,
        }
    }

    pub fn tag_and_algorithm(&self) -> (u16, u8) {
        match self {
            Self::Ds { tag, algorithm, .. } => (*tag, *algorithm),
            Self::Key(key) => (key.tag, key.algorithm()),
        }
    }

    pub fn is_supported(&self) -> bool {
        let has_unknown_digest =
            matches!(self, Self::Ds { digest_type, .. } if crypto::ds_hash(*digest_type).is_none());
        Algorithm::from_number(self.tag_and_algorithm().1).is_some() && !has_unknown_digest
    }

    pub fn uses_sha1(&self) -> bool {
        matches!(self, Self::Ds { digest_type: 1, .. })
    }

    pub fn matches(&self, zone: &Name, key: &Dnskey) -> bool {
        self.tag_and_algorithm() == (key.tag, key.algorithm())
            && match self {
                Self::Key(own) => own == key,
                Self::Ds { digest_type, digest, .. } => {
                    crypto::ds_hash(*digest_type).is_some_and(|hash| {
                        crypto::hash(hash, &[zone.wire(), key.data()]).as_ref() == digest
                    })
                }
            }
    }
}

/// A signature, and the record that holds it.
#[derive(Clone, Debug)]
pub struct Rrsig<'a> {
    pub record: &'a Record,
    pub algorithm: u8,
    pub labels: usize,
    pub original_ttl: u32,
    expiration: u32,
    inception: u32,
    pub key_tag: u16,
    pub signer: Name,
    /// The data before the signer's name.
    pub fields: &'a [u8],
    pub signature: &'a [u8],
}

impl<'a> Rrsig<'a> {
    pub fn new(record: &'a Record) -> Option<Self> {
        let (fields, rest) =
            record.data.split_first_chunk::<18>().filter(|_| record.kind == RecordType::RRSIG)?;
        let number =
            |at: usize| u32::from_be_bytes(std::array::from_fn(|index| fields[at + index]));
        let signer = Name::read(rest, 0).ok()?;
        Some(Self {
            record,
            algorithm: fields[2],
            labels: fields[3].into(),
            original_ttl: number(4),
            expiration: number(8),
            inception: number(12),
            key_tag: u16::from_be_bytes([fields[16], fields[17]]),
            fields,
            signature: rest.get(signer.wire().len()..)?,
            signer,
        })
    }

    /// Seconds from `unix_time` to its inception and to its expiration, in the arithmetic of RFC 1982.
    pub fn validity(&self, unix_time: u64) -> [i64; 2] {
        [self.inception, self.expiration]
            .map(|time| time.wrapping_sub(unix_time as u32).cast_signed().into())
    }
}

/// The records of one name and type, and their signatures.
#[derive(Clone, Debug)]
pub struct RecordSet<'a> {
    pub owner: &'a Name,
    pub kind: RecordType,
    pub records: Vec<&'a Record>,
    pub signatures: Vec<Rrsig<'a>>,
}

impl<'a> RecordSet<'a> {
    /// In the order of their first records. Signatures of no set are left out.
    pub fn group(records: &'a [Record]) -> Vec<Self> {
        let (mut sets, mut positions) = (Vec::<Self>::new(), HashMap::new());
        for record in records.iter().filter(|record| record.kind != RecordType::RRSIG) {
            let position = *positions.entry((&record.owner, record.kind)).or_insert(sets.len());
            match sets.get_mut(position) {
                Some(set) => set.records.push(record),
                None => sets.push(Self {
                    owner: &record.owner,
                    kind: record.kind,
                    records: vec![record],
                    signatures: Vec::new(),
                }),
            }
        }
        for signature in records.iter().filter_map(Rrsig::new) {
            if let Some(&position) =
                positions.get(&(&signature.record.owner, signature.record.set_kind()))
            {
                sets[position].signatures.push(signature);
            }
        }
        sets
    }

    pub fn find(records: &'a [Record], owner: &Name, kind: RecordType) -> Option<Self> {
        Self::group(records).into_iter().find(|set| set.owner == owner && set.kind == kind)
    }

    /// Its records and signatures, with no TTL above `ttl`.
    pub fn to_records(&self, ttl: u32) -> impl Iterator<Item = Record> {
        let all = self
            .records
            .iter()
            .copied()
            .chain(self.signatures.iter().map(|signature| signature.record));
        all.map(move |record| Record { ttl: record.ttl.min(ttl), ..record.clone() })
    }
}
