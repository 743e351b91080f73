//! Hosts files, held compactly enough for block lists of a million names.

use std::{
    collections::BTreeSet,
    fmt,
    net::{IpAddr, Ipv4Addr},
    path::PathBuf,
    sync::LazyLock,
};

use siphasher::sip128::SipHasher13;

use super::sources::{ListError, ListFault, ListKind, ListReader, Remarks, Sources};
use crate::{
    input::{printable, printable_path},
    wire::{Name, Record, RecordType},
};

const KIND: ListKind = ListKind { name: "hosts file", max_bytes: 128 << 20 };
const MAX_NAMES: usize = 2_000_000;
/// So many still fit in a message.
const MAX_ADDRESSES_OF_A_NAME: usize = 1000;
/// Beyond this, a name in a local zone that has only names below it is denied.
const MAX_ANCESTORS: usize = 20_000;
const MAX_WARNINGS: usize = 20;
/// Short, so that clients soon see a change.
pub const HOSTS_TTL: u32 = 10;

/// Stands for a name, in a third of its usual length. With a secret key, no two names share one.
type NameDigest = [u8; 16];

/// A name, and the offset of one of its addresses.
#[derive(Clone, Copy)]
struct AddressEntry {
    name: NameDigest,
    address: u32,
}

/// The offsets of an address and of its name.
#[derive(Clone, Copy)]
struct PointerEntry {
    address: u32,
    name: u32,
}

/// The names and addresses of all hosts files.
#[derive(Default)]
pub struct Hosts {
    pub(super) sources: Sources,
    /// Each name without a dot is in this domain too.
    domain: Option<Name>,
    has_wildcards: bool,
    /// The names above those of real hosts.
    ancestors: BTreeSet<Name>,
    /// Addresses, and the names that they point to, each behind its length.
    bytes: Vec<u8>,
    by_name: Vec<AddressEntry>,
    /// The first name of each address.
    by_address: Vec<PointerEntry>,
}

impl fmt::Debug for Hosts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Hosts({} names)", self.by_name.len())
    }
}

/// The words of one file that are not understood.
#[derive(Default)]
struct Skipped {
    count: usize,
    warnings: Vec<String>,
}

impl Skipped {
    fn add(&mut self, origin: &str, line: usize, word: &str, expected: &str) {
        self.count += 1;
        if self.count <= MAX_WARNINGS {
            let word = printable(word);
            self.warnings.push(format!(
                "{origin}, line {line}: skipped \"{word}\", which is not {expected}"
            ));
        }
    }
}

fn field(bytes: &[u8], at: u32) -> &[u8] {
    let at = at as usize;
    &bytes[at + 1..=at + usize::from(bytes[at])]
}

fn digest(name: &Name) -> NameDigest {
    static KEY: LazyLock<[u8; 16]> = LazyLock::new(rand::random);
    SipHasher13::new_with_key(&KEY).hash(name.wire()).as_bytes()
}

fn octets(address: IpAddr) -> Vec<u8> {
    Record::for_address(Name::root(), 0, address).data
}

impl Hosts {
    /// Bad lines are skipped, with a warning for the first few.
    pub fn read(
        paths: &[PathBuf],
        domain: Option<Name>,
        remarks: &mut Remarks,
    ) -> Result<Self, ListError> {
        let mut hosts = Self { sources: Sources::now(paths), domain, ..Self::default() };
        let mut reader = ListReader::new(KIND);
        for path in paths {
            let (origin, known, mut skipped) =
                (printable_path(path), hosts.len(), Skipped::default());
            reader.read(path, |number, line| {
                hosts.add_line(line, |word, expected| skipped.add(&origin, number, word, expected));
                let too_many = ListFault::TooMany(MAX_NAMES, "names for all hosts files");
                (hosts.len() <= MAX_NAMES).then_some(()).ok_or(too_many)
            })?;
            remarks.warnings.extend(skipped.warnings);
            if skipped.count > MAX_WARNINGS {
                remarks
                    .warnings
                    .push(format!("{origin}: skipped {} more", skipped.count - MAX_WARNINGS));
            }
            if skipped.count > 0 && hosts.len() == known {
                remarks.objections.push(format!(
                    "no line of the hosts file {origin} is understood; write an address and its names, as in \
                     \"192.168.1.5 nas.lan\", or give a list of names to block to --block"
                ));
            }
        }
        Ok(hosts.indexed())
    }

