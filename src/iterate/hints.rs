//! Where the root's servers are first sought.

use std::net::IpAddr;

use super::{
    addresses,
    delegation::{Delegation, NameServer},
};
use crate::{
    input::{ZoneTextError, parse_zone_text},
    wire::{Name, RecordType},
};

/// As IANA lists them, from `a.root-servers.net` on.
const ROOT_SERVERS: [[&str; 2]; 13] = [
    ["198.41.0.4", "2001:503:ba3e::2:30"],
    ["170.247.170.2", "2801:1b8:10::b"],
    ["192.33.4.12", "2001:500:2::c"],
    ["199.7.91.13", "2001:500:2d::d"],
    ["192.203.230.10", "2001:500:a8::e"],
    ["192.5.5.241", "2001:500:2f::f"],
    ["192.112.36.4", "2001:500:12::d0d"],
    ["198.97.190.53", "2001:500:1::53"],
    ["192.36.148.17", "2001:7fe::53"],
    ["192.58.128.30", "2001:503:c27::2:30"],
    ["193.0.14.129", "2001:7fd::1"],
    ["199.7.83.42", "2001:500:9f::42"],
    ["202.12.27.33", "2001:dc3::35"],
];

/// Why text is no root hints.
#[derive(Debug, thiserror::Error)]
pub enum HintsError {
    #[error(transparent)]
    Text(#[from] ZoneTextError),
    #[error("no root server has an address; write `. NS a.example.` and `a.example. A 192.0.2.1`")]
    NoServer,
}

/// The root's servers, until the root itself has named them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RootHints(pub(super) Delegation);

impl RootHints {
    pub fn built_in() -> Self {
        let server = |(letter, addresses): (char, [&str; 2])| NameServer {
            name: format!("{letter}.root-servers.net").parse().expect("the name is valid"),
            glue: addresses.iter().filter_map(|address| address.parse().ok()).collect(),
        };
        Self(Delegation::new(Name::root(), ('a'..).zip(ROOT_SERVERS).map(server).collect()))
    }

    pub fn parse(text: &str) -> Result<Self, HintsError> {
        let records = parse_zone_text(text)?;
        let of_root =
            records.iter().filter(|record| record.kind == RecordType::NS && record.owner.is_root());
        let hints = Self(Delegation::from_records(Name::root(), of_root, &records));
        if hints.addresses().all(addresses::is_impossible) {
            Err(HintsError::NoServer)
        } else {
            Ok(hints)
        }
    }

    pub fn delegation(&self) -> &Delegation {
        &self.0
    }

    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.0.glue()
    }

    /// The first address of each IP version.
    pub fn one_of_each_family(&self) -> impl Iterator<Item = IpAddr> {
        [IpAddr::is_ipv4, IpAddr::is_ipv6].into_iter().filter_map(|is| self.addresses().find(is))
    }

    pub fn are_local(&self) -> bool {
        self.addresses().any(addresses::is_local)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hints_need_a_server_with_an_address() {
        assert_eq!(RootHints::built_in().addresses().count(), 26);
        let hints =
            RootHints::parse(". 3600000 NS A.TEST.\na.test. A 127.0.0.2\nb.test. A 192.0.2.1")
                .unwrap();
        assert!(hints.are_local() && hints.addresses().count() == 1);
        assert!(matches!(RootHints::parse(". NS a.test."), Err(HintsError::NoServer)));
    }
}
