//! How each upstream is to be talked to.

use std::{collections::HashMap, net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};

use super::{ConfigError, ConfigFile};
use crate::{
    cga::CgaUpstream,
    input::{FromText, read_key},
    upstream::{
        ServerSettings,
        policy::{PathSettings, ProbeTiming},
    },
    wire::{Name, TsigKey},
};

/// What vouches for an upstream's replies.
#[derive(Clone, Debug)]
enum Signing {
    None,
    Shared(TsigKey),
    Cga,
}

impl Signing {
    fn new(
        file: Option<&PathBuf>,
        name: Option<&FromText<Name>>,
        is_cga: bool,
    ) -> Result<Self, ConfigError> {
        match (file, name) {
            (None, Some(name)) => Err(ConfigError::NoKeyFile(name.0.clone())),
            (Some(_), _) if is_cga => Err(ConfigError::CgaWithKey),
            (Some(file), _) => Ok(Self::Shared(read_key(file, name.map(|name| &name.0))?)),
            (None, None) => Ok(if is_cga { Self::Cga } else { Self::None }),
        }
    }
}

/// The keys at the top of the file, and the `[[server]]` tables.
#[derive(Clone, Debug)]
pub struct ServerTables {
    usual: (PathSettings, Signing),
    special: HashMap<SocketAddr, (PathSettings, Signing)>,
}

impl ServerTables {
    pub fn new(config: &ConfigFile, max_size: u16) -> Result<Self, ConfigError> {
        let policy = PathSettings {
            pinned: config.mode.as_ref().map(|mode| mode.0),
            probes: config.probe.unwrap_or(true),
            timing: ProbeTiming::Regular,
            cookies: config.cookies.unwrap_or(true),
            max_size,
            renewal: config
                .probe_interval
                .as_ref()
                .map_or(Duration::from_secs(3600), |period| period.0.0),
        };

        let usual = Signing::new(
            config.key_file.as_ref(),
            config.key_name.as_ref(),
            config.cga == Some(true),
        )?;
        let mut special = HashMap::new();
        for table in &config.server {
            if let Some(named) =
                table.address.0.iter().find_map(|servers| servers.0.0.named.first())
            {
                return Err(ConfigError::NamedServerTable(named.host.clone()));
            }
            let policy = PathSettings {
                pinned: table.mode.as_ref().map(|mode| mode.0).or(policy.pinned),
                probes: table.probe.unwrap_or(policy.probes),
                cookies: table.cookies.unwrap_or(policy.cookies),
                ..policy
            };

            let signing = match (&table.key_file, &table.key_name, table.cga) {
                (None, None, None) => usual.clone(),
                (None, None, Some(true)) => Signing::Cga,
                (file, name, cga) => {
                    let name =
                        name.as_ref().or(config.key_name.as_ref().filter(|_| file.is_none()));
                    Signing::new(
                        file.as_ref().or(config.key_file.as_ref()),
                        name,
                        cga == Some(true),
                    )?
                }
            };
            for server in table.address.0.iter().flat_map(|servers| &servers.0.0.servers) {
                if special.insert(server.address, (policy, signing.clone())).is_some() {
                    return Err(ConfigError::RepeatedServer(server.address));
                }
            }
        }
        Ok(Self { usual: (policy, usual), special })
    }

    pub fn usual_policy(&self) -> PathSettings {
        self.usual.0
    }

    /// Those with a table of their own.
    pub fn addresses(&self) -> impl Iterator<Item = SocketAddr> {
        self.special.keys().copied()
    }

    fn entry(&self, address: SocketAddr) -> &(PathSettings, Signing) {
        self.special.get(&address).unwrap_or(&self.usual)
    }

    pub fn is_cga_usual(&self) -> bool {
        matches!(self.usual.1, Signing::Cga)
    }

    pub fn is_cga(&self, address: SocketAddr) -> bool {
        matches!(self.entry(address).1, Signing::Cga)
    }

    /// Tells keys apart, since a server may choose its answers by them. `None` is for any server
    /// that has no table.
    pub fn signer(&self, address: Option<SocketAddr>) -> String {
        match &address.map_or(&self.usual, |address| self.entry(address)).1 {
            Signing::None => String::new(),
            Signing::Shared(key) => format!("{key:?}"),
            Signing::Cga => "cga".into(),
        }
    }

    pub fn settings(&self, address: SocketAddr) -> ServerSettings {
        let (policy, signing) = self.entry(address);
        let key = match signing {
            Signing::None => None,
            Signing::Shared(key) => Some(Arc::clone(key)),
            Signing::Cga => Some(Arc::new(CgaUpstream(address.ip())) as TsigKey),
        };
        ServerSettings { policy: *policy, key, tls: None }
    }
}
