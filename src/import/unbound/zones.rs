//! The clauses other than `server:`.

use std::{
    collections::BTreeSet,
    net::{IpAddr, SocketAddr},
};

use super::{
    local::{LocalZones, Role},
    syntax::{Clause, Config},
};
use crate::{
    import::{
        draft::{Draft, MALFORMED, Outcome, changed, noted, spelled},
        source::Statement,
    },
    wire::{DNS_PORT, Name},
};

const TLS_PORT: u16 = 853;

pub fn convert(config: &Config<'_>, local: &LocalZones, draft: &mut Draft) -> Role {
    let mut zones = BTreeSet::new();
    for clause in &config.clauses {
        let is_root = clause.last("name") == Some(".");
        let whole = match clause.heading.key.as_str() {
            _ if clause.statements.is_empty() => Outcome::Needless("the clause is empty"),
            "forward-zone" | "stub-zone" => {
                match clause.last("name").and_then(|name| name.parse::<Name>().ok()) {
                    Some(zone) if local.hides(&zone) => {
                        Outcome::Needless("a local zone answers all of its names")
                    }
                    Some(zone) if !zones.insert(zone.clone()) => changed(
                        "left out, since an earlier clause has the same zone, and Unbound uses only one",
                    ),
                    Some(zone) => {
                        servers(config, clause, &zone, local, draft);
                        continue;
                    }
                    None => MALFORMED,
                }
            }
            "rpz" => {
                policy_zone(config, clause, draft);
                continue;
            }
            "auth-zone" if is_root && clause.last("for-downstream") == Some("no") => {
                noted("dnsfit keeps no copy of the root zone, and asks the root's servers")
            }
            "auth-zone" => changed(
                "left out, since dnsfit serves no zones; run a name server, and name it in `stub`",
            ),
            "view" => changed("left out, since dnsfit has no views"),
            "remote-control" => {
                Outcome::Needless("`dnsfit status`, `dnsfit flush` and SIGHUP do this job")
            }
            "dnstap" => noted("dnsfit has no dnstap; `log-queries = \"json\"` logs each query"),
            "cachedb" => noted("dnsfit keeps its cache to itself"),
            _ => changed("left out, since dnsfit has no such module"),
        };
        let lines = if clause.statements.is_empty() {
            std::slice::from_ref(&clause.heading)
        } else {
            &clause.statements
        };
        lines.iter().for_each(|statement| draft.report(statement, whole.clone()));
    }
    // Names that were meant for a forwarder must not go to the root's servers in its place.
    let has_forwarder = config
        .clauses
        .iter()
        .any(|clause| clause.heading.key == "forward-zone" && clause.last("name") == Some("."));
    match (draft.has("upstream"), has_forwarder && !local.hides(&Name::root())) {
        (true, _) => Role::Forwarder,
        (false, true) => {
            draft.because("No forwarder could be carried over, so nothing goes out until `upstream` replaces this.").add("local-zone", ".");
            Role::Forwarder
        }
        (false, false) => {
            draft
                .because("Unbound resolves from the root unless it is told to forward.")
                .set("recursive", true);
            Role::Recursive
        }
    }
}

fn servers(
    config: &Config<'_>,
    clause: &Clause,
    zone: &Name,
    local: &LocalZones,
    draft: &mut Draft,
) {
    let kind = if clause.heading.key == "stub-zone" { "stub" } else { "forward" };
    let is_on = |option: &str| {
        clause.last(&format!("{kind}-{option}")) == Some("yes") || config.is(option, "yes")
    };
    let scheme = match () {
        () if is_on("tls-upstream") || is_on("ssl-upstream") => "tls://",
        () if is_on("tcp-upstream") => "tcp://",
        () => "",
    };
    let convert = |statement: &Statement, draft: &mut Draft| {
        let (option, value) =
            (statement.key.strip_prefix(kind).unwrap_or(&statement.key), statement.value(0));
        Some(match option {
            "name" if local.hides_a_part_of(zone) => changed(
                "Unbound answers some or all of this zone from a local or default zone, and dnsfit asks its servers",
            ),
            "name" if is_unprotected(config, zone) => changed(
                "dnsfit lets the names of forwarded and stub zones have private addresses, and Unbound removes them here",
            ),
            "name" | "-tls-upstream" | "-ssl-upstream" | "-tcp-upstream" => Outcome::Carried,
            "-addr" | "-host" if kind == "stub" && !scheme.is_empty() => {
                draft.add_zone("local-zone", zone)?;
                changed(
                    "left out, since dnsfit asks a stub zone's servers over plain UDP first; its names are denied until you forward it",
                )
            }
            "-addr" | "-host" => {
                let Some((server, outcome)) = server(value, scheme) else {
                    return Some(changed("left out; give the server's IP address"));
                };
                match (kind, zone.is_root()) {
                    ("forward", true) => draft.add("upstream", server),
                    _ => draft.add(kind, format!("{}={server}", spelled(zone)?)),
                };
                outcome
            }
            "-prime" => Outcome::Needless("dnsfit keeps to the servers that are named"),
            "-first" | "-no-cache" if value == "no" => Outcome::Needless("it is the default"),
            "-first" => {
                changed("if these servers fail, dnsfit fails too, and does not try the root")
            }
            "-no-cache" => changed("dnsfit caches this zone's answers for their TTL"),
            _ => changed("left out, since dnsfit does not know this option"),
        })
    };
    clause
        .statements
        .iter()
        .for_each(|statement| draft.take(statement, |draft| convert(statement, draft)));
}

