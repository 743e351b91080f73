//! Reads this host's settings. A file that cannot be read counts as absent, as it does for programs.

use std::{env, net::SocketAddr, path::Path};

use crate::{
    explain::evidence::{Host, HostsLine, NameService, ResolverOptions},
    input::{
        FileLimit, LinesError, RESOLVED_UPSTREAMS, SYSTEM_RESOLV_CONF, for_each_line,
        is_resolved_stub, read_file, servers_behind_stub,
    },
    iterate::{RootHints, is_local},
    net::sys,
    wire::{DNS_PORT, Name},
};

const MAX_HOSTS_LINES: usize = 4;
/// As many as the C library uses.
const MAX_RESOLVERS: usize = 3;

fn text_of(path: &str) -> String {
    read_file(Path::new(path), FileLimit::SETTINGS).unwrap_or_default()
}

pub fn host_name() -> String {
    text_of("/proc/sys/kernel/hostname").trim().into()
}

/// The host's own domain comes before resolv.conf, and the environment after it.
pub fn resolver_options() -> ResolverOptions {
    let host_name = host_name();
    let domain = host_name.split_once('.').map_or("", |(_, domain)| domain);
    let line = |keyword, variable| env::var(variable).map(|value| format!("{keyword} {value}"));
    let lines = [
        format!("search {domain}"),
        text_of(SYSTEM_RESOLV_CONF),
        line("search", "LOCALDOMAIN").unwrap_or_default(),
        line("options", "RES_OPTIONS").unwrap_or_default(),
    ];
    ResolverOptions::parse(&lines.join("\n"))
}

fn hosts_lines(name: &Name) -> Vec<HostsLine> {
    let mut found = Vec::new();
    if let Ok(file) = std::fs::File::open("/etc/hosts") {
        drop(for_each_line(file, |number, line| {
            found.extend(HostsLine::matching(number, line, name));
            found.truncate(MAX_HOSTS_LINES);
            Ok::<_, LinesError>(())
        }));
    }
    found
}

/// A route may outlast the carrier of its link.
fn is_offline(hints: &RootHints) -> bool {
    let Ok(links) = sys::link_addresses() else { return false };
    let connected: Vec<_> =
        links.iter().filter(|link| link.has_carrier).map(|link| link.address.addr()).collect();
    let routes = hints.addresses().filter_map(|root| sys::route_to((root, DNS_PORT).into()).ok());
    match routes.map(|route| connected.contains(&route.source)).max() {
        Some(has_carrier) => !has_carrier,
        None => connected.into_iter().all(is_local),
    }
}

pub fn read_host(name: &Name, mut resolvers: Vec<SocketAddr>, hints: &RootHints) -> Host {
    resolvers.truncate(MAX_RESOLVERS);
    let behind = resolvers.first().and_then(|first| servers_behind_stub(first.ip()));
    let behind = behind.into_iter().flat_map(|list| list.servers).take(MAX_RESOLVERS);
    let behind_the_stub: Vec<_> = behind.map(|server| server.address).collect();
    let is_own = |server: &&SocketAddr| sys::is_own_address(**server);
    let mut services = NameService::parse_nsswitch(&text_of("/etc/nsswitch.conf"));
    services.retain(|service| {
        *service != NameService::Resolved || Path::new(RESOLVED_UPSTREAMS).exists()
    });
    Host {
        typed: None,
        stub: resolvers.first().copied().filter(|first| is_resolved_stub(first.ip())),
        local_resolvers: resolvers.iter().chain(&behind_the_stub).filter(is_own).copied().collect(),
        resolvers,
        behind_the_stub,
        options: resolver_options(),
        services,
        hosts_lines: hosts_lines(name),
        is_offline: is_offline(hints),
    }
}
