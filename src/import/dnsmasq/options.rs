//! dnsmasq's options, by what is done with them.

use crate::import::draft::OptionTable;

pub const LISTENING: [&str; 5] =
    ["port", "listen-address", "interface", "except-interface", "local-service"];
pub const SERVERS: [&str; 4] = ["server", "local", "rev-server", "address"];
const CARRIED: &str = "conf-file conf-dir servers-file no-resolv resolv-file no-hosts addn-hosts hostsdir expand-hosts \
    domain domain-needed bogus-priv host-record cname txt-record mx-host srv-host ptr-record naptr-record caa-record \
    dns-rr local-ttl cache-size min-cache-ttl max-cache-ttl strict-order no-round-robin dnssec trust-anchor \
    stop-dns-rebind rebind-localhost-ok rebind-domain-ok log-queries edns-packet-max";

pub const NEEDLESS: OptionTable = OptionTable(&[
    (
        "user group pid-file no-daemon keep-in-foreground enable-dbus enable-ubus",
        "the service manager starts dnsfit, and confines it",
    ),
    (
        "log-facility log-async log-debug dnssec-debug",
        "dnsfit logs to stderr, which systemd puts in the journal",
    ),
    (
        "bind-interfaces bind-dynamic",
        "dnsfit binds just the addresses that it serves, as they come and go",
    ),
    (
        "dns-forward-max all-servers fast-dns-retry port-limit max-tcp-connections dnssec-limits neg-ttl cache-rr \
         use-stale-cache dhcp-ttl",
        "dnsfit sizes and times this by itself",
    ),
    (
        "no-poll clear-on-reload",
        "dnsfit follows resolv.conf, and forgets what a former upstream has said",
    ),
    ("dns-loop-detect", "dnsfit always notices a forwarding loop"),
    ("dnssec-check-unsigned", "dnsfit always wants the proof that a zone is unsigned"),
    ("dnssec-no-timecheck dnssec-timestamp", "dnsfit copes with a clock that is behind"),
    ("proxy-dnssec", "dnsfit passes the upstream's AD bit on, unless it validates"),
    ("no-ident", "dnsfit tells clients neither its version nor its host's name"),
    ("strip-mac strip-subnet", "dnsfit passes no client's options on"),
]);

/// They leave DNS alone.
pub const FOR_DHCP: OptionTable = OptionTable(&[(
    "dhcp-* no-dhcp* enable-ra ra-param enable-tftp tftp-* pxe-* bootp-dynamic read-ethers tag-if bridge-interface \
     shared-network no-ping log-dhcp quiet-* leasefile-ro script-*",
    "dnsfit does no DHCP or TFTP, so keep dnsmasq running for that, with port=0",
)]);

pub const LACKING: OptionTable = OptionTable(&[
    (
        "bogus-nxdomain ignore-address alias",
        "left out, since dnsfit has no rules on addresses other than rebind protection",
    ),
    (
        "filter-A filter-AAAA filter-rr filterwin2k",
        "left out, since dnsfit does not filter by type",
    ),
    (
        "localise-queries",
        "left out, so a name with several addresses gives all of them to every client",
    ),
    (
        "interface-name dynamic-host synth-domain selfmx localmx mx-target",
        "left out, since dnsfit makes up no such records; write them in `record`",
    ),
    ("auth-*", "left out, since dnsfit serves no zones"),
    ("ipset nftset conntrack connmark-*", "left out, since dnsfit changes no firewall"),
    (
        "add-mac add-subnet add-cpe-id umbrella",
        "left out, since dnsfit tells upstreams nothing of its clients",
    ),
    ("query-port min-port max-port", "left out, since the kernel chooses dnsfit's source port"),
    ("no-negcache", "left out, so denials are cached for their TTL"),
    ("conf-script", "left out, since dnsfit runs no scripts; import what it prints"),
]);

/// Whether a line with this option shows that a config is dnsmasq's.
pub fn is_option(key: &str) -> bool {
    LISTENING.into_iter().chain(SERVERS).chain(CARRIED.split_whitespace()).any(|known| known == key)
        || [NEEDLESS, FOR_DHCP, LACKING].iter().any(|table| table.get(key).is_some())
}
