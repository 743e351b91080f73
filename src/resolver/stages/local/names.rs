//! Decides which names are local, and what they have.

use std::{collections::BTreeSet, sync::Arc};

use super::{
    records::{LocalRecords, answer_from},
    special_use,
};
use crate::{
    net::sys,
    resolver::lists::{HOSTS_TTL, Hosts, Leases, Lists},
    wire::{ChainEnd, Class, Flags, Name, Question, Rcode, Record, RecordType, Response, Sections},
};

/// A longer chain of local aliases goes down the stack, which ends any loop.
const MAX_ALIASES: usize = 8;
const ADDRESS_TYPES: [RecordType; 2] = [RecordType::A, RecordType::AAAA];

/// All that the config says of local names, but for its files.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LocalSettings {
    pub records: LocalRecords,
    /// Their names are answered here or not at all.
    pub zones: BTreeSet<Name>,
    /// Those of RFC 6303 that are empty here, unless another setting covers them.
    pub locally_served: BTreeSet<Name>,
    /// Those that are forwarded, stub or transparent, so that no local zone above them holds.
    pub resolved: BTreeSet<Name>,
    /// A type that a local name in these lacks is resolved as usual.
    pub type_transparent: Vec<Name>,
    /// Whether the address of a name without a dot is never asked upstream.
    pub keeps_single_labels: bool,
}

/// The local records and zones, the hosts and lease files, and the special-use names.
#[derive(Clone)]
pub struct LocalNames {
    settings: Arc<LocalSettings>,
    hosts: Arc<Hosts>,
    leases: Arc<Leases>,
    /// The names above those of the settings and the leases, which exist for their sake (RFC 8020).
    ancestors: Arc<BTreeSet<Name>>,
    has_wildcards: bool,
    /// Then only the special-use names are local.
    is_unused: bool,
}

impl LocalNames {
    pub fn new(settings: &Arc<LocalSettings>, lists: &Lists) -> Self {
        let LocalSettings { records, resolved, .. } = &**settings;
        let names = records.owners().chain(resolved).chain(lists.leases.names());
        let mut ancestors = BTreeSet::new();
        names.for_each(|name| name.add_ancestors_to(&mut ancestors));
        Self {
            settings: Arc::clone(settings),
            hosts: Arc::clone(&lists.hosts),
            leases: Arc::clone(&lists.leases),
            ancestors: Arc::new(ancestors),
            is_unused: **settings == LocalSettings::default()
                && lists.hosts.is_empty()
                && !lists.leases.is_in_use(),
            has_wildcards: lists.hosts.has_wildcards()
                || records.owners().any(|owner| owner.wildcard_parent().is_some()),
        }
    }

    pub fn is_like(&self, other: &Self) -> bool {
        self.settings == other.settings
            && (Arc::ptr_eq(&self.hosts, &other.hosts)
                || self.hosts.is_empty() && other.hosts.is_empty())
            && (Arc::ptr_eq(&self.leases, &other.leases)
                || !self.leases.is_in_use() && !other.leases.is_in_use())
    }

    pub fn has_only_hosts(&self) -> bool {
        let LocalSettings { records, zones, type_transparent, .. } = &*self.settings;
        records.is_empty()
            && zones.is_empty()
            && type_transparent.is_empty()
            && !self.leases.is_in_use()
    }

    /// An alias that leads outside is left dangling.
    pub fn answer(&self, question: &Question) -> Option<Response> {
        let mut chain = self.step(question)?;
        for _ in 0..MAX_ALIASES {
            let ChainEnd::Dangling(target) = &chain.ending else { break };
            let Some(rest) = self.step(&Question { name: target.clone(), ..*question }) else {
                break;
            };
            chain = chain.followed_by(rest);
        }
        Some(match question.class {
            Class::IN => Response { authoritative: true, ..chain },
            _ => Response { rcode: chain.rcode, ..Response::default() },
        })
    }

    /// Whether it has local records, of any type.
    pub fn holds(&self, name: &Name) -> bool {
        !self.records_at(name).is_empty() || self.records_from_above(name).is_some()
    }

    /// Whether any answer for it is given or changed here.
    pub fn bears_on(&self, name: &Name) -> bool {
        self.holds(name) || self.step(&Question::new(name.clone(), RecordType::A)).is_some()
    }

