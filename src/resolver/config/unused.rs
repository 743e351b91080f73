//! Finds the settings that would do nothing.

use super::{ConfigFile, values::zones_in};
use crate::{resolver::lists::Remarks, wire::Name};

/// Each with whether it is set.
type Keys<'a> = &'a [(&'a str, bool)];

pub fn remark_on(config: &ConfigFile, remarks: &mut Remarks) {
    remarks.warnings.extend(without_effect(config));
    let dns64 = config.dns64.iter().map(|table| &table.0.exclude_domains);
    let lists = [
        &config.local_zone,
        &config.transparent_zone,
        &config.type_transparent_zone,
        &config.unblock,
        &config.private_domains,
        &config.negative_trust_anchor,
    ];
    let zones = lists.into_iter().chain(dns64).flat_map(zones_in).chain(config.own_zones());
    remarks
        .objections
        .extend(zones.filter_map(|zone| misspelt_network(&zone).or_else(|| with_asterisk(&zone))));
}

/// No top-level domain is a number (RFC 3696 section 2).
fn misspelt_network(zone: &Name) -> Option<String> {
    let is_numeric = |label: &[u8]| label.iter().all(|byte| b"0123456789/*".contains(byte));
    (zone.labels().all(is_numeric) && zone.labels().flatten().any(u8::is_ascii_digit)).then(|| {
        format!("the zone {zone} is neither a domain nor a network; write a network with all four numbers and the length of its prefix, as in 192.168.1.0/24")
    })
}

/// No name that anybody asks for is in such a zone.
fn with_asterisk(zone: &Name) -> Option<String> {
    let plain =
        zone.labels().collect::<Vec<_>>().iter().rev().position(|label| label.contains(&b'*'))?;
    Some(format!(
        "the zone {zone} matches no name, since a * is no pattern there; name a domain, such as \"{}\", which covers all names below it",
        zone.ancestor(plain)
    ))
}

/// A key that only repeats its default is not worth a word.
fn without_effect(config: &ConfigFile) -> Vec<String> {
    let is_recursive = config.recursive == Some(true);
    let is_validated = config.validate.unwrap_or(is_recursive);
    let is_forwarding = !is_recursive || !config.zone.is_empty() || !config.fallback.0.is_empty();
    let has_root_stub = config.stub.values().any(|stub| stub.0.0.contains(&Name::root()));
    let is_hidden = |zone: Name| zones_in(&config.local_zone).any(|local| zone.is_within(&local));
    let groups: [(bool, &str, Keys<'_>); 9] = [
        (
            !has_root_stub,
            "the usual way to the root, which a stub zone replaces",
            &[("fallback", !config.fallback.0.is_empty())],
        ),
        (
            !zones_in(&config.type_transparent_zone).any(is_hidden),
            "leaving the local zone that it is in",
            &[("type-transparent-zone", true)],
        ),
        (
            is_recursive,
            "--recursive",
            &[
                ("root-hints", config.root_hints.is_some()),
                ("limits.servers", config.limits.servers.is_some()),
                ("minimise", config.minimise == Some(false) && !has_root_stub),
                (
                    "query-local-addresses",
                    config.query_local_addresses == Some(true) && config.stub.0.is_empty(),
                ),
            ],
        ),
        (
            is_validated,
            "validation",
            &[
                ("trust-anchor", !config.trust_anchor.0.is_empty()),
                ("add-trust-anchor", !config.add_trust_anchor.0.is_empty()),
                ("trust-anchor-record", !config.trust_anchor_record.0.is_empty()),
                ("negative-trust-anchor", !config.negative_trust_anchor.0.is_empty()),
                ("aggressive-nsec", config.aggressive_nsec == Some(false)),
            ],
        ),
        (
            is_forwarding,
            "an upstream",
            &[
                (
                    "strategy",
                    config.strategy.is_some_and(|strategy| strategy != Default::default()),
                ),
                ("key-file", config.key_file.is_some()),
            ],
        ),
        (
            config.rebind_protection,
            "--rebind-protection",
            &[
                ("private-networks", config.private_networks.is_some()),
                ("private-domains", !config.private_domains.0.is_empty()),
            ],
        ),
        (!config.block.0.is_empty(), "--block", &[("unblock", !config.unblock.0.is_empty())]),
        (
            !config.leases.0.is_empty(),
            "--leases",
            &[("leases-domain", config.leases_domain.is_some())],
        ),
        (
            !config.hosts.0.is_empty() || !config.leases.0.is_empty(),
            "--hosts or --leases",
            &[("hosts-domain", config.hosts_domain.is_some())],
        ),
    ];
    let unmet = groups.into_iter().filter(|(is_met, ..)| !is_met);
    let keys = unmet.flat_map(|(_, needed, keys)| keys.iter().map(move |key| (needed, key)));
    keys.filter(|(_, (_, is_set))| *is_set)
        .map(|(needed, (key, _))| format!("{key} has no effect without {needed}"))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_misspelt_network_is_no_domain() {
        for zone in [
            "192.168.1/24",
            "10/8",
            "192.168.1",
            "192.168.1.*",
            "10.0.0.0/255.0.0.0",
            "10.0.0.0/33",
        ] {
            let mut remarks = Remarks::default();
            remark_on(
                &ConfigFile::parse("", &format!("local-zone = '{zone}'")).unwrap(),
                &mut remarks,
            );
            assert!(remarks.objections[0].ends_with("as in 192.168.1.0/24"), "{zone}");
        }
    }
}
