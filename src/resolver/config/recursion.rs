//! The settings of recursion and validation, with their files read.

use std::path::{Path, PathBuf};

use super::{ConfigError, ConfigFile};
use crate::{
    dnssec::{TrustAnchors, ValidationSettings},
    input::{FileLimit, printable_path, read_file},
    iterate::{IterationSettings, RootHints},
    lookup::locally_served_zones,
    resolver::stages::iterate::RecursionSettings,
    upstream::policy::{PathSettings, ProbeTiming},
    wire::Name,
};

const DEFAULT_MAX_SERVERS: usize = 10_000;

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
        anchors
            .add(&read_file(path, FileLimit::SETTINGS)?)
            .map_err(|cause| ConfigError::Anchors { path: printable_path(path), cause })?;
    }
    Ok(())
}

pub fn recursion(
    config: &ConfigFile,
    path: PathSettings,
    warnings: &mut Vec<String>,
) -> Result<Option<RecursionSettings>, ConfigError> {
    if config.recursive != Some(true) {
        warnings.extend(
            config
                .root_hints
                .as_ref()
                .map(|_| "root-hints has no effect without --recursive".into()),
        );
        return Ok(None);
    }
    if !config.upstream.0.is_empty() || config.zone.iter().any(|zone| zone.name.0.is_root()) {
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
    }))
}

/// `None` if nothing is validated.
pub fn validation(
    config: &ConfigFile,
    warnings: &mut Vec<String>,
) -> Result<Option<ValidationSettings>, ConfigError> {
    match (config.validate, config.recursive) {
        (Some(true), _) | (None, Some(true)) => {}
        (None, _) if !config.trust_anchor.0.is_empty() || !config.add_trust_anchor.0.is_empty() => {
            return Err(ConfigError::AnchorWithoutValidation);
        }
        _ => return Ok(None),
    }
    let mut anchors = read_anchors(&config.trust_anchor.0)?;
    add_anchors(&mut anchors, &config.add_trust_anchor.0)?;
    warn_of_gaps(&anchors, warnings);
    let mut unvalidated: Vec<_> = locally_served_zones().collect();
    for zone in config.zone.iter().map(|zone| zone.name.0.clone()) {
        match config.validate {
            // A forwarded zone is most often a private one.
            None => unvalidated.push(zone),
            Some(_) => anchors.add_forwarded(zone),
        }
    }
    unvalidated.retain(|zone| !anchors.has(zone));
    let negative = config.negative_trust_anchor.0.iter().map(|zone| zone.0.clone());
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
