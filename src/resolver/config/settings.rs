//! A config with its defaults filled in, its keys read, and its parts checked against each other.

use std::{collections::BTreeSet, net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};

use ipnet::IpNet;

use super::{
    ConfigError, ConfigFile,
    access::Access,
    file::{CacheTable, Dns64Table},
    interfaces::Interfaces,
    local, recursion,
    servers::ServerTables,
    startup::{StartupSettings, startup},
    unused,
    values::{List, Servers, zones_in},
};
use crate::{
    cga::Identity,
    dnssec::ValidationSettings,
    input::{FromText, SYSTEM_RESOLV_CONF, Server, ServerList, name_servers, spelling},
    lookup::TimeLimit,
    net::{sys, tls::Authorities},
    path::Family,
    resolver::{
        bootstrap::Bootstrap,
        lists::{Lists, Remarks},
        query_log::LogFormat,
        stages::{
            cache::CachePolicy,
            dns64::Dns64,
            filter::RebindProtection,
            forward::{Strategy, ZoneSettings},
            iterate::RecursionSettings,
            local::LocalSettings,
            stub::StubSettings,
        },
    },
    upstream::ServerSettings,
    wire::{AddressOrder, Name},
};

/// Each upstream has a probe, a connection and a line of status, so there cannot be very many.
const MAX_UPSTREAMS: usize = 256;

/// How much clients may make the resolver do at once.
#[derive(Clone, Copy, Debug)]
pub struct ResourceLimits {
    /// Questions being asked upstream.
    pub lookups: usize,
    pub tcp_clients: usize,
    /// For a client to send its next query, or take a reply.
    pub tcp_timeout: Duration,
}

/// A config that is complete and checked.
#[derive(Clone, Debug)]
pub struct Settings {
    pub startup: StartupSettings,
    pub interfaces: Interfaces,
    pub access: Access,
    /// The one over which servers are asked, if not both.
    pub ip_version: Option<Family>,
    pub zones: Vec<ZoneSettings>,
    /// Where names outside those zones go while the usual way is closed.
    pub fallback: Option<ZoneSettings>,
    /// The file that names the servers for everything else, unless the root is among `zones`.
    pub resolv_conf: Option<PathBuf>,
    pub strategy: Strategy,
    pub servers: ServerTables,
    /// What answers are signed with, for clients that ask.
    pub identity: Option<Arc<Identity>>,
    pub deadline: TimeLimit,
    pub max_udp_size: u16,
    pub cache: CachePolicy,
    pub saves_cache: bool,
    pub limits: ResourceLimits,
    /// `None` unless an upstream is encrypted.
    pub authorities: Option<Authorities>,
    /// Where the names of encrypted upstreams are looked up.
    pub bootstrap: Bootstrap,
    pub recursion: Option<RecursionSettings>,
    /// `None` if nothing is validated.
    pub validation: Option<ValidationSettings>,
    pub dns64: Option<Dns64>,
    pub stubs: Vec<StubSettings>,
    pub local: Arc<LocalSettings>,
    pub lists: Lists,
    pub unblocked: Arc<BTreeSet<Name>>,
    pub rebind_protection: Option<RebindProtection>,
    pub address_order: AddressOrder,
    pub log_queries: Option<LogFormat>,
    pub remarks: Remarks,
}

