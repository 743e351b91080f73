//! The names in dnsmasq's lease files.

use std::{collections::BTreeMap, io::ErrorKind, net::IpAddr, path::PathBuf};

use super::{
    HOSTS_TTL,
    sources::{ListError, ListFault, ListKind, ListReader, Remarks, Sources},
};
use crate::{
    input::printable_path,
    wire::{Name, Record, RecordType},
};

const KIND: ListKind = ListKind { name: "lease file", max_bytes: 16 << 20 };
const MAX_LEASES: usize = 65_536;
const MAX_RECORDS_OF_A_NAME: usize = 64;
/// Whoever has one of these names gets the traffic of hosts that configure themselves by it.
const RESERVED_NAMES: [&str; 3] = ["wpad", "isatap", "localhost"];

/// A record, and the Unix time at which it ends.
type Leased = (Record, u64);

/// The hosts that have a lease and a name.
#[derive(Debug, Default)]
pub struct Leases {
    pub(super) sources: Sources,
    domain: Option<Name>,
    by_name: BTreeMap<Name, Vec<Leased>>,
    count: usize,
}

impl Leases {
    /// A file that is not there yet has no leases, since dnsmasq may start later.
    pub fn read(
        paths: &[PathBuf],
        domain: Option<Name>,
        remarks: &mut Remarks,
    ) -> Result<Self, ListError> {
        let mut leases = Self { sources: Sources::now(paths), domain, ..Self::default() };
        let mut reader = ListReader::new(KIND);
        for path in paths {
            let (origin, mut understood, mut first_bad) = (printable_path(path), 0, None);
            let read = reader.read(path, |number, line| {
                match leases.add_line(line) {
                    Some(count) => understood += count,
                    None => first_bad = first_bad.or(Some(number)),
                }
                (leases.count <= MAX_LEASES)
                    .then_some(())
                    .ok_or(ListFault::TooMany(MAX_LEASES, "leases"))
            });
            match read {
                Err(ListError { cause: ListFault::Open(cause), .. })
                    if cause.kind() == ErrorKind::NotFound =>
                {
                    remarks.warnings.push(format!(
                        "there is no lease file {origin}; it will be read once it is there"
                    ));
                }
                read => read?,
            }
            let list =
                if understood == 0 { &mut remarks.objections } else { &mut remarks.warnings };
            list.extend(first_bad.map(|number| {
                format!("{origin}, line {number}: this is not a lease as dnsmasq writes it (EXPIRY MAC ADDRESS NAME CLIENT-ID), and such lines are skipped")
            }));
        }
        Ok(leases)
    }

    pub fn read_again(&self, remarks: &mut Remarks) -> Result<Self, ListError> {
        Self::read(&self.sources.paths, self.domain.clone(), remarks)
    }

    #[cfg(any(test, fuzzing))]
    pub fn parse(text: &str, domain: Option<Name>) -> Self {
        let mut leases = Self { domain, ..Self::default() };
        text.lines().for_each(|line| _ = leases.add_line(line));
        leases
    }

    /// Returns how many leases it is, or `None` if it does not belong in such a file.
    fn add_line(&mut self, line: &str) -> Option<usize> {
        let mut words = line.split_whitespace();
        let expiry = match words.next() {
            None | Some("duid" | "vendorclass" | "agent-info") => return Some(0),
            Some(word) if word.starts_with('#') => return Some(0),
            Some("0") => u64::MAX,
            Some(word) => word.parse().ok()?,
        };
        let (address, host): (IpAddr, _) = (words.nth(1)?.parse().ok()?, words.next()?);
        // The client chooses its name, and must not take one in another domain.
        let is_harmless = |name: &Name| {
            name.label_count() == 1
                && !RESERVED_NAMES.iter().any(|word| *name == Name::literal(word))
        };
        if let Some(bare) =
            host.parse().ok().filter(|name| !host.contains('*') && is_harmless(name))
        {
            let full = self.domain.as_ref().and_then(|domain| bare.rebased(&Name::root(), domain));
            let target = full.as_ref().unwrap_or(&bare).wire();
            let pointer = Record::new(Name::reverse(address), RecordType::PTR, HOSTS_TTL, target);
            let addresses = full
                .into_iter()
                .chain([bare])
                .map(|name| Record::for_address(name, HOSTS_TTL, address));
            for record in addresses.chain([pointer]) {
                let known = self.by_name.entry(record.owner.clone()).or_default();
                if known.len() < MAX_RECORDS_OF_A_NAME {
                    known.push((record, expiry));
                }
            }
            self.count += 1;
        }
        Some(1)
    }

    pub fn is_in_use(&self) -> bool {
        !self.sources.paths.is_empty() || self.count > 0
    }

    pub fn records(
        &self,
        name: &Name,
        unix_time: impl Fn() -> u64,
    ) -> impl Iterator<Item = Record> {
        let all = self.by_name.get(name).into_iter().flatten();
        all.filter(move |(_, expiry)| unix_time() < *expiry).map(|(record, _)| record.clone())
    }

    pub fn names(&self) -> impl Iterator<Item = &Name> {
        self.by_name.keys()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lease_gives_its_host_a_name_until_it_ends() {
        let text = "100 aa:bb:cc:00:00:01 192.168.1.5 Laptop 01:aa\n0 aa:bb:cc:00:00:02 192.168.1.6 * *\n\
                    0 x 192.168.1.7 bank.example *\n0 x 192.168.1.8 WPAD *\nduid 00:01\n0 7 fd00::5 laptop 00:02";
        let leases = Leases::parse(text, Some(Name::literal("lan")));
        let kinds = |name, now| -> Vec<_> {
            leases
                .records(&Name::literal(name), || now)
                .map(|record| record.kind.to_string())
                .collect()
        };
        assert_eq!([kinds("laptop", 99), kinds("laptop.lan", 99)], [["A", "AAAA"]; 2]);
        assert_eq!(kinds("laptop", 100), ["AAAA"]);
        let pointer = leases.records(&Name::literal("5.1.168.192.in-addr.arpa"), || 0).next();
        assert_eq!(pointer.unwrap().target(), Some(Name::literal("laptop.lan")));
        assert_eq!(leases.names().count(), 4);
    }
}
