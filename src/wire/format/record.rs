//! Resource records.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{header::u16_at, name, rdata};
use crate::wire::{Class, Name, RecordType};

/// A record that stands alone: its names are expanded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub owner: Name,
    pub kind: RecordType,
    pub class: Class,
    pub ttl: u32,
    pub data: Vec<u8>,
}

impl Record {
    pub fn new(owner: Name, kind: RecordType, ttl: u32, data: impl Into<Vec<u8>>) -> Self {
        Self { owner, kind, class: Class::IN, ttl, data: data.into() }
    }

    pub fn for_address(owner: Name, ttl: u32, address: impl Into<IpAddr>) -> Self {
        match address.into() {
            IpAddr::V4(address) => Self::new(owner, RecordType::A, ttl, address.octets()),
            IpAddr::V6(address) => Self::new(owner, RecordType::AAAA, ttl, address.octets()),
        }
    }

    /// An SOA for a zone that this program makes up itself.
    pub fn local_soa(zone: &Name, ttl: u32) -> Self {
        let timers = [1, ttl, ttl, ttl, ttl].map(u32::to_be_bytes);
        let data = [zone.wire(), Name::root().wire(), timers.as_flattened()].concat();
        Self::new(zone.clone(), RecordType::SOA, ttl, data)
    }

    /// Whether `data` is as long as its type says, and has its names written out.
    pub fn is_valid_data(kind: RecordType, data: &[u8]) -> bool {
        let mut expanded = Vec::<u8>::new();
        rdata::expand(data, kind, Class::IN, 0..data.len(), |piece| expanded.extend(piece)).is_ok()
            && expanded == data
    }

    /// The first name in the data: a CNAME's target, an MX's host and so on.
    pub fn target(&self) -> Option<Name> {
        Name::read(&self.data, rdata::layout(self.kind, &self.data)?.names_at).ok()
    }

    /// The type of the record set that this record belongs to, or signs.
    pub fn set_kind(&self) -> RecordType {
        match self.kind {
            RecordType::RRSIG => u16_at(&self.data, 0).map_or(self.kind, RecordType),
            kind => kind,
        }
    }

    /// The data as it is signed: with its names in lower case, but for the types that RFC 4034
    /// section 6.2 and RFC 6840 section 5.1 leave out.
    pub fn canonical_data(&self) -> Vec<u8> {
        const KEEP_CASE: [u16; 3] = [RecordType::NSEC.0, 64, 65];
        let mut data = self.data.clone();
        if let Some(layout) =
            rdata::layout(self.kind, &data).filter(|_| !KEEP_CASE.contains(&self.kind.0))
        {
            let end =
                (0..layout.names).try_fold(layout.names_at, |at, _| name::walk(&data, at, |_| {}));
            if let Ok(end) = end {
                data[layout.names_at..end].make_ascii_lowercase();
            }
        }
        data
    }

    /// About what it takes of memory.
    pub fn heap_size(&self) -> usize {
        size_of::<Self>() + 32 + self.owner.wire().len() + self.data.len()
    }

    /// Whether it is the signature of a set that was made from a wildcard (RFC 4035 section 5.3.4).
    pub fn signs_an_expansion(&self) -> bool {
        self.kind == RecordType::RRSIG
            && self
                .data
                .get(3)
                .is_some_and(|&labels| usize::from(labels) < self.owner.label_count())
    }

    pub fn is_dnssec_proof(&self) -> bool {
        matches!(self.kind, RecordType::RRSIG | RecordType::NSEC | RecordType::NSEC3)
    }

    pub fn address(&self) -> Option<IpAddr> {
        let data = self.data.as_slice();
        match self.kind {
            RecordType::A => Some(Ipv4Addr::from(<[u8; 4]>::try_from(data).ok()?).into()),
            RecordType::AAAA => Some(Ipv6Addr::from(<[u8; 16]>::try_from(data).ok()?).into()),
            _ => None,
        }
    }
}

/// A record set as it is signed, under `owner` and with `ttl` (RFC 4034 section 6).
pub fn canonical_set<'a>(
    records: impl Iterator<Item = &'a Record>,
    owner: &[u8],
    ttl: u32,
) -> Vec<u8> {
    let mut sorted: Vec<_> = records.map(|record| (record.canonical_data(), record)).collect();
    sorted.sort_unstable_by(|one, other| one.0.cmp(&other.0));
    sorted.dedup_by(|one, other| one.0 == other.0);
    let mut bytes = Vec::new();
    for (data, record) in sorted {
        bytes.extend(owner);
        bytes.extend([record.kind.0, record.class.0].map(u16::to_be_bytes).as_flattened());
        bytes.extend(ttl.to_be_bytes());
        bytes.extend((data.len() as u16).to_be_bytes());
        bytes.extend(data);
    }
    bytes
}

/// Of a DNSKEY record's data (RFC 4034 appendix B).
pub fn key_tag(data: &[u8]) -> u16 {
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(pair.get(1).copied().unwrap_or(0));
    let sum = data.chunks(2).map(word).fold(0, u32::wrapping_add);
    sum.wrapping_add(sum >> 16) as u16
}
