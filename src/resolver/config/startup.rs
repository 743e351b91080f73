//! The settings that take effect at the start alone.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    path::PathBuf,
};

use super::{ConfigFile, interfaces::Interfaces};
use crate::{input::ServerList, wire::DNS_PORT};

/// What cannot change without a restart.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StartupSettings {
    pub listen: Vec<SocketAddr>,
    /// The default listens on IPv6 only if the host has it.
    pub is_listen_default: bool,
    pub threads: usize,
    pub state_dir: Option<PathBuf>,
    pub metrics: Option<SocketAddr>,
}

impl StartupSettings {
    /// Whether it would be listened on, if it were this host's.
    pub(super) fn covers(&self, address: SocketAddr) -> bool {
        self.listen.iter().any(|&own| covers(own, address))
    }
}

fn covers(own: SocketAddr, address: SocketAddr) -> bool {
    let is_wildcard = own.ip().is_unspecified() && own.is_ipv4() == address.is_ipv4();
    own.port() == address.port() && (own.ip() == address.ip() || is_wildcard)
}

/// Loopback has the port of the links, if any are named.
pub fn startup(
    config: &ConfigFile,
    interfaces: &Interfaces,
    warnings: &mut Vec<String>,
) -> StartupSettings {
    let mut listen = Vec::<SocketAddr>::new();
    for ServerList { servers, warnings: notes, .. } in
        config.listen.0.iter().map(|addresses| &addresses.0.0)
    {
        warnings.extend(notes.iter().cloned());
        for address in servers.iter().map(|server| server.address) {
            listen.extend(Some(address).filter(|address| !listen.contains(address)));
        }
    }
    // The kernel would not bind both.
    let wildcards: Vec<_> =
        listen.iter().filter(|own| own.ip().is_unspecified()).copied().collect();
    listen.retain(|own| !wildcards.iter().any(|wide| wide != own && covers(*wide, *own)));
    let is_listen_default = listen.is_empty() && !interfaces.excepts("lo");
    if is_listen_default {
        let port = interfaces.first_port().unwrap_or(DNS_PORT);
        listen = vec![(Ipv4Addr::LOCALHOST, port).into(), (Ipv6Addr::LOCALHOST, port).into()];
    }
    StartupSettings {
        listen,
        is_listen_default,
        threads: config.threads.as_ref().map_or(1, |threads| threads.0.into()),
        state_dir: config.state_dir.clone(),
        metrics: config.metrics.as_ref().map(|metrics| metrics.0.0),
    }
}
