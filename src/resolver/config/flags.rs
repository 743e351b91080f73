//! The flags of `dnsfit serve`, each of which overrides the key of the same name.

use std::path::PathBuf;

use super::{
    ConfigFile,
    file::{Deadline, Dns64Setting, Dns64Table, Threads, UdpSize},
    interfaces::Interfaces,
    values::{
        AddressAndPort, CacheSize, Domain, IpVersion, List, QueryLogging, Servers, ZoneAndServers,
    },
};
use crate::{
    input::{AnyCase, FromText, ListenAddresses, Network, RecordText, Zones},
    path::{Family, Mode},
    resolver::{default_state_dir, query_log::LogFormat, stages::forward::Strategy},
    wire::{Name, Nat64Prefix},
};

#[derive(Clone, Debug, clap::Args)]
pub struct ServeFlags {
    /// Address to listen on, UDP and TCP; repeatable [default: 127.0.0.1:53 and [::1]:53]
    #[arg(long, value_name = "ADDR", help_heading = "Clients")]
    listen: Vec<FromText<ListenAddresses>>,
    /// Listen on this link's addresses too, as they come and go; repeatable
    #[arg(long, value_name = "NAME", help_heading = "Clients")]
    interface: Vec<FromText<Interfaces>>,
    /// Clients to serve besides loopback; repeatable
    #[arg(long, value_name = "NETWORK", help_heading = "Clients")]
    allow: Vec<FromText<Network>>,
    /// Serve the clients on this link's own networks; repeatable
    #[arg(long, value_name = "NAME", help_heading = "Clients")]
    allow_interface: Vec<FromText<Interfaces>>,
    /// Clients to refuse, within those that are allowed; repeatable
    #[arg(long, value_name = "NETWORK", help_heading = "Clients")]
    deny: Vec<FromText<Network>>,
    /// Server to forward to, also tls:// or https://; repeatable [default: those in /etc/resolv.conf]
    #[arg(long, value_name = "SERVER", help_heading = "Where answers come from")]
    upstream: Vec<FromText<Servers>>,
    /// Resolve from the root and validate, in place of forwarding
    #[arg(long, conflicts_with = "upstream", help_heading = "Where answers come from")]
    recursive: bool,
    /// Forward one zone to other servers; repeatable
    #[arg(long, value_name = "ZONE=SERVER", help_heading = "Where answers come from")]
    forward: Vec<ZoneAndServers>,
    /// Resolve one zone from its own servers, following referrals; repeatable
    #[arg(long, value_name = "ZONE=SERVER", help_heading = "Where answers come from")]
    stub: Vec<FromText<ZoneAndServers>>,
    /// Server to forward to while the root or the upstreams cannot be reached; repeatable
    #[arg(long, value_name = "SERVER", help_heading = "Where answers come from")]
    fallback: Vec<FromText<Servers>>,
    /// Ask servers over IPv4 only
    #[arg(short = '4', conflicts_with = "ipv6", help_heading = "Where answers come from")]
    ipv4: bool,
    /// Ask servers over IPv6 only
    #[arg(short = '6', help_heading = "Where answers come from")]
    ipv6: bool,
    /// How to choose among upstreams [default: fastest]
    #[arg(long, ignore_case = true, help_heading = "Where answers come from")]
    strategy: Option<Strategy>,
    /// The certificate authorities for tls:// and https://, as PEM [default: the system's]
    #[arg(long, value_name = "FILE", help_heading = "Where answers come from")]
    tls_ca: Option<PathBuf>,
    /// The root's servers, as in a zone file [default: built in]
    #[arg(long, value_name = "FILE", help_heading = "Where answers come from")]
    root_hints: Option<PathBuf>,
    /// Tell every server the whole name (no QNAME minimisation)
    #[arg(long, help_heading = "Where answers come from")]
    no_minimise: bool,
    /// Synthesise AAAA records under this prefix, such as 64:ff9b::/96
    #[arg(long, value_name = "PREFIX", help_heading = "Where answers come from")]
    dns64: Option<FromText<Nat64Prefix>>,
    /// Answer with this record, as in "nas.lan A 192.168.1.5"; repeatable
    #[arg(long, value_name = "NAME [TTL] TYPE DATA", help_heading = "Local names")]
    record: Vec<FromText<RecordText>>,
    /// Answer the names in this hosts file; repeatable
    #[arg(long, value_name = "FILE", help_heading = "Local names")]
    hosts: Vec<PathBuf>,
    /// Put the bare names of hosts files and leases in this domain too
    #[arg(long, value_name = "DOMAIN", help_heading = "Local names")]
    hosts_domain: Option<FromText<Domain>>,
    /// Answer the names in this lease file of dnsmasq; repeatable
    #[arg(long, value_name = "FILE", help_heading = "Local names")]
    leases: Vec<PathBuf>,
    /// Answer this zone's names from local data, and never ask elsewhere; repeatable
    #[arg(long, value_name = "ZONE", help_heading = "Local names")]
    local_zone: Vec<FromText<Zones>>,
    /// Block the names in this list, of any usual format; repeatable
    #[arg(long, value_name = "FILE", help_heading = "Blocking")]
    block: Vec<PathBuf>,
    /// Never block this domain; repeatable
    #[arg(long, value_name = "DOMAIN", help_heading = "Blocking")]
    unblock: Vec<FromText<Zones>>,
    /// Remove private addresses from the answers for public names
    #[arg(long, help_heading = "Blocking")]
    rebind_protection: bool,
    /// Validate DNSSEC when forwarding too, and ignore the upstream's AD bit
    #[arg(long, overrides_with = "no_validate", help_heading = "DNSSEC")]
    validate: bool,
    /// Do not validate DNSSEC
    #[arg(long, help_heading = "DNSSEC")]
    no_validate: bool,
    /// Do not validate this zone; repeatable
    #[arg(long, value_name = "ZONE", help_heading = "DNSSEC")]
    negative_trust_anchor: Vec<FromText<Zones>>,
    /// DS or DNSKEY records to trust beside the root's; repeatable
    #[arg(long, value_name = "FILE", help_heading = "DNSSEC")]
    add_trust_anchor: Vec<PathBuf>,
    /// DS or DNSKEY records to trust, in place of the root's built-in ones; repeatable
    #[arg(long, value_name = "FILE", help_heading = "DNSSEC")]
    trust_anchor: Vec<PathBuf>,
    /// Make no answers from cached proofs of denial (RFC 8198)
    #[arg(long, help_heading = "DNSSEC")]
    no_aggressive_nsec: bool,
    /// Log each query and what became of it: as text on stderr, or as JSON lines on stdout
    #[arg(long, value_name = "FORMAT", num_args = 0..=1, default_missing_value = "text", ignore_case = true, help_heading = "Running it")]
    log_queries: Option<LogFormat>,
    /// Serve Prometheus metrics at this address and port
    #[arg(long, value_name = "ADDR", help_heading = "Running it")]
    metrics: Option<FromText<AddressAndPort>>,
    /// Memory for the cache [default: 32MiB]
    #[arg(long, value_name = "SIZE", help_heading = "Running it")]
    cache_size: Option<FromText<CacheSize>>,
    /// Keep the cache in the state directory over a restart
    #[arg(long, help_heading = "Running it")]
    save_cache: bool,
    /// Where to save what is known of upstreams [default: systemd's or the XDG state directory]
    #[arg(long, value_name = "DIR", help_heading = "Running it")]
    state_dir: Option<PathBuf>,
    /// Threads that answer queries [default: 1]
    #[arg(long, value_name = "N", help_heading = "Running it")]
    threads: Option<Threads>,
    /// Time after which a lookup fails [default: 4s, and more while it is getting further]
    #[arg(long, value_name = "DURATION", help_heading = "Running it")]
    deadline: Option<FromText<Deadline>>,
    /// Largest EDNS size to use; 1400 refuses fragmented answers [default: 4096]
    #[arg(long, value_name = "N", help_heading = "Broken paths")]
    max_udp_size: Option<UdpSize>,
    /// Pin every upstream's mode: a size, no-edns or tcp
    #[arg(long, help_heading = "Broken paths")]
    mode: Option<FromText<Mode>>,
    /// Send no probes; learn from lookups alone
    #[arg(long, help_heading = "Broken paths")]
    no_probe: bool,
    /// Sign queries to every upstream with the TSIG key in this file
    #[arg(long, value_name = "FILE", help_heading = "Signed queries")]
    key_file: Option<PathBuf>,
    /// Which key, if the file has several
    #[arg(long, value_name = "NAME", help_heading = "Signed queries")]
    key_name: Option<FromText<Name>>,
    /// Experimental: accept only answers that each upstream has signed for its IPv6 address
    #[arg(long, help_heading = "Signed queries")]
    cga: bool,
    /// Experimental: sign answers for clients that ask, with this file from `dnsfit cga generate`
    #[arg(long, value_name = "FILE", help_heading = "Signed queries")]
    identity: Option<PathBuf>,
}