impl Settings {
    pub fn new(config: ConfigFile) -> Result<Self, ConfigError> {
        let addressed = config.server.iter().flat_map(|table| &table.address.0);
        let mut remarks = Remarks::default();
        remarks.warnings.extend(addressed.flat_map(|servers| servers.0.0.warnings.clone()));
        unused::remark_on(&config, &mut remarks);
        let max_udp_size = config.max_udp_size.as_ref().map_or(4096, |size| size.0);
        let servers = ServerTables::new(&config, max_udp_size)?;
        let identity = config
            .identity
            .as_ref()
            .map(|path| Identity::read(path, |warning| remarks.warnings.push(warning.into())))
            .transpose()?;
        let validation = recursion::validation(&config, &mut remarks.warnings)?;
        let interfaces: Interfaces = config.interface.values().cloned().collect();
        let recursion = recursion::recursion(&config, servers.usual_policy())?;
        let given = config
            .bootstrap
            .0
            .iter()
            .flat_map(|addresses| addresses.0.0.servers.iter().cloned())
            .collect();
        let bootstrap = Bootstrap {
            given,
            resolv_conf: config.resolv_conf.clone().unwrap_or_else(|| SYSTEM_RESOLV_CONF.into()),
            hints: recursion::read_hints(config.root_hints.as_deref())?,
            ip_version: config.ip_version(),
            has_come_back: Arc::default(),
        };
        let mut settings = Self {
            authorities: None,
            bootstrap,
            local: Arc::new(local::local(&config, validation.as_ref(), &mut remarks)?),
            validation,
            startup: startup(&config, &interfaces, &mut remarks.warnings),
            interfaces,
            access: Access::new(&config),
            ip_version: config.ip_version(),
            stubs: Vec::new(),
            zones: Vec::new(),
            fallback: None,
            resolv_conf: recursion
                .is_none()
                .then(|| config.resolv_conf.clone().unwrap_or_else(|| SYSTEM_RESOLV_CONF.into())),
            recursion,
            strategy: config.strategy.unwrap_or_default().0,
            servers,
            identity: identity.map(Arc::new),
            deadline: config
                .deadline
                .as_ref()
                .map_or(TimeLimit::ByProgress, |deadline| TimeLimit::Fixed(deadline.0.0)),
            max_udp_size,
            saves_cache: config.save_cache,
            cache: cache_policy(&config.cache)?,
            limits: ResourceLimits {
                lookups: config.limits.lookups.map_or(1000, |count| count.0.into()),
                tcp_clients: config.limits.tcp_clients.map_or(200, |count| count.0.into()),
                tcp_timeout: config
                    .limits
                    .tcp_timeout
                    .as_ref()
                    .map_or(Duration::from_secs(10), |period| period.0.0),
            },
            dns64: config.dns64.clone().map(|setting| dns64(setting.0)).transpose()?,
            lists: local::lists(&config, &mut remarks)?,
            unblocked: Arc::new(zones_in(&config.unblock).collect()),
            rebind_protection: local::rebind_protection(&config),
            address_order: match config.rotate {
                Some(false) => AddressOrder::AsReceived,
                Some(true) | None => AddressOrder::RoundRobin,
            },
            log_queries: config.log_queries.0,
            remarks,
        };
        let path = settings.servers.usual_policy();
        settings.stubs =
            recursion::stubs(&config, path, |zone, listing| settings.servers_of(zone, listing))?;
        if settings.stubs.iter().any(|stub| stub.zone.is_root()) {
            settings.resolv_conf = None;
        }
        if !config.upstream.0.is_empty() {
            settings.add_zone(Name::root(), config.upstream, None)?;
        }
        if !config.fallback.0.is_empty() {
            settings.fallback = Some(settings.zone(Name::root(), config.fallback, None)?);
        }
        for table in config.zone {
            for zone in table.name.0.0 {
                settings.add_zone(
                    zone,
                    table.upstream.clone(),
                    table.strategy.map(|strategy| strategy.0),
                )?;
            }
        }
        let is_encrypted = |zone: &ZoneSettings| {
            !zone.named.is_empty()
                || zone.servers.iter().any(|server| server.scheme.encryption().is_some())
        };
        let has_encryption = settings.all_zones().any(is_encrypted);
        let for_encryption =
            [("tls-ca", config.tls_ca.is_some()), ("bootstrap", !config.bootstrap.0.is_empty())];
        let unused = for_encryption.into_iter().filter(|(_, is_set)| *is_set && !has_encryption);
        settings.remarks.warnings.extend(
            unused.map(|(key, _)| format!("{key} has no effect without an encrypted upstream")),
        );
        if config.tls_ca.is_some() || has_encryption {
            settings.authorities = Some(Authorities::load(config.tls_ca.as_deref())?);
        }
        settings.check_servers()?;
        settings.warn_of_exposure();
        Ok(settings)
    }

    /// With the fallback's.
    pub fn all_zones(&self) -> impl Iterator<Item = &ZoneSettings> {
        self.zones.iter().chain(&self.fallback)
    }

    fn zone(
        &mut self,
        name: Name,
        upstream: List<FromText<Servers>>,
        strategy: Option<Strategy>,
    ) -> Result<ZoneSettings, ConfigError> {
        let mut listing = ServerList::default();
        upstream.0.into_iter().for_each(|servers| listing.extend(servers.0.0));
        let ServerList { servers, named, .. } = self.servers_of(&name, listing)?;
        Ok(ZoneSettings { name, servers, named, strategy: strategy.unwrap_or(self.strategy) })
    }

