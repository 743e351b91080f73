//! Resolvers on the client's loopback, each with one thread, forwarding everything to one server.

use std::net::{IpAddr, SocketAddr};

use crate::harness::{
    files::{WORK, write},
    process::{Daemon, shell, wait_until},
};

pub const UNBOUND_BASICS: &str = " username: \"\"\n chroot: \"\"\n pidfile: \"\"\n use-syslog: no\n \
    access-control: 0.0.0.0/0 allow\n access-control: ::/0 allow\n do-not-query-localhost: no";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Forwarder {
    Dnsfit,
    Unbound,
    Bind,
    KnotResolver,
    Powerdns,
    Dnsmasq,
    Dnsdist,
}

pub fn powerdns_command(directory: &str, config: &str) -> String {
    let basics = "threads=1\npdns-distributes-queries=no\ndnssec=off\nsecurity-poll-suffix=\nhint-file=no\n\
                  daemon=no\nwrite-pid=no\ndisable-syslog=yes\ndont-query=\n";
    write(
        &format!("{directory}/recursor.conf"),
        &format!("{basics}socket-dir={WORK}/{directory}\n{config}\n"),
    );
    format!("pdns_recursor --config-dir={WORK}/{directory}")
}

pub struct Setup<'a> {
    pub listen: SocketAddr,
    pub upstream: SocketAddr,
    /// Added to the end of the config.
    pub extra: &'a str,
    pub dns64: Option<&'a str>,
    /// Goes before the command, as `taskset` would.
    pub launcher: &'a str,
}

impl Setup<'_> {
    pub fn new(port: u16, upstream: &str) -> Self {
        let upstream =
            upstream.parse().unwrap_or_else(|_| SocketAddr::new(upstream.parse().unwrap(), 53));
        Self {
            listen: SocketAddr::new(IpAddr::from([127, 0, 0, 1]), port),
            upstream,
            extra: "",
            dns64: None,
            launcher: "",
        }
    }
}

impl Forwarder {
    pub const PEERS: [Self; 5] =
        [Self::Unbound, Self::Bind, Self::KnotResolver, Self::Powerdns, Self::Dnsmasq];

    /// As `probe --advice` takes it.
    pub fn name(self) -> &'static str {
        ["dnsfit", "unbound", "bind", "knot-resolver", "powerdns", "dnsmasq", "dnsdist"]
            [self as usize]
    }

    /// The config that makes it advertise 4096 bytes, as all once did.
    pub fn at_4096(self) -> &'static str {
        match self {
            Self::Unbound => "server: edns-buffer-size: 4096",
            Self::Bind => {
                "server 0.0.0.0/0 { edns-udp-size 4096; }; server ::/0 { edns-udp-size 4096; };"
            }
            Self::KnotResolver => "net.bufsize(4096)",
            Self::Powerdns => "edns-outgoing-bufsize=4096",
            Self::Dnsmasq => "edns-packet-max=4096",
            Self::Dnsfit | Self::Dnsdist => "",
        }
    }

    /// Returns once it listens, without having asked it anything.
    pub fn start(self, setup: &Setup<'_>) -> Daemon {
        let directory = format!("{}-{}", self.name(), setup.listen.port());
        shell(&format!("rm -rf {WORK}/{directory}"));
        let daemon =
            Daemon::start(&format!("{} {}", setup.launcher, self.command(&directory, setup)));
        let listeners = || shell(&format!("ss -Hlntu src {}", setup.listen));
        wait_until("the forwarder listens", || {
            ["udp", "tcp"].iter().all(|kind| listeners().contains(kind))
        });
        if self == Self::Bind {
            wait_until("BIND runs", || daemon.log().lines().any(|line| line.ends_with(" running")));
        }
        daemon
    }

    fn command(
        self,
        directory: &str,
        &Setup { listen, upstream, extra, dns64, .. }: &Setup<'_>,
    ) -> String {
        let config =
            |text: String| write(&format!("{directory}/config"), &format!("{text}\n{extra}\n"));
        let dns64 =
            |line: &str| dns64.map_or(String::new(), |prefix| line.replace("PREFIX", prefix));
        let (ip, port, far_ip, far_port) =
            (listen.ip(), listen.port(), upstream.ip(), upstream.port());
        match self {
            Self::Dnsfit => {
                let config = config(format!(
                    "listen = '{listen}'\nupstream = '{upstream}'\nstate-dir = 'state'"
                ));
                format!("dnsfit serve --config {config} {}", dns64("--dns64 PREFIX"))
            }
            Self::Unbound => format!(
                "unbound -d -c {}",
                config(format!(
                    "server:\n interface: {ip}@{port}\n{UNBOUND_BASICS}\n module-config: \"{}iterator\"\n{}\n\
                 local-zone: test. nodefault\n local-zone: 18.198.in-addr.arpa. transparent\n\
                 forward-zone:\n name: .\n forward-addr: {far_ip}@{far_port}",
                    dns64("dns64 "),
                    dns64(" dns64-prefix: PREFIX")
                ))
            ),
            Self::Bind => {
                let (v4, v6) = if ip.is_ipv4() {
                    (ip.to_string(), "none".into())
                } else {
                    ("none".into(), ip.to_string())
                };
                let kind = if far_ip.is_ipv4() { "A" } else { "AAAA" };
                let hints = write(
                    &format!("{directory}/hints"),
                    &format!(". 3600 NS ns.test.\nns.test. 3600 {kind} {far_ip}\n"),
                );
                format!(
                    "named -g -n 1 -c {}",
                    config(format!(
                        "options {{ directory \"{WORK}/{directory}\"; pid-file none; session-keyfile none;\n\
                     listen-on port {port} {{ {v4}; }}; listen-on-v6 port {port} {{ {v6}; }}; dnssec-validation no;\n\
                     forward only; forwarders {{ {far_ip} port {far_port}; }}; max-records-per-type 0; {} }};\n\
                     controls {{ }};\nzone \".\" {{ type hint; file \"{hints}\"; }};",
                        dns64("dns64 PREFIX { };")
                    ))
                )
            }
            Self::KnotResolver => format!(
                "kresd -n -c {} {WORK}/{directory}",
                config(format!(
                    "for _, name in ipairs({{'priming', 'detect_time_skew', 'ta_update', 'ta_signal_query'}}) do modules.unload(name) end\n\
                 trust_anchors.remove('.')\nnet.listen('{ip}', {port})\npolicy.add(policy.all(policy.STUB('{far_ip}@{far_port}')))"
                ))
            ),
            Self::Powerdns => powerdns_command(
                directory,
                &format!(
                    "local-address={listen}\nforward-zones-recurse=.={upstream}\n{}\n{extra}",
                    dns64("dns64-prefix=PREFIX")
                ),
            ),
            Self::Dnsmasq => format!(
                "dnsmasq -k -x /run/dnsmasq.pid -8 - -C {}",
                config(format!(
                    "no-resolv\nno-hosts\nbind-interfaces\nlisten-address={ip}\nport={port}\nserver={far_ip}#{far_port}\ncache-size=10000"
                ))
            ),
            Self::Dnsdist => format!(
                "dnsdist --supervised --disable-syslog -C {}",
                config(format!(
                    "setSecurityPollSuffix('')\nsetLocal('{listen}')\nnewServer('{upstream}'):setUp()"
                ))
            ),
        }
    }
}
