//! How the resolver talks to a server, and which verdict leads to which mode.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Course, Doubt, EdnsSupport, Fragments, LimitedBy, Reach, Verdict};
use crate::net::USUAL_MTU;

/// The sizes that the resolver advertises, largest first.
const RUNGS: [u16; 4] = [4096, 1400, 1232, 512];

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
    pub(crate) const FRAGMENTS: Self = Self::udp(RUNGS[0]);
    /// The most that RFC 9715 allows without evidence that fragments pass.
    pub(crate) const SAFE_SIZE: u16 = RUNGS[1];
    pub(crate) const NO_EDNS: Self = Self { transport: Transport::Udp, edns_size: None };
    pub(crate) const TCP: Self = Self { transport: Transport::Tcp, edns_size: Some(RUNGS[2]) };
    pub(crate) const UNREACHABLE: Self = Self { transport: Transport::None, edns_size: None };

    pub(crate) const fn udp(size: u16) -> Self {
        Self { transport: Transport::Udp, edns_size: Some(size) }
    }

    /// The highest rung of at most `size`, or else the lowest.
    pub(crate) fn udp_up_to(size: u16) -> Self {
        Self::udp(RUNGS.into_iter().find(|&rung| rung <= size).unwrap_or(RUNGS[3]))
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

impl Verdict {
    /// `None` if the server could not be reached.
    pub fn mode(&self) -> Option<(Mode, Reason)> {
        let has_edns = self.edns != EdnsSupport::Unsupported;
        match (self.udp, self.tcp) {
            (Some(Reach::Works), _) if has_edns => Some(self.udp_mode()),
            (Some(Reach::Works), _) => Some((Mode::NO_EDNS, Reason::NoEdns)),
            (_, Some(Reach::Works)) => {
                let edns_size = Mode::TCP.edns_size.filter(|_| has_edns);
                Some((Mode { edns_size, ..Mode::TCP }, Reason::NoUdp))
            }
            _ => None,
        }
    }

    fn udp_mode(&self) -> (Mode, Reason) {
        let (out, back) = (&self.to_server, &self.from_server);
        let known_limits =
            [out, back].map(|course| course.whole_limit).into_iter().filter(|&limit| limit > 0);
        let safe = known_limits.fold(Mode::SAFE_SIZE, u16::min);
        let below_loss =
            |course: &Course| course.smallest_lost.map_or(safe, |lost| safe.min(lost - 1));
        // Of the limits on the way out, only an MTU says anything about answers.
        let is_hole_ahead = out.limited_by == LimitedBy::PathMtu;
        let size =
            if is_hole_ahead { below_loss(out).min(below_loss(back)) } else { below_loss(back) };

        let either = |fragments| out.fragments == fragments || back.fragments == fragments;
        let answers_pass = back.fragments == Fragments::Pass && back.smallest_lost.is_none();
        let reason = if is_hole_ahead || back.limited_by == LimitedBy::PathMtu {
            Reason::PathMtu
        } else if answers_pass && self.tcp != Some(Reach::Works) {
            // Fragments are then the only way for a large answer, whatever queries meet.
            Reason::FragmentsPass
        } else if back.smallest_lost.is_some() && back.limited_by != LimitedBy::FragmentFilter {
            Reason::RepliesLost
        } else if either(Fragments::Blocked) {
            Reason::FragmentsBlocked
        } else if either(Fragments::Unreliable) {
            Reason::FragmentsUnreliable
        } else if answers_pass || out.fragments == Fragments::Pass && !out.is_crafted {
            Reason::FragmentsPass
        } else if out.doubt == Doubt::NothingFragments
            && out.largest.max(back.largest) > Some(USUAL_MTU)
        {
            Reason::NothingFragments
        } else {
            Reason::FragmentsUnproven
        };
        match reason {
            Reason::FragmentsPass | Reason::NothingFragments => (Mode::FRAGMENTS, reason),
            _ => (Mode::udp_up_to(size), reason),
        }
    }
}
