//! Unbound's local zones and local data.

use std::{collections::BTreeMap, net::IpAddr};

use super::syntax::Config;
use crate::{
    import::draft::{Draft, Outcome, changed, spelled},
    input::split_record,
    lookup::locally_served_zones,
    wire::{Name, RecordType},
};

const DEFAULT_TTL: u32 = 3600;

/// How names outside all zones are resolved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Forwarder,
    Recursive,
}

/// The type of each local zone that is configured.
pub struct LocalZones {
    types: BTreeMap<Name, String>,
    /// Those that Unbound has without being told.
    defaults: Vec<Name>,
}

fn resolves(kind: &str) -> bool {
    kind.ends_with("transparent") || ["nodefault", "inform", "noview"].contains(&kind)
}

impl LocalZones {
    pub fn new(config: &Config<'_>) -> Self {
        let zones = config
            .all("local-zone")
            .filter_map(|zone| Some((zone.value(0).parse().ok()?, zone.value(1).to_owned())));
        let lan = locally_served_zones().filter(|_| !config.is("unblock-lan-zones", "yes"));
        let defaults =
            lan.chain(["test", "invalid", "onion", "localhost", "home.arpa"].map(Name::literal));
        let defaults: Vec<_> = defaults.collect();
        let zones = zones
            .filter(|(zone, kind): &(Name, String)| kind != "nodefault" || defaults.contains(zone));
        Self { types: zones.collect(), defaults }
    }

    /// The closest zone, and its type unless it is one of the defaults.
    fn closest(&self, name: &Name) -> Option<(&Name, Option<&str>)> {
        name.suffixes().find_map(|suffix| match self.types.get_key_value(suffix) {
            Some((zone, kind)) => Some((zone, Some(kind.as_str()))),
            None => Some((self.defaults.iter().find(|zone| zone.wire() == suffix)?, None)),
        })
    }

    /// Unbound looks at its local zones before any forwarded or stub zone.
    pub fn hides(&self, zone: &Name) -> bool {
        let is_opened_below =
            self.types.iter().any(|(other, kind)| other.is_below(zone) && resolves(kind));
        !is_opened_below
            && self.closest(zone).is_some_and(|(_, kind)| kind.is_some_and(|kind| !resolves(kind)))
    }

    pub fn hides_a_part_of(&self, zone: &Name) -> bool {
        let is_local =
            |name: &Name| self.closest(name).is_some_and(|(_, kind)| !kind.is_some_and(resolves));
        !zone.is_root()
            && (is_local(zone)
                || self.defaults.iter().any(|other| other.is_below(zone) && is_local(other)))
    }

    fn would_be_local(&self, zone: &Name) -> bool {
        let above = zone.parent().and_then(|parent| self.closest(&parent));
        self.defaults.contains(zone) && *zone != Name::literal("test")
            || above.is_some_and(|(_, kind)| !kind.is_some_and(resolves))
    }

    pub fn convert(&self, config: &Config<'_>, role: Role, draft: &mut Draft) {
        let home = config.is("unblock-lan-zones", "yes").then_some("home.arpa");
        for zone in ["test"].into_iter().chain(home).map(Name::literal) {
            let is_sent_on = config.clauses.iter().any(|clause| {
                clause.last("name").and_then(|name| name.parse().ok()).as_ref() == Some(&zone)
            });
            if !self.types.contains_key(&zone) && !is_sent_on {
                draft
                    .because(format!("Unbound answers for {zone}. itself."))
                    .add("local-zone", zone);
            }
        }
        for statement in config.claim("unblock-lan-zones") {
            draft.take(statement, |draft| {
                Some(draft.set("locally-served-zones", statement.value(0) != "yes"))
            });
        }
        if role == Role::Forwarder && !draft.has("locally-served-zones") {
            draft
                .because("Unbound answers the private reverse zones itself, even when it forwards.")
                .set("locally-served-zones", true);
        }
        for statement in config.claim("local-zone") {
            draft.take(statement, |draft| {
                let (zone, kind) = (statement.value(0).parse().ok()?, statement.value(1));
                match resolves(kind)
                    && kind != "nodefault"
                    && draft.unblock(&config.block_lists, &zone)
                {
                    true => self.zone(&zone, kind, draft).map(|_| Outcome::Carried),
                    false => self.zone(&zone, kind, draft),
                }
            });
        }
        for statement in config.claim("local-data") {
            draft.take(statement, |draft| {
                let (owner, rest) = statement.value(0).trim().split_once(char::is_whitespace)?;
                let (ttl, kind, data) = split_record(rest).ok()?;
                self.record(owner, ttl, kind, data, draft)
            });
        }
        for statement in config.all("local-zone").filter(|zone| zone.value(1).ends_with("redirect"))
        {
            if statement.value(0).parse().is_ok_and(|zone| !draft.has_records_at(&zone)) {
                let how = "it has no data, so dnsfit gives NXDOMAIN where Unbound gives no data";
                draft.report(statement, changed(how));
            }
        }
        for statement in config.claim("local-data-ptr") {
            draft.take(statement, |draft| {
                let words: Vec<_> = statement.value(0).split_whitespace().collect();
                let (address, target) =
                    (words.first()?.parse::<IpAddr>().ok()?, words.get(1..)?.last()?);
                let ttl = words.get(1).and_then(|ttl| ttl.parse().ok());
                self.record(
                    &Name::reverse(address).to_string(),
                    ttl,
                    RecordType::PTR,
                    target,
                    draft,
                )
            });
        }
    }