    /// Those of a zone's servers that are usable, if there are any.
    fn servers_of(&mut self, zone: &Name, listing: ServerList) -> Result<ServerList, ConfigError> {
        let has_the_version = listing.servers.iter().any(|server| self.has_ip_version(server));
        let mut listing = self.usable(listing);
        self.remarks.warnings.append(&mut listing.warnings);
        match listing.servers.is_empty() && listing.named.is_empty() {
            true if has_the_version => Err(ConfigError::OnlyOurselves(zone.clone())),
            true => Err(ConfigError::OtherIpVersion(zone.clone())),
            false => Ok(listing),
        }
    }

    fn add_zone(
        &mut self,
        name: Name,
        upstream: List<FromText<Servers>>,
        strategy: Option<Strategy>,
    ) -> Result<(), ConfigError> {
        let new = self.zone(name, upstream, strategy)?;
        if new.name.is_root() {
            self.resolv_conf = None;
        }
        match self.zones.iter_mut().find(|zone| zone.name == new.name) {
            Some(zone) => {
                if strategy.is_some_and(|strategy| strategy != zone.strategy) {
                    self.remarks.warnings.push(format!("the zone {} is named twice, and its first strategy holds; list all its upstreams in one table", zone.name));
                }
                zone.servers.extend(new.servers);
                zone.named.extend(new.named);
            }
            None => self.zones.push(new),
        }
        Ok(())
    }

    fn check_servers(&self) -> Result<(), ConfigError> {
        let named = || self.all_zones().flat_map(|zone| &zone.servers).map(|server| server.address);
        if named().collect::<std::collections::HashSet<_>>().len() > MAX_UPSTREAMS {
            return Err(ConfigError::TooManyUpstreams(MAX_UPSTREAMS));
        }
        let hints = self.recursion.as_ref().map(|recursion| &recursion.iteration.hints);
        if let Some((hints, only)) = hints.zip(self.ip_version)
            && !hints.addresses().any(|address| Family::of(address) == only)
        {
            return Err(ConfigError::OtherIpVersion(Name::root()));
        }
        // A slip here would leave a server without the key that was meant for it.
        let is_unused = |address: &SocketAddr| {
            self.resolv_conf.is_none()
                && self.ip_version.is_none_or(|only| only == Family::of(address.ip()))
                && !named().any(|used| used == *address)
        };
        if let Some(address) = self.servers.addresses().find(is_unused) {
            return Err(ConfigError::UnusedServer(address));
        }
        if self.servers.is_cga_usual() && (self.resolv_conf.is_some() || self.zones.is_empty()) {
            return Err(ConfigError::CgaWithoutUpstream);
        }
        match named().find(|&address| address.is_ipv4() && self.servers.is_cga(address)) {
            Some(address) => Err(ConfigError::CgaWithIpv4(address)),
            None => Ok(()),
        }
    }

    fn warn_of_exposure(&mut self) {
        let warnings = &mut self.remarks.warnings;
        let is_absent = |address: &&SocketAddr| {
            !address.ip().is_unspecified() && !sys::is_own_address(**address)
        };
        warnings.extend(self.startup.listen.iter().chain(&self.startup.metrics).filter(is_absent).map(|address| {
            format!("this host has no address {} now, so nothing arrives there until it is up; `ip address` lists those that it has", address.ip())
        }));
        warnings.extend(self.interfaces.absent().iter().map(|link| {
            format!("no link {link} has an address now, so it is listened on once it has one; `ip address` lists the links")
        }));
        warnings.extend(self.access.absent_links().iter().map(|link| {
            format!("no link {link} has an address now, so allow-interface lets no client in from there yet; `ip address` lists the links")
        }));
        let on_links = self.interfaces.addresses().unwrap_or_default();
        let exposed =
            self.startup.listen.iter().chain(&on_links).find(|address| !address.ip().is_loopback());
        let absent = self.interfaces.absent().first().map(ToString::to_string);
        match exposed.map(ToString::to_string).or(absent) {
            Some(exposed) if self.access.is_only_loopback() => warnings.push(format!(
                "only loopback clients are allowed, so all others that reach {exposed} are refused; \
                 name their networks with --allow or `allow`, as in --allow 192.168.1.0/24"
            )),
            Some(_) if self.access.is_open() => warnings.push(
                "every client is allowed: unless a firewall limits them, this is an open resolver"
                    .into(),
            ),
            None if self.access.allows_other_hosts() => warnings.push(
                "other hosts are allowed, but cannot reach loopback; say where to listen with --interface or --listen, as in --interface eth0"
                    .into(),
            ),
            _ => {}
        }
    }

