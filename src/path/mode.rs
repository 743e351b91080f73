//! How the resolver talks to a server, and why.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The sizes that the resolver advertises, largest first.
const EDNS_SIZES: [u16; 4] = [4096, 1400, 1232, 512];

/// The transport that queries start on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Transport {
    /// UDP, and TCP after a truncated answer.
    Udp,
    /// TCP only.
    Tcp,
    /// The server cannot be reached.
    None,
}

/// How `dnsfit serve` talks to a server.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Mode {
    /// The transport that queries start on.
    pub transport: Transport,
    /// The size to advertise; none without EDNS.
    pub edns_size: Option<u16>,
}

impl Mode {
    pub(crate) const FRAGMENTS: Self = Self::udp(EDNS_SIZES[0]);
    /// The most that RFC 9715 allows without evidence that fragments pass.
    pub(crate) const SAFE_SIZE: u16 = EDNS_SIZES[1];
    pub(crate) const NO_EDNS: Self = Self { transport: Transport::Udp, edns_size: None };
    pub(crate) const TCP: Self = Self { transport: Transport::Tcp, edns_size: Some(EDNS_SIZES[2]) };
    pub(crate) const UNREACHABLE: Self = Self { transport: Transport::None, edns_size: None };

    pub(crate) const fn udp(size: u16) -> Self {
        Self { transport: Transport::Udp, edns_size: Some(size) }
    }

    /// The highest usual size of at most `size`, or else the lowest.
    pub(crate) fn usual_size_up_to(size: u16) -> u16 {
        EDNS_SIZES.into_iter().find(|&usual| usual <= size).unwrap_or(EDNS_SIZES[3])
    }

    pub(crate) fn udp_up_to(size: u16) -> Self {
        Self::udp(Self::usual_size_up_to(size))
    }

    /// The mode for a route on which one packet holds `whole_limit` bytes, if nothing else is known.
    pub(crate) fn safe_for(whole_limit: u16) -> Self {
        Self::udp_up_to(whole_limit.min(Self::SAFE_SIZE))
    }

    pub(crate) fn capped(self, max_size: u16) -> Self {
        Self { edns_size: self.edns_size.map(|size| size.min(max_size)), ..self }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.transport, self.edns_size) {
            (Transport::Udp, Some(size)) => write!(f, "udp {size}"),
            (Transport::Udp, None) => f.write_str("no-edns"),
            (Transport::Tcp, _) => f.write_str("tcp"),
            (Transport::None, _) => f.write_str("none"),
        }
    }
}

impl FromStr for Mode {
    // The library has promised this type.
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_ascii_lowercase().trim_start_matches("udp").trim() {
            "tcp" => Ok(Self::TCP),
            "no-edns" => Ok(Self::NO_EDNS),
            size => (size.parse().ok().filter(|size| (512..=4096).contains(size)).map(Self::udp))
                .ok_or_else(|| {
                    format!("{text:?} is not a mode; use a size from 512 to 4096, no-edns or tcp")
                }),
        }
    }
}

/// Why a server has its mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reason {
    NotProbed,
    RouteChanged,
    Pinned,
    FragmentsPass,
    NothingFragments,
    FragmentsUnproven,
    FragmentsBlocked,
    FragmentsUnreliable,
    PathMtu,
    RepliesLost,
    NoEdns,
    NoUdp,
}

impl Reason {
    /// Whether something is wrong that may be mended, and so is worth checking on often.
    pub fn is_fault(self) -> bool {
        !matches!(
            self,
            Self::Pinned | Self::FragmentsPass | Self::NothingFragments | Self::FragmentsUnproven
        )
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NotProbed => "not probed",
            Self::RouteChanged => "the route changed",
            Self::Pinned => "pinned",
            Self::FragmentsPass => "fragments pass",
            Self::NothingFragments => "nothing fragments",
            Self::FragmentsUnproven => "fragments unproven",
            Self::FragmentsBlocked => "fragments blocked",
            Self::FragmentsUnreliable => "fragments unreliable",
            Self::PathMtu => "path MTU black hole",
            Self::RepliesLost => "large replies lost",
            Self::NoEdns => "no EDNS",
            Self::NoUdp => "no UDP",
        })
    }
}
