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
    for zone in zones {
        let rules = [misspelt_network, with_asterisk, path_of_a_file];
        remarks.objections.extend(rules.iter().find_map(|rule| rule(&zone)));
        remarks.warnings.extend(doubtful_reverse_zone(&zone));
    }
    let later_words = config.local_zone.values().flat_map(|zones| zones.0.iter().skip(1));
    remarks.objections.extend(later_words.filter_map(type_of_zone));
    remarks.objections.extend(of_rebind_protection(config).map(String::from));
}

fn path_of_a_file(zone: &Name) -> Option<String> {
    zone.labels().next()?.starts_with(b"/").then(|| {
        let path = zone.to_string().replace("\\047", "/");
        format!("{path} looks like a file, but a domain is wanted here; name the domains themselves, or unblock them in a file for --block, as in @@||example.org^")
    })
}

/// Unbound writes one behind each local zone.
fn type_of_zone(word: &Name) -> Option<String> {
    let fix = match word.to_string().as_str() {
        "transparent" | "always_transparent" | "nodefault" => "name the zone in `transparent-zone`",
        "typetransparent" => "name the zone in `type-transparent-zone`",
        "redirect" => "give it a wildcard record, as in \"*.lan A 192.168.1.5\"",
        "static" | "refuse" | "deny" | "always_nxdomain" | "always_refuse" | "always_null" => {
            "write the zone alone"
        }
        _ => return None,
    };
    Some(format!("a local zone has no type, so \"{word}\" is taken for one more zone; {fix}"))
}

/// These are sound spellings, of something that is seldom meant.
fn doubtful_reverse_zone(zone: &Name) -> Option<String> {
    let text = zone.to_string();
    let numbers: Vec<_> = text.strip_suffix(".in-addr.arpa")?.split('.').collect();
    let what = match numbers[..] {
        ["0", _, _, _] => "is that of one address",
        ["192", "168"] => "has its numbers in the wrong order",
        ["192", "168", last] if !["10", "172", "192"].contains(&last) => {
            "has its numbers in the wrong order"
        }
        _ => return None,
    };
    Some(format!("the zone {zone} {what}; to name a network, write it as in 192.168.1.0/24"))
}

fn of_rebind_protection(config: &ConfigFile) -> Option<&'static str> {
    let is_reverse = |zone: Name| {
        ["in-addr.arpa", "ip6.arpa"].iter().any(|tree| zone.is_below(&Name::literal(tree)))
    };
    if config.private_networks.as_ref().is_some_and(|networks| networks.0.is_empty()) {
        Some("private-networks is empty, so rebind protection removes nothing; remove the key")
    } else {
        zones_in(&config.private_domains).any(is_reverse).then_some(
            "private-domains takes domains; to let a network through, list the others in private-networks",
        )
    }
}

/// No top-level domain is a number (RFC 3696 section 2).
fn misspelt_network(zone: &Name) -> Option<String> {
    let is_numeric = |label: &[u8]| label.iter().all(|byte| b"0123456789/*-".contains(byte));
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
    // The name of an upstream may have to be looked up from the root.
    let zones = config.zone.iter().map(|table| &table.upstream);
    let has_named_upstream = (zones.chain([&config.upstream, &config.fallback]))
        .flat_map(|list| list.values())
        .any(|servers| !servers.0.named.is_empty());
    let is_hidden = |zone: Name| zones_in(&config.local_zone).any(|local| zone.is_within(&local));
    let groups: [(bool, &str, Keys<'_>); 10] = [
        (
            config.cache.size.as_ref().is_none_or(|size| size.0.0 > 0),
            "a cache",
            &[("save-cache", config.save_cache)],
        ),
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
                ("root-hints", config.root_hints.is_some() && !has_named_upstream),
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
            "10.0.0.0-10.0.0.255",
        ] {
            let mut remarks = Remarks::default();
            remark_on(
                &ConfigFile::parse("", &format!("local-zone = '{zone}'")).unwrap(),
                &mut remarks,
            );
            assert!(remarks.objections[0].ends_with("as in 192.168.1.0/24"), "{zone}");
        }
    }

    #[test]
    fn other_programs_spellings_draw_a_word() {
        for (text, expected) in [
            ("block = 'b'\nunblock = '/etc/allow.txt'", "/etc/allow.txt looks like a file"),
            ("local-zone = 'a.test transparent'", "`transparent-zone`"),
            ("forward = '192.168.1.0=192.0.2.1'", "is that of one address"),
            ("local-zone = '192.168.1.in-addr.arpa'", "in the wrong order"),
            ("rebind-protection = true\nprivate-networks = []", "removes nothing"),
            ("rebind-protection = true\nprivate-domains = '10.0.0.0/8'", "takes domains"),
            ("root-hints = 'h'\nupstream = 'tls://192.0.2.1'", "without --recursive"),
            ("root-hints = 'h'\nupstream = 'tls://dns.test'", ""),
            ("save-cache = true\ncache.size = 0", "without a cache"),
            ("forward = '/lan/home/192.0.2.1'\nlocal-zone = '1.168.192.in-addr.arpa'", ""),
        ] {
            let mut remarks = Remarks::default();
            remark_on(&ConfigFile::parse("", text).unwrap(), &mut remarks);
            let said = [remarks.objections, remarks.warnings].concat().concat();
            assert!(said.contains(expected) && said.is_empty() == expected.is_empty(), "{said}");
        }
    }
}
