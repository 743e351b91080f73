//! The config file. Every key is optional.

use std::path::{Path, PathBuf};

use serde::{
    Deserialize, Deserializer,
    de::{self, MapAccess, Visitor, value::MapAccessDeserializer},
};

use super::{
    ConfigError,
    interfaces::Interfaces,
    values::{
        AddressAndPort, CacheSize, Domain, IpVersion, List, QueryLogging, Servers, ZoneAndServers,
    },
};
use crate::{
    input::{
        AnyCase, BoundedCount, BoundedDuration, FileLimit, FromText, HumanDuration,
        ListenAddresses, Network, RecordText, Version, Zones, parse_toml, read_file,
    },
    path::{Family, Mode},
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
    pub(super) deny: List<FromText<Network>>,
    pub(super) interface: List<FromText<Interfaces>>,
    pub(super) allow_interface: List<FromText<Interfaces>>,
    pub(super) ip_version: Option<FromText<IpVersion>>,
    pub(super) forward: List<FromText<ZoneAndServers>>,
    pub(super) stub: List<FromText<ZoneAndServers>>,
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
    pub(super) trust_anchor_record: List<FromText<RecordText>>,
    pub(super) negative_trust_anchor: List<FromText<Zones>>,
    pub(super) strategy: Option<AnyCase<Strategy>>,
    pub(super) deadline: Option<FromText<Deadline>>,
    pub(super) threads: Option<Threads>,
    pub(super) state_dir: Option<PathBuf>,
    pub(super) save_cache: bool,
    pub(super) metrics: Option<FromText<AddressAndPort>>,
    pub(super) log_queries: QueryLogging,
    pub(super) hosts: List<PathBuf>,
    pub(super) hosts_domain: Option<FromText<Domain>>,
    pub(super) leases: List<PathBuf>,
    pub(super) leases_domain: Option<FromText<Domain>>,
    pub(super) record: List<FromText<RecordText>>,
    pub(super) local_zone: List<FromText<Zones>>,
    pub(super) transparent_zone: List<FromText<Zones>>,
    pub(super) type_transparent_zone: List<FromText<Zones>>,
    pub(super) locally_served_zones: Option<bool>,
    pub(super) local_single_labels: bool,
    pub(super) block: List<PathBuf>,
    pub(super) unblock: List<FromText<Zones>>,
    pub(super) rebind_protection: bool,
    pub(super) private_networks: Option<List<FromText<Network>>>,
    pub(super) private_domains: List<FromText<Zones>>,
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
    pub(super) dns64: Option<Dns64Setting>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a [[server]] table, with the key address on the next line"
)]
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
#[serde(
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a [[zone]] table, with the keys name and upstream on the next lines"
)]
pub struct ZoneTable {
    pub name: FromText<Zones>,
    pub upstream: List<FromText<Servers>>,
    pub strategy: Option<AnyCase<Strategy>>,
}

/// The `[cache]` table.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(
    default,
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a [cache] table, with keys such as size on the next lines"
)]
pub struct CacheTable {
    pub size: Option<FromText<CacheSize>>,
    pub serve_stale: Option<FromText<HumanDuration>>,
    pub prefetch: Option<bool>,
    pub min_ttl: Option<FromText<BoundedDuration<0, 86_400_000>>>,
    /// RFC 8767 recommends no more than a week.
    pub max_ttl: Option<FromText<BoundedDuration<0, 604_800_000>>>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(
    default,
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a [limits] table, with keys such as lookups on the next lines"
)]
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
    pub exclude_domains: List<FromText<Zones>>,
    #[serde(default)]
    pub parallel: bool,
}

/// The `[dns64]` table, or its prefix alone.
#[derive(Clone, Debug)]
pub struct Dns64Setting(pub Dns64Table);

impl Dns64Setting {
    pub fn new(prefix: FromText<Nat64Prefix>) -> Self {
        Self(Dns64Table {
            prefix,
            exclude: None,
            exclude_domains: List::default(),
            parallel: false,
        })
    }
}

impl<'de> Deserialize<'de> for Dns64Setting {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Dns64Visitor)
    }
}

struct Dns64Visitor;

impl<'de> Visitor<'de> for Dns64Visitor {
    type Value = Dns64Setting;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a prefix, as in dns64 = \"64:ff9b::/96\", or a [dns64] table")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Dns64Setting, E> {
        text.parse().map(Dns64Setting::new).map_err(E::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Dns64Setting, A::Error> {
        Dns64Table::deserialize(MapAccessDeserializer::new(table)).map(Dns64Setting)
    }
}

impl From<ZoneAndServers> for ZoneTable {
    fn from(ZoneAndServers(zones, servers): ZoneAndServers) -> Self {
        Self { name: FromText(zones), upstream: List(vec![FromText(servers)]), strategy: None }
    }
}

impl ConfigFile {
    pub fn parse(origin: &str, text: &str) -> Result<Self, ConfigError> {
        let mut config: Self = parse_toml(origin, text)?;
        config.zone.extend(config.forward.0.drain(..).map(|forward| forward.0.into()));
        Ok(config)
    }

    pub(super) fn forwarded_zones(&self) -> impl Iterator<Item = &Name> {
        self.zone.iter().flat_map(|table| &table.name.0.0)
    }

    /// The zones below the root that have servers of their own, as forwarded or stub zones.
    pub(super) fn own_zones(&self) -> impl Iterator<Item = Name> {
        let stubs = self.stub.values().flat_map(|stub| &stub.0.0);
        self.forwarded_zones().chain(stubs).filter(|zone| !zone.is_root()).cloned()
    }

    pub(super) fn ip_version(&self) -> Option<Family> {
        self.ip_version.as_ref().map(|version| version.0.0)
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
            .chain(&mut config.leases.0)
            .chain(&mut config.block.0)
            .chain(&mut config.trust_anchor.0)
            .chain(&mut config.add_trust_anchor.0)
        {
            *relative = path.parent().unwrap_or(path).join(&relative);
        }
        Ok(config)
    }
}
