//! Hosts files, held compactly enough for block lists of a million names.

use std::{
    fmt,
    fs::{self, File},
    io::{self, Read},
    net::IpAddr,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use siphasher::sip128::SipHasher13;

use crate::{
    input::{LinesError, for_each_line, printable, printable_path},
    wire::{Name, Question, Rcode, Record, RecordType, Response},
};

/// For all files together.
const MAX_BYTES: u64 = 128 << 20;
const MAX_NAMES: usize = 2_000_000;
/// So many still fit in a message.
const MAX_ADDRESSES_OF_A_NAME: usize = 1000;
const MAX_WARNINGS: usize = 20;
/// Short, so that clients soon see a change.
const TTL: u32 = 10;

#[derive(Debug, thiserror::Error)]
#[error("cannot read the hosts file {}: {cause}", printable_path(.path))]
pub struct HostsError {
    path: PathBuf,
    cause: HostsFault,
}

#[derive(Debug, thiserror::Error)]
enum HostsFault {
    #[error(transparent)]
    Open(#[from] io::Error),
    #[error(transparent)]
    Lines(#[from] LinesError),
    #[error("it is not a regular file")]
    NotRegular,
    #[error("the limit is {} MiB for all hosts files; use a shorter list", MAX_BYTES >> 20)]
    TooLarge,
    #[error("the limit is {MAX_NAMES} names for all hosts files; use a shorter list")]
    TooManyNames,
}

/// Changes whenever a file is written or replaced. `None` while there is no such file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileStamp(Option<(u64, u64, i64, i64)>);

impl FileStamp {
    pub fn of(path: &Path) -> Self {
        Self(
            fs::metadata(path)
                .ok()
                .map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec())),
        )
    }
}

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
    pub paths: Vec<PathBuf>,
    /// As the files were before they were read.
    pub stamps: Vec<FileStamp>,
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
    /// Bad lines are skipped, and the first few are added to `warnings`.
    pub fn read(paths: &[PathBuf], warnings: &mut Vec<String>) -> Result<Self, HostsError> {
        let stamps = paths.iter().map(|path| FileStamp::of(path)).collect();
        let mut hosts = Self { paths: paths.to_vec(), stamps, ..Self::default() };
        let mut room = MAX_BYTES;
        for path in paths {
            let mut add = || {
                let metadata = fs::metadata(path)?;
                // Opening a pipe would hang.
                metadata.is_file().then_some(()).ok_or(HostsFault::NotRegular)?;
                room = room.checked_sub(metadata.len()).ok_or(HostsFault::TooLarge)?;
                let origin = printable_path(path);
                hosts.add_lines(File::open(path)?.take(MAX_BYTES), &origin, warnings)
            };
            add().map_err(|cause| HostsError { path: path.clone(), cause })?;
        }
        Ok(hosts.indexed())
    }

    #[cfg(any(test, fuzzing))]
    pub fn parse(text: &[u8]) -> (Self, Vec<String>) {
        let (mut hosts, mut warnings) = (Self::default(), Vec::new());
        let _ = hosts.add_lines(text, "hosts", &mut warnings);
        (hosts.indexed(), warnings)
    }

    fn add_lines(
        &mut self,
        source: impl Read,
        origin: &str,
        warnings: &mut Vec<String>,
    ) -> Result<(), HostsFault> {
        let mut skipped = 0;
        for_each_line(source, |number, line| {
            self.add_line(line, |word, expected| {
                skipped += 1;
                if skipped <= MAX_WARNINGS {
                    let word = printable(word);
                    warnings.push(format!(
                        "{origin}, line {number}: skipped \"{word}\", which is not {expected}"
                    ));
                }
            });
            if self.by_name.len() > MAX_NAMES { Err(HostsFault::TooManyNames) } else { Ok(()) }
        })?;
        if skipped > MAX_WARNINGS {
            warnings.push(format!("{origin}: skipped {} more", skipped - MAX_WARNINGS));
        }
        Ok(())
    }

    fn add_line(&mut self, line: &str, mut skip: impl FnMut(&str, &str)) {
        let content = line.split(['#', ';']).next().unwrap_or_default();
        let mut words =
            content.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty());
        let Some(first) = words.next() else { return };
        let ip = match first.split_once('%').map_or(first, |(ip, _)| ip).parse::<IpAddr>() {
            Ok(ip) if !first.contains('%') => ip,
            // An answer cannot name an interface. macOS lists one for localhost.
            Ok(_) => return,
            Err(_) => {
                return skip(first, "an address; write the address first, and then its names");
            }
        };
        let mut address = self.by_name.last().map(|entry| entry.address);
        address = address.filter(|&at| field(&self.bytes, at) == octets(ip));
        for word in words {
            let Some(name) = word.parse::<Name>().ok().filter(|name| !name.is_root()) else {
                skip(word, "a host name");
                continue;
            };
            let is_new = address.is_none();
            let address = *address.get_or_insert_with(|| self.push(&octets(ip)));
            self.by_name.push(AddressEntry { name: digest(&name), address });
            // Block lists give every name this address.
            if is_new && !ip.is_unspecified() {
                let name = self.push(name.wire());
                self.by_address.push(PointerEntry { address, name });
            }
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

    /// `None` for a name that is not listed.
    pub fn answer(&self, Question { name, kind, .. }: &Question) -> Option<Response> {
        if self.is_empty() || !self.lists(name) {
            return None;
        }
        let typed =
            |address: &[u8]| if address.len() == 4 { RecordType::A } else { RecordType::AAAA };
        let addresses = self.addresses_of(name).map(|address| (typed(address), address));
        let all = addresses.chain(self.name_at(name).map(|target| (RecordType::PTR, target)));
        let wanted = all.filter(|(own, _)| [*own, RecordType::ANY].contains(kind));
        let records: Vec<_> =
            wanted.map(|(kind, data)| Record::new(name.clone(), kind, TTL, data)).collect();
        Some(if records.is_empty() {
            Response::denial(Rcode::NOERROR, name, TTL)
        } else {
            Response::data(records)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::testing::question;

    #[test]
    fn names_have_their_addresses_and_an_address_its_first_name() {
        let text = "# mine\n192.0.2.1\tNAS.lan. nas # storage\n192.0.2.2 nas.lan\n2001:db8::1 nas\n\
                    192.0.2.1 later nas.lan\n0.0.0.0 ads.test\nfe80::1%lo0 localhost\nnas 192.0.2.9\n192.0.2.3 a..b b\u{1b} bücher";
        let (hosts, warnings) = Hosts::parse(text.as_bytes());
        let data = |text: &str| {
            let shown = |r: &Record| {
                r.address().map_or_else(|| r.target().unwrap().to_string(), |ip| ip.to_string())
            };
            hosts
                .answer(&question(text))
                .map(|response| response.answer.iter().map(shown).collect::<Vec<_>>().join(" "))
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
        assert_eq!(warnings.len(), 3);
        assert!(
            warnings[0].starts_with("hosts, line 8: skipped \"nas\"")
                && warnings[2].contains("b\\u{1b}")
        );
    }
}