    pub fn read_again(&self, remarks: &mut Remarks) -> Result<Self, ListError> {
        Self::read(&self.sources.paths, self.domain.clone(), remarks)
    }

    #[cfg(any(test, fuzzing))]
    pub fn parse(text: &[u8]) -> (Self, Vec<String>) {
        let (mut hosts, mut skipped) = (Self::default(), Skipped::default());
        let _ = crate::input::for_each_line(text, |number, line| {
            hosts.add_line(line, |word, expected| skipped.add("hosts", number, word, expected));
            Ok::<_, ListFault>(())
        });
        (hosts.indexed(), skipped.warnings)
    }

    fn add_line(&mut self, line: &str, mut skip: impl FnMut(&str, &str)) {
        let content = line.split(['#', ';']).next().unwrap_or_default();
        let mut words =
            content.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty());
        let Some(first) = words.next() else { return };
        let ip = match first.split_once('%').map_or(first, |(ip, _)| ip).parse::<IpAddr>() {
            Ok(ip) if !first.contains('%') => ip,
            // macOS lists one for localhost.
            Ok(_) if words.clone().eq(["localhost"]) => return,
            Ok(_) => return skip(first, "an address that DNS can give, since it names a link"),
            Err(_) => {
                return skip(first, "an address; write the address first, and then its names");
            }
        };
        if words.clone().next().is_none() {
            return skip(first, "followed by a name; write the address first, and then its names");
        }
        let mut address = self.by_name.last().map(|entry| entry.address);
        address = address.filter(|&at| field(&self.bytes, at) == octets(ip));
        // Block lists give every name this address.
        let has_pointer =
            self.by_address.last().is_some_and(|entry| Some(entry.address) == address);
        let mut needs_pointer = !has_pointer && !ip.is_unspecified();
        for word in words {
            // Block lists begin with the line "0.0.0.0 0.0.0.0".
            if word != first && word.parse::<Ipv4Addr>().is_ok() {
                skip(word, "a host name; give each address a line of its own");
                continue;
            }
            let Some(name) = word.parse::<Name>().ok().filter(|name| !name.is_root()) else {
                skip(word, "a host name");
                continue;
            };
            if name.has_stray_asterisk()
                || name.wildcard_parent().is_some_and(|parent| parent.is_root())
            {
                skip(word, "a host name; write a wildcard as *.home.lan");
                continue;
            }
            let address = *address.get_or_insert_with(|| self.push(&octets(ip)));
            let domain =
                self.domain.as_ref().filter(|_| name.label_count() == 1 && !ip.is_loopback());
            let in_domain = domain.and_then(|domain| name.rebased(&Name::root(), domain));
            for name in in_domain.into_iter().chain([name]) {
                self.by_name.push(AddressEntry { name: digest(&name), address });
                self.add_ancestors(&name, ip);
                if name.wildcard_parent().is_some() {
                    self.has_wildcards = true;
                } else if std::mem::take(&mut needs_pointer) {
                    let name = self.push(name.wire());
                    self.by_address.push(PointerEntry { address, name });
                    if self.ancestors.len() < MAX_ANCESTORS {
                        self.add_ancestors(&Name::reverse(ip), ip);
                    }
                }
            }
        }
    }

    fn add_ancestors(&mut self, name: &Name, address: IpAddr) {
        if !address.is_unspecified()
            && !address.is_loopback()
            && self.ancestors.len() < MAX_ANCESTORS
        {
            name.add_ancestors_to(&mut self.ancestors);
        }
    }

    fn push(&mut self, field: &[u8]) -> u32 {
        let at = self.bytes.len() as u32;
        self.bytes.push(field.len() as u8);
        self.bytes.extend(field);
        at
    }

    fn indexed(mut self) -> Self {
        let field = |at| field(&self.bytes, at);
        self.by_name.sort_unstable_by_key(|entry| (entry.name, field(entry.address)));
        self.by_name.dedup_by_key(|entry| (entry.name, field(entry.address)));
        self.by_address.sort_unstable_by_key(|entry| (field(entry.address), entry.name));
        self.by_address.dedup_by_key(|entry| field(entry.address));
        self
    }

    pub fn len(&self) -> usize {
        self.by_name.len()
    }

    pub fn is_empty(&self) -> bool {
        self.by_name.is_empty()
    }

    fn addresses_of(&self, name: &Name) -> impl Iterator<Item = &[u8]> {
        let name = digest(name);
        let first = self.by_name.partition_point(|entry| entry.name < name);
        let own = self.by_name[first..].iter().take_while(move |entry| entry.name == name);
        own.take(MAX_ADDRESSES_OF_A_NAME).map(|entry| field(&self.bytes, entry.address))
    }

    fn name_at(&self, reverse: &Name) -> Option<&[u8]> {
        let address =
            octets(reverse.wire().ends_with(b"\x04arpa\0").then(|| reverse.reversed_address())??);
        let found = self
            .by_address
            .binary_search_by_key(&address.as_slice(), |entry| field(&self.bytes, entry.address));
        Some(field(&self.bytes, self.by_address[found.ok()?].name))
    }

    pub fn lists(&self, name: &Name) -> bool {
        self.addresses_of(name).next().is_some() || self.name_at(name).is_some()
    }

    pub fn has_wildcards(&self) -> bool {
        self.has_wildcards
    }

    pub fn has_names_below(&self, name: &Name) -> bool {
        self.ancestors.contains(name)
    }

    pub fn records(&self, name: &Name) -> Vec<Record> {
        if self.is_empty() {
            return Vec::new();
        }
        let typed =
            |address: &[u8]| if address.len() == 4 { RecordType::A } else { RecordType::AAAA };
        let addresses = self.addresses_of(name).map(|address| (typed(address), address));
        let all = addresses.chain(self.name_at(name).map(|target| (RecordType::PTR, target)));
        all.map(|(kind, data)| Record::new(name.clone(), kind, HOSTS_TTL, data)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::testing::question;

    #[test]
    fn names_have_their_addresses_and_an_address_its_first_name() {
        let text = "# mine\n192.0.2.1\tNAS.lan. nas # storage\n192.0.2.2 nas.lan\n2001:db8::1 nas\n\
                    192.0.2.1 later nas.lan\n0.0.0.0 ads.test\nfe80::1%lo0 localhost\nnas 192.0.2.9\n192.0.2.3 a..b b\u{1b} bücher\n\
                    fe80::1%eth0 router\n192.0.2.1 192.0.2.6 nas";
        let (hosts, warnings) = Hosts::parse(text.as_bytes());
        let data = |text: &str| {
            let shown = |r: &Record| {
                r.address().map_or_else(|| r.target().unwrap().to_string(), |ip| ip.to_string())
            };
            let question = question(text);
            let records = Some(hosts.records(&question.name)).filter(|all| !all.is_empty())?;
            let wanted = records.iter().filter(|record| record.kind == question.kind);
            Some(wanted.map(shown).collect::<Vec<_>>().join(" "))
        };
        for (text, expected) in [
            ("nas.lan/A", Some("192.0.2.1 192.0.2.2")),
            ("nas/AAAA", Some("2001:db8::1")),
            ("nas.lan/AAAA", Some("")),
            ("ads.test/HTTPS", Some("")),
            ("xn--bcher-kva/A", Some("192.0.2.3")),
            ("1.2.0.192.in-addr.arpa/PTR", Some("nas.lan")),
            (
                &format!("{}/PTR", Name::reverse("2001:db8::1".parse::<IpAddr>().unwrap())),
                Some("nas"),
            ),
            ("01.2.0.192.in-addr.arpa/PTR", None),
            ("0.0.0.0.in-addr.arpa/PTR", None),
            ("x.nas.lan/A", None),
            ("localhost/AAAA", None),
        ] {
            assert_eq!(data(text).as_deref(), expected, "{text}");
        }
        assert_eq!(warnings.len(), 5);
        assert!(
            warnings[0].starts_with("hosts, line 8: skipped \"nas\"")
                && warnings[2].contains("b\\u{1b}")
        );
    }
}