    /// Whether what an upstream says of an alias's target must give way. To a hosts file alone it need not.
    pub fn overrides(&self, question: &Question) -> bool {
        let name = &question.name;
        let is_only_in_hosts =
            || self.hosts.lists(name) && self.settings.records.of(name.wire()).is_empty();
        self.step(question).is_some()
            && (self.zone_of(name).is_some() || self.holds(name) && !is_only_in_hosts())
    }

    /// Of each type, those of the first source that has any.
    fn records_at(&self, name: &Name) -> Vec<Record> {
        let mut records = self.settings.records.of(name.wire()).to_vec();
        let add = |records: &mut Vec<Record>, mut more: Vec<Record>| {
            more.retain(|new| {
                records.iter().all(|known| ![new.kind, RecordType::CNAME].contains(&known.kind))
            });
            records.extend(more);
        };
        add(&mut records, self.hosts.records(name));
        // A DHCP client must not get a configured host's traffic over the other IP version.
        if !records.iter().any(|record| ADDRESS_TYPES.contains(&record.kind)) {
            add(&mut records, self.leases.records(name, sys::unix_time).collect());
        }
        records
    }

    /// Those of the closest wildcard or DNAME, unless a zone begins on the way there.
    fn records_from_above(&self, name: &Name) -> Option<Vec<Record>> {
        let LocalSettings { records, zones, resolved, .. } = &*self.settings;
        if records.is_empty() && !self.has_wildcards {
            return None;
        }
        let begins_zone = |suffix: &[u8]| zones.contains(suffix) || resolved.contains(suffix);
        let steps = name
            .suffixes()
            .zip(name.suffixes().skip(1))
            .take_while(|(child, _)| !begins_zone(child));
        steps.into_iter().find_map(|(_, parent)| {
            if let Some(dname) = records.first(parent, RecordType::DNAME) {
                return Some(vec![dname.clone()]);
            }
            let wildcard =
                self.has_wildcards.then(|| Name::read(&[b"\x01*", parent].concat(), 0))?.ok()?;
            let expanded = |record| Record { owner: name.clone(), ..record };
            let found: Vec<_> = self.records_at(&wildcard).into_iter().map(expanded).collect();
            Some(found).filter(|found| !found.is_empty())
        })
    }

    /// That the root is transparent says nothing of any one name.
    fn is_resolved(&self, name: &Name) -> bool {
        name.suffixes().any(|suffix| suffix.len() > 1 && self.settings.resolved.contains(suffix))
    }

    /// The closest local zone, and the TTL of its denials.
    fn zone_of(&self, name: &Name) -> Option<(&Name, u32)> {
        let LocalSettings { zones, locally_served, resolved, .. } = &*self.settings;
        if zones.is_empty() && (locally_served.is_empty() || !name.wire().ends_with(b"\x04arpa\0"))
        {
            return None;
        }
        match name.suffixes().find(|suffix| zones.contains(*suffix) || resolved.contains(*suffix)) {
            Some(closest) => Some((zones.get(closest)?, HOSTS_TTL)),
            None => {
                // An address may be leased at any moment.
                let ttl = if self.leases.is_in_use() { HOSTS_TTL } else { special_use::TTL };
                Some((name.suffixes().find_map(|suffix| locally_served.get(suffix))?, ttl))
            }
        }
    }

    /// The zone's SOA and NS records, made as in RFC 6303 section 3 where none are given.
    fn apex_records(&self, (zone, ttl): (&Name, u32)) -> [Record; 2] {
        let given = |kind| self.settings.records.first(zone.wire(), kind).cloned();
        let timers = [1, 3600, 1200, 604_800, ttl].map(u32::to_be_bytes);
        let soa =
            [zone.wire(), Name::literal("nobody.invalid").wire(), timers.as_flattened()].concat();
        [(RecordType::SOA, soa), (RecordType::NS, zone.wire().into())].map(|(kind, data)| {
            given(kind).unwrap_or_else(|| Record::new(zone.clone(), kind, ttl, data))
        })
    }

    fn keeps_single_label(&self, Question { name, kind, .. }: &Question) -> bool {
        self.settings.keeps_single_labels
            && ADDRESS_TYPES.contains(kind)
            && name.label_count() == 1
            && !self.is_resolved(name)
    }

