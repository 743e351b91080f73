//! The config file. Every key is optional.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{
    ConfigError,
    values::{AddressAndPort, CacheSize, List, Servers},
};
use crate::{
    input::{
        AnyCase, BoundedCount, BoundedDuration, FileLimit, FromText, HumanDuration,
        ListenAddresses, Network, Version, parse_toml, read_file,
    },
    path::Mode,
    resolver::stages::forward::Strategy,
    wire::{Name, Nat64Prefix},
};

pub type Threads = BoundedCount<1, 256>;
pub type UdpSize = BoundedCount<512, 4096>;
pub type Deadline = BoundedDuration<100, 60_000>;

/// The config file's keys, as they were written.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct ConfigFile {
    #[serde(rename = "version")]
    pub(super) _version: Version,
    pub(super) listen: List<FromText<ListenAddresses>>,
    pub(super) allow: List<FromText<Network>>,
    pub(super) upstream: List<FromText<Servers>>,
    pub(super) fallback: List<FromText<Servers>>,
    pub(super) resolv_conf: Option<PathBuf>,
    pub(super) tls_ca: Option<PathBuf>,
    pub(super) bootstrap: List<FromText<ListenAddresses>>,
    pub(super) recursive: Option<bool>,
    pub(super) root_hints: Option<PathBuf>,
    pub(super) minimise: Option<bool>,
    pub(super) query_local_addresses: Option<bool>,
    pub(super) validate: Option<bool>,
    pub(super) trust_anchor: List<PathBuf>,
    pub(super) add_trust_anchor: List<PathBuf>,
    pub(super) aggressive_nsec: Option<bool>,
    pub(super) negative_trust_anchor: List<FromText<Name>>,
    pub(super) strategy: Option<AnyCase<Strategy>>,
    pub(super) deadline: Option<FromText<Deadline>>,
    pub(super) threads: Option<Threads>,
    pub(super) state_dir: Option<PathBuf>,
    pub(super) metrics: Option<FromText<AddressAndPort>>,
    pub(super) log_queries: bool,
    pub(super) hosts: List<PathBuf>,
    pub(super) rotate: Option<bool>,
    pub(super) max_udp_size: Option<UdpSize>,
    pub(super) probe_interval: Option<FromText<BoundedDuration<1_000, 604_800_000>>>,
    pub(super) mode: Option<FromText<Mode>>,
    pub(super) probe: Option<bool>,
    pub(super) cookies: Option<bool>,
    pub(super) key_file: Option<PathBuf>,
    pub(super) key_name: Option<FromText<Name>>,
    pub(super) cga: Option<bool>,
    pub(super) identity: Option<PathBuf>,
    pub(super) server: Vec<ServerTable>,
    pub(super) zone: Vec<ZoneTable>,
    pub(super) cache: CacheTable,
    pub(super) limits: LimitsTable,
    pub(super) dns64: Option<Dns64Table>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct ServerTable {
    pub address: List<FromText<Servers>>,
    pub mode: Option<FromText<Mode>>,
    pub probe: Option<bool>,
    pub cookies: Option<bool>,
    pub key_file: Option<PathBuf>,
    pub key_name: Option<FromText<Name>>,
    pub cga: Option<bool>,
}

/// A `[[zone]]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct ZoneTable {
    pub name: FromText<Name>,
    pub upstream: List<FromText<Servers>>,
    pub strategy: Option<AnyCase<Strategy>>,
}

/// The `[cache]` table.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct CacheTable {
    pub size: Option<FromText<CacheSize>>,
    pub serve_stale: Option<FromText<HumanDuration>>,
    pub prefetch: Option<bool>,
    pub min_ttl: Option<FromText<BoundedDuration<0, 86_400_000>>>,
    /// RFC 8767 recommends no more than a week.
    pub max_ttl: Option<FromText<BoundedDuration<0, 604_800_000>>>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct LimitsTable {
    pub lookups: Option<BoundedCount<1, 20_000>>,
    pub servers: Option<BoundedCount<16, 60_000>>,
    pub tcp_clients: Option<BoundedCount<1, 20_000>>,
    pub tcp_timeout: Option<FromText<BoundedDuration<100, 600_000>>>,
}

/// The `[dns64]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Dns64Table {
    pub prefix: FromText<Nat64Prefix>,
    pub exclude: Option<List<FromText<Network>>>,
    #[serde(default)]
    pub exclude_domains: List<FromText<Name>>,
    #[serde(default)]
    pub parallel: bool,
}

impl ConfigFile {
    pub fn parse(origin: &str, text: &str) -> Result<Self, ConfigError> {
        Ok(parse_toml(origin, text)?)
    }

    /// Paths in the file count from the file's own directory.
    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        let mut config =
            Self::parse(&path.to_string_lossy(), &read_file(path, FileLimit::SETTINGS)?)?;
        let own = [
            &mut config.resolv_conf,
            &mut config.state_dir,
            &mut config.key_file,
            &mut config.root_hints,
            &mut config.tls_ca,
            &mut config.identity,
        ];
        let paths =
            own.into_iter().chain(config.server.iter_mut().map(|server| &mut server.key_file));
        for relative in paths
            .flatten()
            .chain(&mut config.hosts.0)
            .chain(&mut config.trust_anchor.0)
            .chain(&mut config.add_trust_anchor.0)
        {
            *relative = path.parent().unwrap_or(path).join(&relative);
        }
        Ok(config)
    }
}