    pub fn log_remarks(&self) {
        self.remarks.log();
        self.lists.block.summaries.iter().for_each(|summary| tracing::info!("{summary}"));
    }

    /// Those that `listen` does not cover already. `None` if the kernel does not say.
    pub fn interface_addresses(&self) -> Option<BTreeSet<SocketAddr>> {
        let mut addresses = self.interfaces.addresses()?;
        addresses.retain(|address| !self.startup.covers(*address));
        Some(addresses)
    }

    /// The servers in resolv.conf, if that is followed. Trouble with the file is a warning, since
    /// the file may yet change.
    pub fn system_servers(&self) -> Option<ServerList> {
        let path = self.resolv_conf.as_ref()?;
        let listing = name_servers(path).unwrap_or_else(|error| ServerList {
            warnings: vec![error.to_string()],
            ..ServerList::default()
        });
        let mut listing = self.usable(listing);
        listing.servers.truncate(MAX_UPSTREAMS);
        Some(listing)
    }

    fn has_ip_version(&self, server: &Server) -> bool {
        self.ip_version.is_none_or(|only| only == Family::of(server.address.ip()))
    }

    /// Without this resolver itself, and without the IP version that is turned off.
    pub fn usable(&self, mut listing: ServerList) -> ServerList {
        listing.servers.retain(|server| {
            let reason = match () {
                () if !self.has_ip_version(server) => "its IP version is turned off",
                () if self.is_own(server.address) => "it is this resolver itself",
                () => return true,
            };
            listing
                .warnings
                .push(format!("skipping the upstream {}: {reason}", spelling(server.address)));
            false
        });
        listing
    }

    fn is_own(&self, server: SocketAddr) -> bool {
        self.startup.listen.contains(&server)
            || self.startup.covers(server) && sys::is_own_address(server)
            || self.interfaces.addresses().is_some_and(|own| own.contains(&server))
    }

    pub fn for_server(&self, server: &Server) -> ServerSettings {
        self.servers.settings(server.address).for_scheme(&server.scheme, self.authorities.as_ref())
    }
}

fn cache_policy(table: &CacheTable) -> Result<CachePolicy, ConfigError> {
    const DAY: Duration = Duration::from_secs(86_400);
    let min_ttl = table.min_ttl.as_ref().map_or(0, |period| period.0.0.as_secs() as u32);
    let max_ttl = table.max_ttl.as_ref().map_or(DAY, |period| period.0.0).as_secs() as u32;
    if min_ttl > max_ttl {
        return Err(ConfigError::TtlRange { min: min_ttl, max: max_ttl });
    }
    Ok(CachePolicy {
        size: table.size.as_ref().map_or(32 << 20, |size| size.0.0),
        serve_stale: table.serve_stale.as_ref().map_or(DAY, |span| span.0.0),
        prefetches: table.prefetch.unwrap_or(true),
        min_ttl,
        max_ttl,
    })
}

