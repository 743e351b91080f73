//! What is known of a server, as it is shown and saved.

use std::{
    net::{IpAddr, SocketAddr},
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize};

use super::policy::SavedMode;
use crate::{
    net::sys::Route,
    path::{Mode, Reason},
};

/// Written as RFC 3339, in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Timestamp(pub SystemTime);

impl Timestamp {
    pub fn now() -> Self {
        Self(SystemTime::now())
    }

    /// RFC 3339 ends with the year 9999, and so does this.
    pub fn from_unix(seconds: u64) -> Self {
        const LAST: u64 = 253_402_300_799;
        Self(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.min(LAST)))
    }

    /// Zero if it is past.
    pub fn time_left(self) -> Duration {
        self.0.duration_since(SystemTime::now()).unwrap_or_default()
    }

    pub fn unix_seconds(self) -> u64 {
        self.0.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
    }
}

impl From<Timestamp> for String {
    fn from(time: Timestamp) -> Self {
        humantime::format_rfc3339_seconds(time.0.max(SystemTime::UNIX_EPOCH)).to_string()
    }
}

impl TryFrom<String> for Timestamp {
    type Error = humantime::TimestampError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        humantime::parse_rfc3339(&text).map(Self)
    }
}

/// Whether a server is of use now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ServerState {
    Up,
    Failing,
    Looping,
}

/// One server's line of the status.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ServerStatus {
    pub address: IpAddr,
    pub port: u16,
    pub mode: Mode,
    pub reason: Reason,
    pub since: Timestamp,
    pub next_probe: Option<Timestamp>,
    pub state: ServerState,
    pub round_trip_ms: Option<f64>,
    pub counters: ServerCounters,
    #[serde(default)]
    pub tcp_fails: bool,
    /// `tls` or `https`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub encryption: Option<String>,
    /// For an authoritative server, the zone that it was first asked about.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub zone: Option<String>,
}

/// What has been sent to one server, and what came of it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ServerCounters {
    pub udp_queries: u64,
    pub tcp_queries: u64,
    pub answers: u64,
    pub truncated: u64,
    pub failures: u64,
    /// Replies that did not match, were damaged, or failed their cookie or signature.
    pub discarded: u64,
    pub probes: u64,
}

impl std::ops::Add for ServerCounters {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            udp_queries: self.udp_queries + other.udp_queries,
            tcp_queries: self.tcp_queries + other.tcp_queries,
            answers: self.answers + other.answers,
            truncated: self.truncated + other.truncated,
            failures: self.failures + other.failures,
            discarded: self.discarded + other.discarded,
            probes: self.probes + other.probes,
        }
    }
}

/// What the state file holds of one server.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SavedPath {
    pub server: SocketAddr,
    pub known: SavedMode,
    /// The route on which it was learnt.
    pub route: Option<Route>,
    pub since: Timestamp,
    pub next_probe: Option<Timestamp>,
}
