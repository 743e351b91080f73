//! Values that the file and the flags share, each checked as it is read.

use std::{net::SocketAddr, str::FromStr};

use serde::{
    Deserialize, Deserializer,
    de::{self, IntoDeserializer, SeqAccess, Visitor},
};

use crate::{
    input::{
        ByteSize, FromText, QuantityError, ServerError, ServerList, Zones, parse_address,
        parse_upstreams,
    },
    path::Family,
    resolver::query_log::LogFormat,
    wire::{Name, SyntaxError},
};

/// Why the value of a key or flag is refused.
#[derive(Debug, thiserror::Error)]
pub enum ValueError {
    #[error(transparent)]
    Server(#[from] ServerError),
    #[error(transparent)]
    Name(#[from] SyntaxError),
    #[error(transparent)]
    Quantity(#[from] QuantityError),
    #[error("{0:?} needs a port of its own, as in 127.0.0.1:9153")]
    NoPort(String),
    #[error("the port {0} needs an address, as in 127.0.0.1:{0}")]
    NoAddress(String),
    #[error("write ZONE=SERVER, as in corp.example=192.0.2.53")]
    NoZone,
    #[error("{0:?} is no IP version; write 4 or 6")]
    IpVersion(String),
    #[error("{0:?} is under 64KiB; add a unit, or use 0 for no cache")]
    SmallCache(String),
}

/// The servers in one string.
#[derive(Clone, Debug)]
pub struct Servers(pub ServerList);

impl FromStr for Servers {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        Ok(Self(parse_upstreams(text)?))
    }
}

/// An address that has no usual port.
#[derive(Clone, Copy, Debug)]
pub struct AddressAndPort(pub SocketAddr);

impl FromStr for AddressAndPort {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        if text.trim().parse::<u16>().is_ok() {
            return Err(ValueError::NoAddress(text.trim().into()));
        }
        let address = parse_address(text)?.servers.pop().map(|server| server.address);
        (address.filter(|address| address.port() != 53).map(Self))
            .ok_or_else(|| ValueError::NoPort(text.into()))
    }
}

/// `ZONE=SERVER,SERVER`.
#[derive(Clone, Debug)]
pub struct ZoneAndServers(pub Zones, pub Servers);

impl FromStr for ZoneAndServers {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        // dnsmasq writes /ZONE/SERVER.
        let by_slash = || Some(text.split_at(text.strip_prefix('/')?.rfind('/')? + 2));
        let (zone, servers) = text.split_once('=').or_else(by_slash).ok_or(ValueError::NoZone)?;
        Ok(Self(zone.parse()?, servers.parse()?))
    }
}

/// One domain, in any spelling of a zone.
#[derive(Clone, Debug)]
pub struct Domain(pub Name);

impl FromStr for Domain {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        match &text.parse::<Zones>()?.0[..] {
            [domain] if !domain.to_string().contains('*') => Ok(Self(domain.clone())),
            _ => Err(SyntaxError::Name(text.into())),
        }
    }
}

/// `4` or `6`.
#[derive(Clone, Copy, Debug)]
pub struct IpVersion(pub Family);

impl FromStr for IpVersion {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        match text.trim().to_ascii_lowercase().trim_start_matches("ip").trim_start_matches('v') {
            "4" => Ok(Self(Family::V4)),
            "6" => Ok(Self(Family::V6)),
            _ => Err(ValueError::IpVersion(text.into())),
        }
    }
}

/// `false`, `true`, `"text"` or `"json"`.
#[derive(Clone, Copy, Debug, Default)]
pub struct QueryLogging(pub Option<LogFormat>);

impl<'de> Deserialize<'de> for QueryLogging {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let format = match toml::Value::deserialize(deserializer)? {
            toml::Value::Boolean(is_on) => return Ok(Self(is_on.then_some(LogFormat::Text))),
            toml::Value::String(word) => clap::ValueEnum::from_str(word.trim(), true).ok(),
            _ => None,
        };
        let error = || de::Error::custom("write true, false, \"text\" or \"json\"");
        format.map(|format| Self(Some(format))).ok_or_else(error)
    }
}

/// The cache's size in bytes.
#[derive(Clone, Copy, Debug)]
pub struct CacheSize(pub u64);

impl FromStr for CacheSize {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        match text.parse()? {
            ByteSize(1..65_536) => Err(ValueError::SmallCache(text.into())),
            ByteSize(bytes) => Ok(Self(bytes)),
        }
    }
}

/// A list, for which one string may stand.
#[derive(Clone, Debug)]
pub struct List<T>(pub Vec<T>);

impl<T> List<FromText<T>> {
    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|value| &value.0)
    }
}

pub fn zones_in(list: &List<FromText<Zones>>) -> impl Iterator<Item = Name> {
    list.values().flat_map(|zones| zones.0.iter().cloned())
}

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for List<T> {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a string or a list of strings")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        T::deserialize(text.into_deserializer()).map(|item| Self(vec![item]))
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(item) = items.next_element()? {
            self.0.push(item);
        }
        Ok(self)
    }
}
