//! The settings of recursion and validation, with their files read.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use super::{
    ConfigError, ConfigFile,
    values::{ZoneAndServers, zones_in},
};
use crate::{
    dnssec::{TrustAnchors, ValidationSettings},
    input::{FileLimit, Scheme, ServerList, anchors_as_zone_text, printable_path, read_file},
    iterate::{IterationSettings, RootHints, is_local},
    lookup::locally_served_zones,
    net::sys,
    resolver::stages::{iterate::RecursionSettings, stub::StubSettings},
    upstream::policy::{PathSettings, ProbeTiming},
    wire::Name,
};

const DEFAULT_MAX_SERVERS: usize = 10_000;
/// Each has caches of its own, and each miss is held to all of them.
const MAX_STUBS: usize = 256;

/// The built-in ones, if there is no file.
pub fn read_hints(path: Option<&Path>) -> Result<RootHints, ConfigError> {
    let Some(path) = path else { return Ok(RootHints::built_in()) };
    RootHints::parse(&read_file(path, FileLimit::SETTINGS)?)
        .map_err(|cause| ConfigError::Hints { path: printable_path(path), cause })
}

/// The built-in ones, if there is no file.
pub fn read_anchors(paths: &[PathBuf]) -> Result<TrustAnchors, ConfigError> {
    let mut anchors =
        if paths.is_empty() { TrustAnchors::built_in() } else { TrustAnchors::default() };
    add_anchors(&mut anchors, paths).map(|()| anchors)
}

fn add_anchors(anchors: &mut TrustAnchors, paths: &[PathBuf]) -> Result<(), ConfigError> {
    for path in paths {
        // A host without a clock may believe that no key is valid yet.
        let now = sys::unix_time().max(installation_time().unwrap_or(0));
        let text = anchors_as_zone_text(&read_file(path, FileLimit::SETTINGS)?, now)
            .map_err(|cause| ConfigError::AnchorFormat { path: printable_path(path), cause })?;
        anchors
            .add(&text)
            .map_err(|cause| ConfigError::Anchors { path: printable_path(path), cause })?;
    }
    Ok(())
}

pub fn recursion(
    config: &ConfigFile,
    path: PathSettings,
) -> Result<Option<RecursionSettings>, ConfigError> {
    if config.recursive != Some(true) {
        return Ok(None);
    }
    if !config.upstream.0.is_empty() || config.forwarded_zones().any(Name::is_root) {
        return Err(ConfigError::RecursiveWithUpstream);
    }
    let hints = read_hints(config.root_hints.as_deref())?;
    let allows_local = config.query_local_addresses.unwrap_or_else(|| hints.are_local());
    Ok(Some(RecursionSettings {
        iteration: IterationSettings {
            hints,
            minimises: config.minimise.unwrap_or(true),
            allows_local,
        },
        path: PathSettings { timing: ProbeTiming::OnNeed, ..path },
        max_servers: config.limits.servers.map_or(DEFAULT_MAX_SERVERS, |count| count.0.into()),
        ip_version: config.ip_version(),
    }))
}

/// `usable` leaves out the servers that may not be asked.
pub fn stubs(
    config: &ConfigFile,
    path: PathSettings,
    mut usable: impl FnMut(&Name, ServerList) -> Result<ServerList, ConfigError>,
) -> Result<Vec<StubSettings>, ConfigError> {
    let mut by_zone = BTreeMap::<_, ServerList>::new();
    for ZoneAndServers(zones, servers) in config.stub.values() {
        zones.0.iter().for_each(|zone| by_zone.entry(zone).or_default().extend(servers.0.clone()));
    }
    if by_zone.len() > MAX_STUBS {
        return Err(ConfigError::TooManyStubs(MAX_STUBS));
    }
    let stub = |(zone, listing): (&Name, ServerList)| {
        if !listing.named.is_empty()
            || listing.servers.iter().any(|server| server.scheme != Scheme::Udp)
        {
            return Err(ConfigError::EncryptedStub(zone.clone()));
        }
        if config.forwarded_zones().any(|other| other == zone)
            || zone.is_root() && !config.upstream.0.is_empty()
        {
            return Err(ConfigError::StubAndForward(zone.clone()));
        }
        let servers: BTreeSet<_> =
            usable(zone, listing)?.servers.iter().map(|server| server.address).collect();
        let servers = Vec::from_iter(servers);
        if servers.windows(2).any(|pair| pair[0].ip() == pair[1].ip()) {
            return Err(ConfigError::StubAtTwoPorts(zone.clone()));
        }
        Ok(StubSettings {
            zone: zone.clone(),
            path: PathSettings { timing: ProbeTiming::OnNeed, ..path },
            ip_version: config.ip_version(),
            allows_local: config.query_local_addresses.unwrap_or_else(|| {
                !zone.is_root() && servers.iter().any(|server| is_local(server.ip()))
            }),
            minimises: config.minimise != Some(false),
            servers,
        })
    };
    by_zone.into_iter().map(stub).collect()
}