    fn zone(&self, zone: &Name, kind: &str, draft: &mut Draft) -> Option<Outcome> {
        if kind == "nodefault" && !self.defaults.contains(zone) {
            return Some(Outcome::Needless(
                "nodefault does nothing unless it names a default zone exactly",
            ));
        }
        if resolves(kind) {
            let is_typed = kind == "typetransparent"
                && draft.add_zone("type-transparent-zone", zone).is_some();
            return match self.would_be_local(zone) {
                true => draft.add_zone("transparent-zone", zone),
                false if is_typed => Some(Outcome::Carried),
                false
                    if self
                        .types
                        .iter()
                        .any(|(above, kind)| kind == "typetransparent" && zone.is_below(above)) =>
                {
                    Some(changed(
                        "as in the zone above, dnsfit asks upstream for a type that a local name lacks",
                    ))
                }
                false => Some(Outcome::Needless("dnsfit resolves these names as usual anyway")),
            };
        }
        if kind == "always_null" {
            let name = spelled(zone)?;
            for owner in [wildcard(&name), name] {
                for address in ["0.0.0.0", "::"] {
                    draft.add_address(&owner, DEFAULT_TTL, address.parse().ok()?);
                }
            }
        }
        draft.add_zone("local-zone", zone)?;
        Some(match kind {
            "static" | "always_nxdomain" | "always_null" | "redirect" | "inform_redirect" => {
                Outcome::Carried
            }
            _ => changed(
                "dnsfit denies these names with NXDOMAIN, where Unbound refuses, drops or gives no data",
            ),
        })
    }

    fn record(
        &self,
        owner: &str,
        ttl: Option<u32>,
        kind: RecordType,
        data: &str,
        draft: &mut Draft,
    ) -> Option<Outcome> {
        let (name, ttl) = (owner.parse::<Name>().ok()?, ttl.unwrap_or(DEFAULT_TTL));
        let is_loopback = data.trim().parse().is_ok_and(|address: IpAddr| address.is_loopback());
        match self.closest(&name) {
            _ if name == Name::literal("localhost") && is_loopback => {
                return Some(Outcome::Needless("dnsfit answers for localhost anyway"));
            }
            Some((_, Some(kind))) if kind.starts_with("always_") => {
                return Some(Outcome::Needless(
                    "Unbound ignores local data in a zone of this type",
                ));
            }
            Some((zone, Some(zone_kind))) if zone_kind.ends_with("redirect") && *zone == name => {
                draft.add_record(&wildcard(owner), ttl, kind, data);
            }
            _ => {}
        }
        match draft.add_record(owner, ttl, kind, data)? {
            Outcome::Carried if name.wildcard_parent().is_some() => Some(changed(
                "dnsfit takes this for a wildcard, and Unbound for a name with a * in it",
            )),
            outcome => Some(outcome),
        }
    }
}

fn wildcard(parent: &str) -> String {
    format!("*.{}", parent.trim_start_matches('.'))
}