fn dns64(table: Dns64Table) -> Result<Dns64, ConfigError> {
    let mut dns64 = Dns64::new(table.prefix.0);
    if let Some(List(networks)) = table.exclude {
        let only_v6 = networks.into_iter().map(|network| match network.0.0 {
            IpNet::V6(network) => Ok(network),
            IpNet::V4(network) => Err(ConfigError::ExcludedIpv4(network)),
        });
        dns64.excluded = only_v6.collect::<Result<_, _>>()?;
    }
    dns64.excluded_domains = zones_in(&table.exclude_domains).collect();
    dns64.is_parallel = table.parallel;
    Ok(dns64)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(text: &str) -> Result<Settings, ConfigError> {
        Settings::new(ConfigFile::parse("config", text)?)
    }

    #[test]
    fn bad_configs_are_refused_with_the_cause() {
        for (text, cause) in [
            ("\nupstreams = []", "line 2: unknown key `upstreams`; did you mean `upstream`?"),
            (
                "strategy = \"roundrobin\"",
                "line 1: unknown value `roundrobin`; did you mean `round-robin`?",
            ),
            ("[cache]\nsize = 12", "line 2: \"12\" is under 64KiB"),
            (
                "upstream = [\n\"192.0.2.1\",\n\"quic://192.0.2.2\"]",
                "line 3: quic:// is not supported",
            ),
            ("max-udp-size = 100", "from 512 to 4096"),
            ("[dns64]\nprefix = \"64:ff9b::/80\"", "line 2: the length of"),
            ("upstream = \"127.0.0.1\"", "no upstream other than this resolver itself"),
            (
                "upstream = \"192.0.2.1\"\n[[server]]\naddress = \"192.0.2.2\"",
                "192.0.2.2 is no upstream",
            ),
            ("key-name = \"k\"", "needs a key-file"),
            ("cga = true\nupstream = '192.0.2.1'", "needs an IPv6 upstream"),
            ("cga = true", "name it with --upstream"),
            ("cga = true\nkey-file = 'k'", "not both"),
            ("[cache]\nmin-ttl = '2m'\nmax-ttl = 60", "min-ttl (120 s) is above"),
            ("upstream = 192.0.2.1", "upstream = \"192.0.2.1\""),
            ("upstream = 192.0.2.1, 192.0.2.2 # two", "upstream = [\"192.0.2.1\", \"192.0.2.2\"]"),
            ("upstream = [\n 192.0.2.1,\n]", "line 2: text needs quotes: \"192.0.2.1\""),
            ("block = 'a'\nblock = 'b'", "as a list"),
            ("recursive = yes", "write recursive = true"),
            ("recursive = 'true'", "`recursive` takes true or false, without quotes"),
            ("server:\n  verbosity: 1", "dnsfit import"),
            ("dns64 = true", "dns64 = \"64:ff9b::/96\""),
            ("cache = '1MiB'", "`cache` takes a [cache] table"),
            ("[zone]\nname = 'lan'", "[[zone]]"),
            ("[[zone]]\nname = 'lan'", "needs the key `upstream`"),
            ("[cache]\nlisten = '::1'", "before the first [table]"),
            ("record = ['a CNAME b', 'a A 192.0.2.1']", "an alias can have no other"),
            ("ip-version = 6\nupstream = '192.0.2.1'", "has the IP version"),
            ("stub = 'a=tls://192.0.2.1'", "plain DNS"),
            ("server=/lan/10.0.0.1", "dnsfit import"),
            ("block = \"C:\\lists\"", "single quotes"),
            ("record = \"a TXT \"x y\"\"", "single quotes"),
            ("metrics = 9153", "as in 127.0.0.1:9153"),
            ("[[cache]]", "the key `cache` cannot be written as this table"),
            ("threads = 1\nThreads = 2", "line 2: the key `threads` is there twice"),
        ] {
            let error = settings(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_wildcard_covers_other_addresses_and_loopback_can_be_left_out() {
        let listened_on = |text| settings(text).unwrap().startup.listen.len();
        let texts =
            ["listen = '127.0.0.1, 0.0.0.0, ::1'", "interface = 'a'", "interface = 'a, !lo'"];
        assert_eq!(texts.map(listened_on), [2, 2, 0]);
    }

    #[test]
    fn keys_and_words_may_have_any_letter_case() {
        let text = "Strategy = 'ORDERED'\nROTATE = False\n[[Zone]]\nNAME = 'A'\nupstream = '192.0.2.1'\nstrategy = 'Round-Robin'";
        let read = settings(text).unwrap();
        assert_eq!(
            (read.strategy, read.zones[0].strategy, read.address_order),
            (Strategy::Ordered, Strategy::RoundRobin, AddressOrder::AsReceived)
        );
    }

    #[test]
    fn only_loopback_is_allowed_by_default_and_listening_elsewhere_says_so() {
        let exposed = settings("listen = \"0.0.0.0:5335\"").unwrap();
        assert!(
            exposed.access.allows("[::1]:1".parse().unwrap())
                && !exposed.access.allows("192.0.2.9:1".parse().unwrap())
        );
        assert!(exposed.remarks.warnings[0].contains("only loopback clients are allowed"));
        assert!(
            settings("allow = '10.0.0.0/8'").unwrap().remarks.warnings[0].contains("--interface")
        );
        let shared = settings("listen = \"0.0.0.0:5335\"\nallow = \"192.0.2.0/24\"").unwrap();
        assert!(
            shared.access.allows("192.0.2.9:1".parse().unwrap())
                && shared.remarks.warnings.is_empty()
        );
    }
}
