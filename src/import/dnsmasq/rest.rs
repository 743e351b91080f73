//! The remaining options, and what dnsmasq does without being told.

use super::{
    options::{FOR_DHCP, LACKING, LISTENING, NEEDLESS, SERVERS},
    records,
    syntax::{Config, in_directory},
};
use crate::{
    dnssec::TrustAnchors,
    import::{
        draft::{Draft, Outcome, changed, noted, spelled},
        source::Statement,
    },
    input::{Network, anchors_as_zone_text, reverse_zones},
    wire::Name,
};

const USUAL_LEASES: &str = "/var/lib/misc/dnsmasq.leases";
/// dnsmasq counts the networks for documentation as private too.
const PRIVATE_NETWORKS: &str = "10.0.0.0/8 100.64.0.0/10 169.254.0.0/16 172.16.0.0/12 192.168.0.0/16 \
    192.0.2.0/24 198.51.100.0/24 203.0.113.0/24 255.255.255.255/32 fd00::/8 fe80::/10 fec0::/10 2001:db8::/32";
const LOOPBACK_NETWORKS: &str = "0.0.0.0/8 127.0.0.0/8 ::/127";

pub fn convert(config: &Config<'_>, draft: &mut Draft) {
    if !config.has("no-hosts") {
        draft.because("dnsmasq reads it unless it is told not to.").add("hosts", "/etc/hosts");
    }
    let is_elsewhere =
        |key: &str| LISTENING.contains(&key) || SERVERS.contains(&key) || key == "no-resolv";
    for statement in config.statements.iter().filter(|statement| !is_elsewhere(&statement.key)) {
        draft.take(statement, |draft| option(config, statement, draft));
    }
    if let Some(statement) = config.last("dhcp-range") {
        let path =
            config.last("dhcp-leasefile").map_or(USUAL_LEASES, |statement| statement.value(0));
        draft.because(statement).add_path("leases", &config.path(path));
    }
    if ["hosts", "record", "leases"].iter().any(|key| draft.has(key)) {
        draft
            .because("dnsmasq asks upstream for a type that a local name lacks. Remove this to keep such questions here.")
            .add("type-transparent-zone", ".");
    }
}

fn option(config: &Config<'_>, statement: &Statement, draft: &mut Draft) -> Option<Outcome> {
    let (key, value) = (statement.key.as_str(), statement.value(0));
    Some(match key {
        "conf-file" | "conf-dir" | "servers-file" => {
            Outcome::Needless("what it includes has been read")
        }
        "no-hosts" => Outcome::Needless("dnsfit reads only the hosts files that are named"),
        "local-ttl" => {
            noted("it is the TTL of each `record`, and names from hosts files and leases have 10 s")
        }
        "expand-hosts" => Outcome::Needless("`hosts-domain` is set if there is a domain to add"),
        "host-record" | "cname" | "txt-record" | "mx-host" | "srv-host" | "ptr-record"
        | "naptr-record" | "caa-record" | "dns-rr" => records::convert(config, statement, draft)?,
        "addn-hosts" | "hostsdir" => hosts(config, value, draft),
        "domain" => domain(config, statement, draft)?,
        "domain-needed" => draft.set("local-single-labels", true),
        "bogus-priv" => {
            // dnsmasq passes these on.
            let others = ["home.arpa", "100.64.0.0/10"].into_iter();
            let others: Vec<_> = others.filter(|zone| !draft.lists("local-zone", zone)).collect();
            others.iter().for_each(|zone| drop(draft.add("transparent-zone", zone)));
            draft.set("locally-served-zones", true)
        }
        "resolv-file" if config.has("no-resolv") || draft.has("upstream") => {
            Outcome::Needless("the servers are named")
        }
        "resolv-file" if draft.has("resolv-conf") => {
            changed("left out, since dnsfit follows only one such file")
        }
        "resolv-file" => draft.set("resolv-conf", &*config.path(value).to_string_lossy()),
        "strict-order" => draft.set("strategy", "ordered"),
        "no-round-robin" => draft.set("rotate", false),
        "log-queries" => draft.set("log-queries", true),
        "edns-packet-max" => draft.set("max-udp-size", value.parse::<u32>().ok()?.clamp(512, 4096)),
        "cache-size" if value == "0" => draft.set("cache.size", 0),
        "cache-size" => Outcome::Needless("dnsfit's cache of 32 MiB holds some 80,000 answers"),
        "min-cache-ttl" => {
            let most = config
                .all(&["max-cache-ttl", "max-ttl"])
                .filter_map(|other| other.value(0).parse().ok());
            draft.set("cache.min-ttl", most.chain([3600]).fold(value.parse().ok()?, u32::min))
        }
        "max-cache-ttl" | "max-ttl" => {
            draft.set("cache.max-ttl", value.parse::<u32>().ok()?.min(604_800))
        }
        "dnssec" => draft.set("validate", true),
        "dnssec-check-unsigned" if value == "no" => {
            changed("dnsfit always wants the proof that a zone is unsigned")
        }
        "trust-anchor" if !config.has("dnssec") => {
            Outcome::Needless("dnsmasq validates nothing with this config")
        }
        "trust-anchor" => anchor(statement, draft)?,
        "stop-dns-rebind" => {
            let loopback = if config.has("rebind-localhost-ok") { "" } else { LOOPBACK_NETWORKS };
            let networks = PRIVATE_NETWORKS.split_whitespace().chain(loopback.split_whitespace());
            networks.for_each(|network| drop(draft.add("private-networks", network)));
            draft.set("rebind-protection", true)
        }
        "rebind-localhost-ok" | "rebind-domain-ok" if !config.has("stop-dns-rebind") => {
            Outcome::Needless("stop-dns-rebind is off")
        }
        "rebind-localhost-ok" => Outcome::Needless("`private-networks` leaves loopback out"),
        "rebind-domain-ok" => {
            for domain in value.split('/').filter(|domain| !domain.is_empty()) {
                draft.add_zone("private-domains", &domain.parse().ok()?)?;
            }
            Outcome::Carried
        }
        _ if let Some(why) = NEEDLESS.get(key) => Outcome::Needless(why),
        _ if let Some(what) = FOR_DHCP.get(key) => noted(what),
        _ if let Some(how) = LACKING.get(key) => changed(how),
        _ => changed("left out, since dnsfit does not know this option"),
    })
}

