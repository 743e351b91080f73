//! The settings of recursion and validation, with their files read.

use std::path::{Path, PathBuf};

use super::{ConfigError, ConfigFile};
use crate::{
    dnssec::TrustAnchors,
    input::{FileLimit, printable_path, read_file},
    iterate::{IterationSettings, RootHints},
    resolver::stages::iterate::RecursionSettings,
    upstream::policy::{PathSettings, ProbeTiming},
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
    for path in paths {
        anchors
            .add(&read_file(path, FileLimit::SETTINGS)?)
            .map_err(|cause| ConfigError::Anchors { path: printable_path(path), cause })?;
    }
    Ok(anchors)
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
pub fn anchors(
    config: &ConfigFile,
    warnings: &mut Vec<String>,
) -> Result<Option<TrustAnchors>, ConfigError> {
    match (config.validate, config.recursive) {
        (Some(true), _) | (None, Some(true)) => {}
        (None, _) if !config.trust_anchor.0.is_empty() => {
            return Err(ConfigError::AnchorWithoutValidation);
        }
        _ => return Ok(None),
    }
    let mut anchors = read_anchors(&config.trust_anchor.0)?;
    warnings.extend(anchors.unsupported().map(|zone| format!("no trust anchor for {zone} has an algorithm and a digest that are supported, so it is not validated")));
    config.negative_trust_anchor.0.iter().for_each(|zone| anchors.add_negative(zone.0.clone()));
    // A forwarded zone is most often a private one, which the public tree denies.
    for zone in config.zone.iter().filter(|_| config.validate.is_none()) {
        if !anchors.has(&zone.name.0) {
            anchors.add_negative(zone.name.0.clone());
        }
    }
    Ok(Some(anchors))
}