    /// Whether a type that this local name lacks is asked upstream.
    fn is_type_transparent(&self, question: &Question) -> bool {
        let Question { name, kind, .. } = question;
        // A DHCP client may call itself `com`, and must not hide that zone's keys.
        let is_bare_lease = || {
            name.label_count() == 1
                && !ADDRESS_TYPES.contains(kind)
                && self.leases.records(name, sys::unix_time).next().is_some()
        };
        (self.settings.type_transparent.iter().any(|zone| name.is_within(zone)) || is_bare_lease())
            && !self.keeps_single_label(question)
    }

    fn step(&self, question: &Question) -> Option<Response> {
        if self.is_unused {
            return special_use::answer(question);
        }
        let Question { name, kind, .. } = question;
        let special = special_use::answer(question).filter(|_| !self.is_resolved(name));
        // Hosts files often list `localhost` for IPv4 alone.
        if special.is_some()
            && special_use::is_localhost(name)
            && self.settings.records.of(name.wire()).is_empty()
        {
            return special;
        }
        // A zone's DS records belong to the zone above it.
        let above = || {
            name.parent()
                .filter(|_| *kind == RecordType::DS)
                .and_then(|parent| self.zone_of(&parent))
        };
        let (zone, mut records) = (self.zone_of(name).or_else(above), self.records_at(name));
        if records.is_empty() {
            records = self.records_from_above(name).unwrap_or_default();
        }
        match (records.first(), zone) {
            (Some(dname), _) if dname.owner != *name => {
                let sections =
                    Sections { flags: Flags::AA, answer: records, ..Sections::default() };
                Some(Response::from_sections(question, sections))
            }
            (None, _) if special.is_some() => special,
            // A validator needs the parent's proof that the zone is unsigned (RFC 8375 section 4).
            (_, Some((apex, _)))
                if apex == name
                    && *kind == RecordType::DS
                    && !self.settings.zones.contains(apex) =>
            {
                None
            }
            (_, Some(zone)) => Some(self.answer_in_zone(question, zone, records)),
            (Some(_), None) => Some(answer_from(question, records)).filter(|response| {
                !response.answer.is_empty() || !self.is_type_transparent(question)
            }),
            (None, None) if !self.keeps_single_label(question) => None,
            (None, None) if self.has_names_below(name) => Some(answer_from(question, records)),
            (None, None) => Some(Response::name_error()),
        }
    }

    fn has_names_below(&self, name: &Name) -> bool {
        self.ancestors.contains(name)
            || self.settings.resolved.contains(name)
            || self.hosts.has_names_below(name)
    }