fn hosts(config: &Config<'_>, written: &str, draft: &mut Draft) -> Outcome {
    let path = config.path(written);
    if let Some(paths) = in_directory(config.disk, &config.path(""), &[written]) {
        paths.iter().for_each(|path| drop(draft.add_path("hosts", path)));
        return noted(
            "the files that are in this directory now are named in `hosts`; add any later ones there",
        );
    }
    match config.disk.read(&path) {
        Ok(_) => draft.add_path("hosts", &path),
        Err(error) => Outcome::Changed(format!("left out: {error}").into()),
    }
}

/// `DOMAIN[,RANGE[,local]]`.
fn domain(config: &Config<'_>, statement: &Statement, draft: &mut Draft) -> Option<Outcome> {
    let domain = spelled(&statement.value(0).parse::<Name>().ok()?)?;
    if statement.values.last().is_some_and(|last| last == "local") {
        draft.add("local-zone", &domain);
        for zone in reverse_zones(statement.value(1).parse::<Network>().ok()?.0) {
            draft.add_zone("local-zone", &zone)?;
        }
    }
    if config.all(&["domain"]).next().is_some_and(|first| first.value(0) != statement.value(0)) {
        return Some(changed(
            "dnsfit puts all hosts in one domain, which is the first that is named",
        ));
    }
    let has_hosts = !config.has("no-hosts") || config.has("addn-hosts") || config.has("hostsdir");
    Some(match () {
        () if config.has("expand-hosts") && has_hosts => draft.set("hosts-domain", domain),
        () if config.has("dhcp-range") => draft.set("leases-domain", domain),
        () => Outcome::Needless("there are no leases, and no hosts to expand"),
    })
}

fn anchor(statement: &Statement, draft: &mut Draft) -> Option<Outcome> {
    if statement.values.len() <= 2 {
        return draft.add_zone("negative-trust-anchor", &statement.value(0).parse().ok()?);
    }
    let record =
        anchors_as_zone_text(&format!("trust-anchor={}", statement.values.join(",")), 0).ok()?;
    let mut anchors = TrustAnchors::default();
    anchors.add(&record).ok()?;
    Some(match anchors.are_the_real_roots() {
        true => {
            Outcome::Needless("dnsfit has the root's keys built in, and follows their rollovers")
        }
        false => draft.add("trust-anchor-record", record.trim()),
    })
}