/// `None` if nothing is validated.
pub fn validation(
    config: &ConfigFile,
    warnings: &mut Vec<String>,
) -> Result<Option<ValidationSettings>, ConfigError> {
    match (config.validate, config.recursive) {
        (Some(true), _) | (None, Some(true)) => {}
        (None, _)
            if !config.trust_anchor.0.is_empty()
                || !config.add_trust_anchor.0.is_empty()
                || !config.trust_anchor_record.0.is_empty() =>
        {
            return Err(ConfigError::AnchorWithoutValidation);
        }
        _ => return Ok(None),
    }
    let given: Vec<_> =
        config.trust_anchor_record.values().map(|record| record.0.clone()).collect();
    let replaces_the_roots =
        config.trust_anchor.0.is_empty() && given.iter().any(|record| record.owner.is_root());
    let mut anchors = if replaces_the_roots {
        TrustAnchors::default()
    } else {
        read_anchors(&config.trust_anchor.0)?
    };
    for record in given {
        anchors
            .add_records(&[record])
            .map_err(|cause| ConfigError::Anchors { path: "trust-anchor-record".into(), cause })?;
    }
    add_anchors(&mut anchors, &config.add_trust_anchor.0)?;
    warn_of_gaps(&anchors, warnings);
    let mut unvalidated: Vec<_> = locally_served_zones().collect();
    for zone in config.own_zones() {
        match config.validate {
            // A forwarded zone is most often a private one.
            None => unvalidated.push(zone),
            Some(_) => anchors.add_forwarded(zone),
        }
    }
    unvalidated.retain(|zone| !anchors.has(zone));
    let negative = zones_in(&config.negative_trust_anchor);
    unvalidated.into_iter().chain(negative).for_each(|zone| anchors.add_negative(zone));
    Ok(Some(ValidationSettings {
        is_aggressive: config.aggressive_nsec.unwrap_or(true),
        not_before: installation_time().unwrap_or(0),
        ..ValidationSettings::new(anchors)
    }))
}

fn warn_of_gaps(anchors: &TrustAnchors, warnings: &mut Vec<String>) {
    for (zone, (tag, algorithm)) in anchors.unsupported() {
        let result = if anchors.has_supported(zone) {
            "it is not used"
        } else {
            "that zone is not validated"
        };
        warnings.push(format!("the trust anchor for {zone} with key tag {tag} has an algorithm ({algorithm}) or a digest that is not supported, so {result}"));
    }
    if !anchors.has(&Name::root()) {
        let mut zones: Vec<_> = anchors.zones().take(4).map(Name::to_string).collect();
        zones.iter_mut().skip(3).for_each(|more| *more = "others".into());
        warnings.push(format!(
            "--trust-anchor replaces the root's keys, so nothing is validated outside {}; \
             to keep them, use --add-trust-anchor or `add-trust-anchor`",
            zones.join(", ")
        ));
    }
}

/// When this program was last written, which lies in the past even on a host without a clock.
fn installation_time() -> Option<u64> {
    let modified = std::fs::metadata("/proc/self/exe").ok()?.modified().ok()?;
    Some(modified.duration_since(std::time::UNIX_EPOCH).ok()?.as_secs())
}
