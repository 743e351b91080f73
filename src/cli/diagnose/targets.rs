//! Which servers `probe` is to probe.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
    time::Duration,
};

use crate::{
    cli::{console::output, error::Error},
    input::{
        Column, SYSTEM_RESOLV_CONF, Server, ServerList, name_servers, parse_servers,
        read_server_file, spelling,
    },
    net::{sys, tls::Authorities},
    probe::name_servers_of,
    wire::Name,
};

const MAX_SERVERS: usize = 100_000;

#[derive(clap::Args)]
pub struct Targets {
    /// Addresses or host names, with a port after `:`, `#` or `@` [default: those in /etc/resolv.conf]
    #[arg(value_name = "SERVER", value_parser = parse_servers)]
    servers: Vec<ServerList>,
    /// Read servers from a list or a CSV table, or from standard input with `-`
    #[arg(long, value_name = "FILE")]
    servers_from: Vec<PathBuf>,
    /// The table's column of servers, by its heading or its number from 1; may be repeated
    #[arg(long, value_name = "NAME|NUMBER", requires = "servers_from")]
    column: Vec<Column>,
    /// Probe every address of every name server of this zone
    #[arg(long)]
    pub zone: Option<Name>,
    /// Find the zone's name servers through this resolver [default: the system's]
    #[arg(long, value_name = "SERVER", requires = "zone", value_parser = parse_servers)]
    resolver: Option<ServerList>,
    /// Probe IPv4 addresses only
    #[arg(short = '4', conflicts_with = "ipv6")]
    ipv4: bool,
    /// Probe IPv6 addresses only
    #[arg(short = '6')]
    ipv6: bool,
}

pub fn heed(listing: ServerList) -> Vec<Server> {
    listing.warnings.iter().for_each(|warning| output::warning(warning));
    listing.servers
}

/// `None` unless a server is encrypted.
pub fn authorities_for(
    servers: &[Server],
    file: Option<&Path>,
) -> Result<Option<Authorities>, Error> {
    let is_needed = servers.iter().any(|server| server.scheme.encryption().is_some());
    Ok(is_needed.then(|| Authorities::load(file)).transpose()?)
}

fn system_servers() -> Result<Vec<Server>, Error> {
    let servers = heed(name_servers(Path::new(SYSTEM_RESOLV_CONF)).map_err(Error::ResolvConf)?);
    match servers.is_empty() {
        true => Err(Error::NoSystemServer),
        false => Ok(servers),
    }
}

impl Targets {
    /// Each server once, in the order given.
    pub async fn gather(self, timeout: Duration) -> Result<Vec<Server>, Error> {
        let is_default =
            self.servers.is_empty() && self.servers_from.is_empty() && self.zone.is_none();
        let mut servers = if is_default { system_servers()? } else { Vec::new() };
        servers.extend(self.servers.into_iter().flat_map(heed));
        for path in &self.servers_from {
            servers.extend(heed(read_server_file(path, &self.column)?));
        }
        if let Some(zone) = &self.zone {
            let resolvers =
                self.resolver.map_or_else(system_servers, |listing| Ok(heed(listing)))?;
            resolvers
                .iter()
                .all(|resolver| resolver.scheme.encryption().is_none())
                .then_some(())
                .ok_or(Error::Encrypted("--resolver"))?;
            let resolvers: Vec<_> = resolvers.iter().map(|resolver| resolver.address).collect();
            servers.extend(heed(name_servers_of(zone, &resolvers, timeout).await?));
        }

        let (found, mut seen) = (servers.len(), HashSet::new());
        let is_wanted =
            |server: &Server| if server.address.is_ipv4() { !self.ipv6 } else { !self.ipv4 };
        servers.retain(|server| {
            is_wanted(server) && seen.insert((server.address, server.scheme.encryption().cloned()))
        });
        // A name's IPv6 address is no fault of the server when this host has no IPv6.
        let is_out_of_reach =
            |server: &Server| server.name.is_some() && sys::route_to(server.address).is_err();
        if !servers.iter().all(is_out_of_reach) {
            for server in servers.extract_if(.., |server| is_out_of_reach(server)) {
                output::warning(&format!(
                    "skipping {}: this host has no route to it",
                    spelling(server.address)
                ));
            }
        }
        match servers.len() {
            0 if found > 0 => Err(Error::NoServerOfFamily),
            0 => Err(Error::NoServer),
            1..=MAX_SERVERS => Ok(servers),
            count => Err(Error::TooManyServers { count, limit: MAX_SERVERS }),
        }
    }
}