impl ServeFlags {
    pub fn over(self, mut config: ConfigFile) -> ConfigFile {
        fn replace<T>(list: &mut List<T>, flags: Vec<T>) {
            if !flags.is_empty() {
                list.0 = flags;
            }
        }
        replace(&mut config.listen, self.listen);
        if self.recursive || !self.upstream.is_empty() {
            (config.recursive, config.upstream.0) = (Some(self.recursive), self.upstream);
        }
        replace(&mut config.fallback, self.fallback);
        replace(&mut config.trust_anchor, self.trust_anchor);
        replace(&mut config.add_trust_anchor, self.add_trust_anchor);
        replace(&mut config.negative_trust_anchor, self.negative_trust_anchor);
        replace(&mut config.allow, self.allow);
        replace(&mut config.hosts, self.hosts);
        replace(&mut config.deny, self.deny);
        replace(&mut config.interface, self.interface);
        replace(&mut config.allow_interface, self.allow_interface);
        replace(&mut config.stub, self.stub);
        replace(&mut config.record, self.record);
        replace(&mut config.local_zone, self.local_zone);
        replace(&mut config.leases, self.leases);
        replace(&mut config.block, self.block);
        replace(&mut config.unblock, self.unblock);
        for table in &mut config.zone {
            table.name.0.0.retain(|zone| !self.forward.iter().any(|flag| flag.0.0.contains(zone)));
        }
        config.zone.extend(self.forward.into_iter().map(Into::into));
        if let Some(prefix) = self.dns64 {
            config.dns64 = Some(match config.dns64 {
                Some(table) => Dns64Setting(Dns64Table { prefix, ..table.0 }),
                None => Dns64Setting::new(prefix),
            });
        }
        let ip_version = self.ipv4.then_some(Family::V4).or(self.ipv6.then_some(Family::V6));
        config.cache.size = self.cache_size.or(config.cache.size);
        ConfigFile {
            strategy: self.strategy.map(AnyCase).or(config.strategy),
            tls_ca: self.tls_ca.or(config.tls_ca),
            root_hints: self.root_hints.or(config.root_hints),
            minimise: self.no_minimise.then_some(false).or(config.minimise),
            aggressive_nsec: self.no_aggressive_nsec.then_some(false).or(config.aggressive_nsec),
            validate: (self.validate || self.no_validate)
                .then_some(self.validate)
                .or(config.validate),
            deadline: self.deadline.or(config.deadline),
            max_udp_size: self.max_udp_size.or(config.max_udp_size),
            mode: self.mode.or(config.mode),
            probe: self.no_probe.then_some(false).or(config.probe),
            key_file: self.key_file.or(config.key_file),
            key_name: self.key_name.or(config.key_name),
            cga: self.cga.then_some(true).or(config.cga),
            identity: self.identity.or(config.identity),
            threads: self.threads.or(config.threads),
            state_dir: self.state_dir.or(config.state_dir).or_else(default_state_dir),
            metrics: self.metrics.or(config.metrics),
            log_queries: QueryLogging(self.log_queries.or(config.log_queries.0)),
            ip_version: ip_version.map(|only| FromText(IpVersion(only))).or(config.ip_version),
            hosts_domain: self.hosts_domain.or(config.hosts_domain),
            rebind_protection: self.rebind_protection || config.rebind_protection,
            save_cache: self.save_cache || config.save_cache,
            ..config
        }
    }
}