fn is_unprotected(config: &Config<'_>, zone: &Name) -> bool {
    let mut exempt = config
        .all("private-domain")
        .filter_map(|statement| statement.value(0).parse::<Name>().ok());
    config.last("private-address").is_some()
        && !zone.is_root()
        && !["in-addr.arpa", "ip6.arpa"]
            .into_iter()
            .any(|reverse| zone.is_within(&Name::literal(reverse)))
        && !exempt.any(|domain| zone.is_within(&domain))
}

/// From `HOST[@PORT][#NAME]`.
fn server(written: &str, scheme: &str) -> Option<(String, Outcome)> {
    let (rest, name) =
        written.split_once('#').map_or((written, None), |(rest, name)| (rest, Some(name)));
    let (host, port) = match rest.split_once('@') {
        Some((host, port)) => (host, Some(port.parse().ok()?)),
        None => (rest, None),
    };
    let is_encrypted = scheme == "tls://";
    let port = port.unwrap_or(if name.is_some() || is_encrypted { TLS_PORT } else { DNS_PORT });
    let place = match host.parse::<IpAddr>() {
        Ok(ip) if port == DNS_PORT && !is_encrypted => ip.to_string(),
        Ok(ip) => SocketAddr::new(ip, port).to_string(),
        Err(_) if host.contains('%') => format!("[{host}]:{port}"),
        Err(_) if is_encrypted => {
            return Some((
                format!("tls://{}:{port}", host.parse::<Name>().ok()?),
                Outcome::Carried,
            ));
        }
        Err(_) => return None,
    };
    Some(match name {
        Some(name) if is_encrypted => {
            (format!("tls://{place}#{}", name.parse::<Name>().ok()?), Outcome::Carried)
        }
        None if is_encrypted => (
            format!("tls://{place}"),
            changed(
                "Unbound checks no certificate here, and dnsfit wants one for this address; add #NAME if it has only a name",
            ),
        ),
        _ => (format!("{scheme}{place}"), Outcome::Carried),
    })
}

fn policy_zone(config: &Config<'_>, clause: &Clause, draft: &mut Draft) {
    let is_used =
        config.has_module("respip") && clause.last("rpz-action-override") != Some("disabled");
    let is_for_all = clause.last("tags").is_none();
    for statement in &clause.statements {
        draft.take(statement, |draft| {
            Some(match (statement.key.as_str(), statement.value(0)) {
                _ if !is_used => Outcome::Needless("Unbound does not apply this policy zone"),
                ("name", _) => Outcome::Carried,
                ("zonefile", path) => {
                    draft.add_path("block", &config.path(path));
                    noted("only its rules on names apply; `dnsfit serve --check` counts the others")
                }
                ("url" | "primary" | "master" | "allow-notify", _) => {
                    changed("dnsfit fetches nothing; keep the list up to date with a timer, as the manual shows")
                }
                ("rpz-log" | "rpz-log-name", _) => Outcome::Needless("the query log names the rule that blocks a name"),
                ("for-downstream" | "rpz-signal-nxdomain-ra", "no") => Outcome::Needless("it is the default"),
                ("tags", _) if !is_for_all => changed("dnsfit applies the list to all clients"),
                _ => changed("left out, so each rule does what it says"),
            })
        });
    }
}
