//! Our config while it is put together, with the reason for each of its lines.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
    fmt::Write,
    net::IpAddr,
    path::Path,
};

use toml::Value;

use super::source::{BlockList, Statement, shown};
use crate::{
    input::{RecordText, printable},
    wire::{Name, RecordType},
};

const COMMENT_WIDTH: usize = 98;

/// What has become of a setting of the original.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    Carried,
    /// With the reason.
    Needless(&'static str),
    /// The user should know this, though answers and access stay as they were.
    Noted(Cow<'static, str>),
    /// Answers or access differ, in this way.
    Changed(Cow<'static, str>),
}

/// The outcome of a value that cannot be read.
pub const MALFORMED: Outcome =
    Outcome::Changed(Cow::Borrowed("left out, since its value is not understood"));

pub fn changed(how: &'static str) -> Outcome {
    Outcome::Changed(how.into())
}

pub fn noted(what: &'static str) -> Outcome {
    Outcome::Noted(what.into())
}

/// Options by what is to be said of them. Names are joined by spaces, and may end in `*`.
pub struct OptionTable(pub &'static [(&'static str, &'static str)]);

impl OptionTable {
    pub fn get(&self, key: &str) -> Option<&'static str> {
        let matches =
            |name: &str| name.strip_suffix('*').map_or(name == key, |stem| key.starts_with(stem));
        self.0
            .iter()
            .find(|(names, _)| names.split_whitespace().any(matches))
            .map(|(_, words)| *words)
    }
}

/// Our config, and what it does not carry over.
pub struct Imported {
    pub config: String,
    /// Each is safe to print, and begins with the place of its line.
    pub reports: Vec<(String, Outcome)>,
}

enum Values {
    One(Value, String),
    /// Each with its reason.
    List(Vec<(String, String)>),
}

/// The keys so far. Each value is put down to the `reason` in force when it is added.
#[derive(Default)]
pub struct Draft {
    reason: String,
    keys: Vec<(&'static str, Values)>,
    outcomes: Vec<(String, Outcome)>,
    /// The types that each owner of records has.
    owners: BTreeMap<Name, Vec<RecordType>>,
}

impl Draft {
    pub fn because(&mut self, reason: impl ToString) -> &mut Self {
        self.reason = reason.to_string();
        self
    }

    /// Converts one statement. `None` means that its value is not understood.
    pub fn take(
        &mut self,
        statement: &Statement,
        convert: impl FnOnce(&mut Self) -> Option<Outcome>,
    ) {
        let outcome = convert(self.because(statement));
        self.report(statement, outcome.unwrap_or(MALFORMED));
    }

    pub fn report(&mut self, subject: impl ToString, outcome: Outcome) {
        if outcome != Outcome::Carried {
            self.outcomes.push((subject.to_string(), outcome));
        }
    }

    pub fn has(&self, key: &str) -> bool {
        self.keys.iter().any(|(known, _)| *known == key)
    }

    fn texts_of(&self, key: &str) -> Vec<&str> {
        match self.keys.iter().find(|(known, _)| *known == key) {
            Some((_, Values::One(value, _))) => value.as_str().into_iter().collect(),
            Some((_, Values::List(items))) => items.iter().map(|(item, _)| item.as_str()).collect(),
            None => Vec::new(),
        }
    }

    pub fn lists(&self, key: &str, text: &str) -> bool {
        self.texts_of(key).contains(&text)
    }

    /// The names that have records, but neither an alias nor an address like this one.
    pub fn owners_without(&self, address: IpAddr) -> Vec<Name> {
        let kinds = [RecordType::CNAME, type_of(address)];
        let lacking =
            self.owners.iter().filter(|(_, own)| !kinds.iter().any(|kind| own.contains(kind)));
        lacking.map(|(owner, _)| owner.clone()).collect()
    }

    pub fn has_records_at(&self, owner: &Name) -> bool {
        self.owners.contains_key(owner)
    }

    /// A later value replaces an earlier one.
    pub fn set(&mut self, key: &'static str, value: impl Into<Value>) -> Outcome {
        self.keys.retain(|(known, _)| *known != key);
        self.keys.push((key, Values::One(value.into(), self.reason.clone())));
        Outcome::Carried
    }

    pub fn add(&mut self, key: &'static str, value: impl ToString) -> Outcome {
        if !self.has(key) {
            self.keys.push((key, Values::List(Vec::new())));
        }
        if let Some((_, Values::List(items))) =
            self.keys.iter_mut().find(|(known, _)| *known == key)
        {
            items.push((value.to_string(), self.reason.clone()));
        }
        Outcome::Carried
    }

    pub fn add_path(&mut self, key: &'static str, path: &Path) -> Outcome {
        self.add(key, path.to_string_lossy())
    }

    /// `None` if the name has a byte that our config cannot spell.
    pub fn add_zone(&mut self, key: &'static str, zone: &Name) -> Option<Outcome> {
        Some(self.add(key, spelled(zone)?))
    }

    pub fn add_record(
        &mut self,
        owner: &str,
        ttl: u32,
        kind: RecordType,
        data: &str,
    ) -> Option<Outcome> {
        let text = format!("{owner} {ttl} {kind} {data}");
        let record = match text.parse() {
            Ok(RecordText(record)) => record,
            Err(error) => return Some(Outcome::Changed(format!("left out: {error}").into())),
        };
        let is_alias = record.kind == RecordType::CNAME;
        match self.owners.get(&record.owner) {
            Some(kinds) if is_alias || kinds.contains(&RecordType::CNAME) => {
                Some(changed("left out, since a name with a CNAME record can have no other"))
            }
            _ => {
                let kinds = self.owners.entry(record.owner).or_default();
                kinds.extend(Some(record.kind).filter(|kind| !kinds.contains(kind)));
                Some(self.add("record", text))
            }
        }
    }

    pub fn add_address(&mut self, owner: &str, ttl: u32, address: IpAddr) -> Option<Outcome> {
        self.add_record(owner, ttl, type_of(address), &address.to_string())
    }

    /// Returns whether the zone is an exception to one of the lists.
    pub fn unblock(&mut self, lists: &[BlockList], zone: &Name) -> bool {
        lists.iter().any(|list| list.rule_for(zone).is_some())
            && self.add_zone("unblock", zone).is_some()
    }

    pub fn add_block_lists(&mut self, lists: &[BlockList]) {
        let domains =
            ["hosts-domain", "leases-domain"].into_iter().flat_map(|key| self.texts_of(key));
        let domains = domains.filter_map(|domain| domain.parse().ok());
        let local: Vec<Name> = domains.chain(self.owners.keys().cloned()).collect();
        for list @ BlockList { path, cause, gives_name_errors, .. } in lists {
            let subject = cause.as_ref().map_or_else(|| shown(path), Statement::to_string);
            self.because(&subject).add_path("block", path);
            // Such a line keeps the other types of our own names here, which a block list does not.
            let zones: BTreeSet<_> = local.iter().filter_map(|name| list.rule_for(name)).collect();
            zones.into_iter().for_each(|zone| drop(self.add_zone("local-zone", zone)));
            if !gives_name_errors {
                let how = format!(
                    "{} is read as a block list, so its names get NXDOMAIN and no other answer",
                    shown(path)
                );
                self.report(subject, Outcome::Changed(how.into()));
            }
        }
    }

    pub fn finish(self, program: &str, original: &Path) -> Imported {
        let mut config = format!(
            "# Made by `dnsfit import` from {program}'s {}.\nversion = 1\n",
            shown(original)
        );
        for (key, values) in &self.keys {
            let _ = match values {
                Values::One(value, reason) => write!(config, "\n# {reason}\n{key} = {value}\n"),
                Values::List(items) => write!(config, "\n{key} = [\n{}]\n", list_lines(items)),
            };
        }
        if !self.has("max-udp-size") {
            config += "\n# dnsfit learns which sizes the path to each server carries. To refuse all fragments:\n#max-udp-size = 1232\n";
        }
        if !self.has("cache.serve-stale") {
            config += "\n# When a lookup fails, dnsfit gives an answer that expired up to a day ago. To fail instead:\n#cache.serve-stale = 0\n";
        }
        let mut groups: Vec<(&Outcome, Vec<&str>)> = Vec::new();
        for (subject, outcome) in &self.outcomes {
            match groups.iter_mut().find(|(known, _)| *known == outcome) {
                Some((_, subjects)) => subjects.push(subject),
                None => groups.push((outcome, vec![subject])),
            }
        }
        groups.sort_by_key(|(outcome, _)| matches!(outcome, Outcome::Needless(_)));
        for (outcome, subjects) in groups {
            let heading = match outcome {
                Outcome::Carried => continue,
                Outcome::Needless(why) => format!("Needless here: {why}."),
                Outcome::Noted(what) => format!("Note: {}.", printable(what)),
                Outcome::Changed(how) => format!("NOT THE SAME: {}.", printable(how)),
            };
            config.push('\n');
            textwrap::wrap(&heading, COMMENT_WIDTH)
                .iter()
                .for_each(|line| _ = writeln!(config, "# {line}"));
            subjects.iter().for_each(|subject| _ = writeln!(config, "#   {subject}"));
        }
        let reports = self
            .outcomes
            .into_iter()
            .filter(|(_, outcome)| !matches!(outcome, Outcome::Needless(_)));
        Imported { config, reports: reports.collect() }
    }
}

fn type_of(address: IpAddr) -> RecordType {
    if address.is_ipv4() { RecordType::A } else { RecordType::AAAA }
}

fn list_lines(items: &[(String, String)]) -> String {
    let mut lines = String::new();
    for run in items.chunk_by(|one, other| one.1 == other.1) {
        let _ = writeln!(lines, "  # {}", run[0].1);
        run.iter().for_each(|(item, _)| _ = writeln!(lines, "  {},", Value::from(item.as_str())));
    }
    lines
}

/// As our config reads it back. `None` if it would be read as something else.
pub fn spelled(zone: &Name) -> Option<String> {
    let text = zone.to_string().replace("\\047", "/");
    let is_address = text.split('/').next().is_some_and(|start| start.parse::<IpAddr>().is_ok());
    (!text.contains(['\\', '*']) && !text.starts_with('/') && !is_address).then_some(text)
}
