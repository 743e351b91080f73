//! The line to paste into a resolver's config, to live with a fault until it is mended.

use std::net::{IpAddr, SocketAddr};

use super::{ServerReport, codes::Code};
use crate::path::{EdnsSupport, LimitedBy, Mode, Reach, Transport};

/// Fits any IPv6 path unfragmented. It is below dnsfit's own 1400, because other software does
/// not step down by itself.
const SAFE_SIZE: u16 = 1232;

/// The EDNS size for other software, on a path where dnsfit uses `mode`.
pub fn safe_size(mode: Mode, way_back: LimitedBy) -> u16 {
    // A limit on size is the same for every server and family, unlike the size of a packet.
    let most = if way_back == LimitedBy::SizeLimit { Mode::SAFE_SIZE } else { SAFE_SIZE };
    match mode.edns_size {
        Some(size) if size < Mode::SAFE_SIZE => size.min(most),
        _ => SAFE_SIZE,
    }
}

/// A resolver whose config can be advised on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Software {
    Unbound,
    #[value(alias = "named", alias = "bind9")]
    Bind,
    Dnsmasq,
    #[value(alias = "pihole")]
    PiHole,
    #[value(alias = "knot", alias = "kresd")]
    KnotResolver,
    #[value(alias = "pdns", alias = "pdns-recursor")]
    Powerdns,
    Coredns,
}

/// A change of config that works around a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remedy {
    Advertise(u16),
    SmallSegments,
    UseTcp(SocketAddr),
    NoEdns(IpAddr),
    NoOptions(IpAddr),
}

/// What would cure these servers' faults, each remedy once.
pub fn remedies(servers: &[ServerReport]) -> Vec<Remedy> {
    /// More lines for single servers than this would be no advice.
    const MOST: usize = 8;
    let mut remedies = Vec::new();
    let mut smallest = None::<u16>;
    // No setting of a size helps an encrypted connection.
    for server in servers.iter().filter(|server| server.encrypted.is_none()) {
        for fault in server.faults() {
            let remedy = match fault.code {
                Code::UdpBlocked | Code::WrongSource | Code::Intercepted
                    if server.tcp == Reach::Works =>
                {
                    Some(Remedy::UseTcp(SocketAddr::new(server.address, server.port)))
                }
                Code::RepliesDropped if server.from_server.smallest_lost.is_none() => {
                    Some(Remedy::UseTcp(SocketAddr::new(server.address, server.port)))
                }
                // Fragments are then the only way for large answers, and a smaller size would lose them.
                Code::FragmentsBlocked | Code::FragmentsUnreliable
                    if server.mode == Mode::FRAGMENTS =>
                {
                    None
                }
                Code::EdnsUnsupported => Some(Remedy::NoEdns(server.address)),
                Code::OptionsRejected => Some(Remedy::NoOptions(server.address)),
                Code::FragmentsBlocked
                | Code::FragmentsUnreliable
                | Code::RepliesDropped
                | Code::FaultBehindServer
                | Code::BlackHole => {
                    let has_edns = server.mode.transport == Transport::Udp
                        && server.edns != EdnsSupport::Unsupported;
                    let size =
                        has_edns.then(|| safe_size(server.mode, server.from_server.limited_by));
                    smallest = smallest.into_iter().chain(size).min();
                    (fault.code == Code::BlackHole).then_some(Remedy::SmallSegments)
                }
                _ => None,
            };
            remedies.extend(
                remedy.filter(|remedy| remedies.len() < MOST && !remedies.contains(remedy)),
            );
        }
    }
    smallest.map(Remedy::Advertise).into_iter().chain(remedies).collect()
}

impl Software {
    pub fn heading(self) -> &'static str {
        match self {
            Self::Unbound => "For Unbound, in unbound.conf:",
            Self::Bind => "For BIND, in named.conf:",
            Self::Dnsmasq => "For dnsmasq, in dnsmasq.conf:",
            Self::PiHole => {
                "For Pi-hole, in misc.dnsmasq_lines (before version 6, in /etc/dnsmasq.d/):"
            }
            Self::KnotResolver => "For Knot Resolver, in kresd.conf:",
            Self::Powerdns => "For PowerDNS Recursor, in recursor.conf:",
            Self::Coredns => "For CoreDNS, in the Corefile's server block:",
        }
    }

    /// Holds numbers and addresses only, so no server can put text into a config.
    pub fn line(self, remedy: Remedy) -> Option<String> {
        use Remedy::*;
        Some(match (self, remedy) {
            (Self::Unbound, Advertise(size)) => format!("server: edns-buffer-size: {size}"),
            (Self::Unbound, SmallSegments) => "server: outgoing-tcp-mss: 1220".into(),
            (Self::Unbound, UseTcp(_)) => "server: tcp-upstream: yes".into(),
            (Self::Bind, Advertise(size)) => {
                format!(
                    "server 0.0.0.0/0 {{ edns-udp-size {size}; }};\nserver ::/0 {{ edns-udp-size {size}; }};"
                )
            }
            (Self::Bind, UseTcp(server)) => format!("server {} {{ tcp-only yes; }};", server.ip()),
            (Self::Bind, NoEdns(address)) => format!("server {address} {{ edns no; }};"),
            (Self::Bind, NoOptions(address)) => format!("server {address} {{ send-cookie no; }};"),
            (Self::Dnsmasq | Self::PiHole, Advertise(size)) => format!("edns-packet-max={size}"),
            (Self::KnotResolver, Advertise(size)) => format!("net.bufsize({size})"),
            (Self::Powerdns, Advertise(size)) => format!("edns-outgoing-bufsize={size}"),
            (Self::Coredns, Advertise(size)) => format!("bufsize {size}"),
            (Self::Coredns, UseTcp(server)) => format!("forward . {server} {{\n    force_tcp\n}}"),
            _ => return None,
        })
    }

    pub fn render(self, remedies: &[Remedy]) -> String {
        let mut lines: Vec<String> = Vec::new();
        for &remedy in remedies {
            let line = match (self.line(remedy), remedy) {
                (Some(line), _) => line,
                // BIND keeps its TCP segments small by itself.
                (None, Remedy::SmallSegments) if self == Self::Bind => continue,
                (None, Remedy::SmallSegments) => {
                    "(no setting for TCP segments: clamp the MSS on the router)".into()
                }
                (None, _) => {
                    "(no setting for this fault: forward to `dnsfit serve`, which copes)".into()
                }
            };
            lines.extend(Some(line).filter(|line| !lines.contains(line)));
        }
        let indented =
            lines.iter().flat_map(|text| text.lines()).map(|line| format!("    {line}\n"));
        format!("{}\n{}", self.heading(), indented.collect::<String>())
    }
}