    fn answer_in_zone(
        &self,
        question: &Question,
        zone: (&Name, u32),
        mut records: Vec<Record>,
    ) -> Response {
        // A configured zone with nothing in it is a way to deny its very name.
        let is_empty = records.is_empty()
            && self.settings.zones.contains(zone.0)
            && !self.has_names_below(zone.0)
            && !self.holds(zone.0);
        if is_empty {
            return Response::name_error();
        }
        let apex = self.apex_records(zone);
        if *zone.0 == question.name {
            let missing: Vec<_> =
                apex.iter().filter(|record| !records.contains(record)).cloned().collect();
            records.extend(missing);
        }
        let exists = !records.is_empty() || self.has_names_below(&question.name);
        let rcode = if exists { Rcode::NOERROR } else { Rcode::NXDOMAIN };
        let [soa, _] = apex;
        let denial = Sections { rcode, authority: vec![soa], ..Sections::default() };
        Some(answer_from(question, records))
            .filter(|response| !response.answer.is_empty())
            .unwrap_or_else(|| Response::from_sections(question, denial))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{input::RecordText, lookup::locally_served_zones, wire::testing::question};

    fn names(list: &'static str) -> BTreeSet<Name> {
        list.split(' ').map(Name::literal).collect()
    }

    fn check(settings: LocalSettings, cases: &[(&str, &str)]) {
        let lists = Lists {
            hosts: Arc::new(Hosts::parse(b"10.0.0.1 h.deep.lan\n10.0.0.2 *.wild.test").0),
            leases: Arc::new(Leases::parse(
                "0 x 10.1.0.3 com *\n0 x fd00::6 gw *",
                Some(Name::literal("lan")),
            )),
            ..Lists::default()
        };
        let local = LocalNames::new(&Arc::new(settings), &lists);
        for (text, expected) in cases {
            let said = local.answer(&question(text)).map_or("upstream".into(), |response| {
                let kinds = response.answer.iter().map(|record| format!(" {}", record.kind));
                let dots = matches!(response.ending, ChainEnd::Dangling(_)).then(|| " ...".into());
                [response.rcode.to_string()]
                    .into_iter()
                    .chain(kinds)
                    .chain(dots)
                    .collect::<String>()
            });
            assert_eq!(said, *expected, "{text}");
        }
    }

    fn records(lines: &str) -> LocalRecords {
        LocalRecords::new(lines.lines().map(|line| line.parse::<RecordText>().unwrap().0)).unwrap()
    }

    #[test]
    fn records_wildcards_and_aliases_are_answered() {
        let records = records(
            "a.test A 10.0.0.4\n*.a.test TXT w\nx.a.test MX 1 m\nin.test CNAME a.test\nout.test CNAME b.test\n\
             old.test DNAME wild.test\nloop.test CNAME loop.test\nt.other A 10.0.0.5",
        );
        let type_transparent = vec![Name::literal("other")];
        let settings = LocalSettings {
            records,
            resolved: names("vpn.a.test"),
            type_transparent,
            ..Default::default()
        };
        check(
            settings,
            &[
                ("a.test/A", "NOERROR A"),
                ("a.test/TXT", "NOERROR"),
                ("y.x.a.test/TXT", "NOERROR TXT"),
                ("x.a.test/TXT", "NOERROR"),
                ("y.vpn.a.test/TXT", "upstream"),
                ("in.test/A", "NOERROR CNAME A"),
                ("in.test/CNAME", "NOERROR CNAME"),
                ("out.test/A", "NOERROR CNAME ..."),
                ("x.old.test/A", "NOERROR DNAME CNAME A"),
                ("loop.test/A", &format!("NOERROR{} ...", " CNAME".repeat(9))),
                ("wild.test/A", "upstream"),
                ("t.other/MX", "upstream"),
                ("com/A", "NOERROR A"),
                ("com/DS", "upstream"),
            ],
        );
    }

    #[test]
    fn nothing_in_a_local_zone_goes_upstream_and_what_has_names_below_it_exists() {
        let settings = LocalSettings {
            records: records("r.sub.lan A 10.0.0.4\ngw.lan A 10.0.0.7"),
            zones: names("lan ads.test x.ads.test"),
            locally_served: locally_served_zones().collect(),
            resolved: names("x.vpn.lan 9.10.in-addr.arpa"),
            keeps_single_labels: true,
            ..Default::default()
        };
        check(
            settings,
            &[
                ("no.lan/A", "NXDOMAIN"),
                ("ads.test/A", "NXDOMAIN"),
                ("gw.lan/AAAA", "NOERROR"),
                ("lan/SOA", "NOERROR SOA"),
                ("lan/DS", "NOERROR"),
                ("sub.lan/A", "NOERROR"),
                ("deep.lan/A", "NOERROR"),
                ("vpn.lan/A", "NOERROR"),
                ("com.lan/MX", "NOERROR"),
                ("a.x.vpn.lan/A", "upstream"),
                ("x.vpn.lan/DS", "NOERROR"),
                ("1.0.0.10.in-addr.arpa/PTR", "NOERROR PTR"),
                ("0.0.10.in-addr.arpa/PTR", "NOERROR"),
                ("7.0.0.10.in-addr.arpa/PTR", "NXDOMAIN"),
                ("7.0.9.10.in-addr.arpa/PTR", "upstream"),
                ("1.0.64.100.in-addr.arpa/PTR", "NXDOMAIN"),
                ("1.0.0.127.in-addr.arpa/PTR", "NOERROR PTR"),
                ("home.arpa/NS", "NOERROR NS"),
                ("home.arpa/DS", "upstream"),
                ("printer/A", "NXDOMAIN"),
                ("org/NS", "upstream"),
            ],
        );
    }
}
