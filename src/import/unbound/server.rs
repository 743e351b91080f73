//! The remaining options of `server:`.

use super::{
    local::Role,
    options::{LACKING, NEEDLESS},
    syntax::Config,
};
use crate::{
    import::{
        draft::{Draft, Outcome, changed},
        source::Statement,
    },
    input::{ByteSize, Network},
    wire::Nat64Prefix,
};

const DAY: u32 = 86_400;
const OUR_CACHE_SIZE: u64 = 32 << 20;
const THE_DEFAULT: Outcome = Outcome::Needless("dnsfit does so anyway");

pub fn convert(config: &Config<'_>, role: Role, draft: &mut Draft) {
    for statement in config.unclaimed() {
        draft.take(statement, |draft| option(config, role, statement, draft));
    }
}

fn option(
    config: &Config<'_>,
    role: Role,
    statement: &Statement,
    draft: &mut Draft,
) -> Option<Outcome> {
    let (key, value) = (statement.key.as_str(), statement.value(0));
    let number = |key: &str| config.last(key)?.parse::<u32>().ok();
    let is_recursive = role == Role::Recursive;
    Some(match (key, value) {
        (
            "do-ip4"
            | "do-ip6"
            | "do-udp"
            | "do-tcp"
            | "harden-dnssec-stripped"
            | "do-not-query-localhost",
            "yes",
        ) => THE_DEFAULT,
        ("do-ip4", "no") => draft.set("ip-version", 6),
        ("do-ip6", "no") => draft.set("ip-version", 4),
        ("do-udp" | "do-tcp", _) => changed("dnsfit always uses both UDP and TCP"),
        ("harden-dnssec-stripped", _) if !config.has_module("validator") => {
            Outcome::Needless("Unbound validates nothing with this config")
        }
        ("harden-dnssec-stripped", _) => {
            changed("dnsfit fails a signed zone whose signatures are missing")
        }
        ("tls-upstream" | "ssl-upstream" | "tcp-upstream", "yes") if is_recursive => {
            changed("dnsfit asks the root's and other zones' servers over plain UDP first")
        }
        ("tls-upstream" | "ssl-upstream" | "tcp-upstream", _) => Outcome::Carried,
        ("root-hints" | "qname-minimisation" | "do-not-query-localhost", _) if !is_recursive => {
            Outcome::Needless("it matters only when resolving from the root")
        }
        ("do-not-query-localhost", _) => draft.set("query-local-addresses", true),
        ("qname-minimisation", _) => draft.set("minimise", value == "yes"),
        ("root-hints", _) => match config.disk.read(&config.path(value)) {
            Ok(_) => draft.set("root-hints", &*config.path(value).to_string_lossy()),
            Err(_) if value.is_empty() => THE_DEFAULT,
            Err(_) => Outcome::Noted("it cannot be read, so dnsfit uses its built-in hints".into()),
        },
        (
            "tls-cert-bundle" | "ssl-cert-bundle",
            "" | "/etc/ssl/certs/ca-certificates.crt" | "/etc/pki/tls/certs/ca-bundle.crt",
        ) => Outcome::Needless("dnsfit trusts the system's authorities"),
        ("tls-cert-bundle" | "ssl-cert-bundle", _) => {
            draft.set("tls-ca", &*config.path(value).to_string_lossy())
        }
        ("num-threads", _) => draft.set("threads", value.parse::<u32>().ok()?.clamp(1, 256)),
        ("edns-buffer-size" | "max-udp-size", _) => {
            let least =
                ["edns-buffer-size", "max-udp-size"].into_iter().filter_map(number).min()?;
            draft.set("max-udp-size", least.clamp(512, 4096))
        }
        ("msg-cache-size" | "rrset-cache-size", _) => {
            let size = |key| Some(config.last(key)?.parse::<ByteSize>().ok()?.0);
            match ["msg-cache-size", "rrset-cache-size"].into_iter().filter_map(size).sum::<u64>() {
                ..=OUR_CACHE_SIZE => Outcome::Needless("dnsfit's cache of 32 MiB is as large"),
                both => draft.set("cache.size", format!("{}MiB", (both >> 20).min(1 << 20))),
            }
        }
        ("cache-min-ttl", _) => draft.set(
            "cache.min-ttl",
            value.parse::<u32>().ok()?.min(number("cache-max-ttl").unwrap_or(DAY)).min(DAY),
        ),
        ("cache-max-ttl", _) => draft.set("cache.max-ttl", value.parse::<u32>().ok()?.min(7 * DAY)),
        ("prefetch", _) => draft.set("cache.prefetch", value == "yes"),
        ("serve-expired", "no") => draft.set("cache.serve-stale", 0),
        ("serve-expired", _) => {
            Outcome::Needless("dnsfit gives an expired answer when a fresh one fails or is slow")
        }
        ("serve-expired-ttl", _) if !config.is("serve-expired", "yes") => {
            Outcome::Needless("serve-expired is off")
        }
        ("serve-expired-ttl", _) => draft.set(
            "cache.serve-stale",
            Some(value.parse::<u32>().ok()?)
                .filter(|&ttl| ttl > 0)
                .unwrap_or(u32::MAX)
                .min(30 * DAY),
        ),
        ("rrset-roundrobin", _) => draft.set("rotate", value == "yes"),
        ("log-queries" | "log-replies", "yes") => draft.set("log-queries", true),
        ("log-queries" | "log-replies", _) => THE_DEFAULT,
        ("private-address", _) => {
            let network = value.parse::<Network>().ok()?.0;
            if !draft.has("rebind-protection") {
                draft.set("rebind-protection", true);
            }
            draft.add("private-networks", network)
        }
        ("private-domain", _) if config.last("private-address").is_none() => {
            Outcome::Needless("no addresses are private")
        }
        ("private-domain", _) => draft.add_zone("private-domains", &value.parse().ok()?)?,
        ("module-config", _) => modules(config, value, draft),
        ("dns64-prefix", _) if !config.has_module("dns64") => {
            Outcome::Needless("Unbound's dns64 module is off")
        }
        ("dns64-prefix", _) => {
            value.parse::<Nat64Prefix>().ok().map(|_| draft.set("dns64.prefix", value))?
        }
        _ if let Some(why) = NEEDLESS.get(key) => Outcome::Needless(why),
        (_, "no" | "0" | "") if LACKING.get(key).is_some() => Outcome::Needless("it is off"),
        _ if let Some(how) = LACKING.get(key) => changed(how),
        _ => changed("left out, since dnsfit does not know this option"),
    })
}

fn modules(config: &Config<'_>, list: &str, draft: &mut Draft) -> Outcome {
    if config.has_module("dns64") && config.last("dns64-prefix").is_none() {
        draft.set("dns64.prefix", "64:ff9b::/96");
    }
    // These do nothing without options or clauses, which are reported by themselves.
    let known = ["validator", "iterator", "dns64", "respip", "subnetcache", "cachedb"];
    match list.split_whitespace().all(|module| known.contains(&module)) {
        true => Outcome::Needless("each of dnsfit's stages is there if a key asks for it"),
        false => changed("dnsfit has no such module"),
    }
}
