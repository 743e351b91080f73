//! Resource records.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{header::u16_at, rdata};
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

    pub fn address(&self) -> Option<IpAddr> {
        let data = self.data.as_slice();
        match self.kind {
            RecordType::A => Some(Ipv4Addr::from(<[u8; 4]>::try_from(data).ok()?).into()),
            RecordType::AAAA => Some(Ipv6Addr::from(<[u8; 16]>::try_from(data).ok()?).into()),
            _ => None,
        }
    }
}
