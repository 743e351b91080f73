//! The hops of a path, as a trace finds them.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::Serialize;

/// Whether a fragmented probe was seen at a hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "Sighting")]
pub enum HopOutcome {
    /// At least its first fragment got here.
    Reached,
    /// The whole probe got here, and the fragmented one did not.
    Lost,
    /// The hop does not answer.
    Unknown,
}

/// One router on the way, or the server.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Hop {
    /// The hop limit that ran out here.
    pub hop: u8,
    /// Null if the hop does not answer.
    pub address: Option<IpAddr>,
    pub fragments: HopOutcome,
}

/// What the trace says of the filter's place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Placement {
    /// Fragments are not known to be blocked on the way out.
    NothingToPlace,
    /// The filter is at `last_reached` or behind it, and ahead of the next hop that answers.
    Placed,
    /// The evidence cannot place the filter.
    Unplaced,
}

/// The way to the server, hop by hop.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Trace {
    pub hops: Vec<Hop>,
    pub placement: Placement,
    /// The last hop that fragments reach, if the filter is placed; 0 stands for this host.
    pub last_reached: Option<u8>,
}
