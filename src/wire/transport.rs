//! What IP and TCP do to a message, in words that pure code shares with the sockets.

use std::net::IpAddr;

/// The MTU to reckon with while there is no route.
pub const USUAL_MTU: u16 = 1500;

/// How a datagram is cut into fragments by hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fragmentation {
    /// One packet, to show that crafted packets get through at all.
    None,
    InOrder,
    LastFirst,
}

/// What an ICMP error reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IcmpKind {
    PortUnreachable,
    TooBig,
    HopLimitReached,
    /// Any other refusal: no route, or prohibited by a filter.
    Unreachable,
}

/// An ICMP error, and its sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Icmp {
    pub kind: IcmpKind,
    pub from: Option<IpAddr>,
}

/// How large a TCP connection's segments may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SegmentSize {
    /// What every IPv4 path must carry.
    Least,
    /// Small enough, both ways, for any tunnel: TCP is the fallback, and must not fall into the
    /// same MTU black hole as UDP.
    Safe,
    /// As large as the route allows, to find such a hole.
    Full,
}

impl SegmentSize {
    pub fn size(self) -> Option<u16> {
        match self {
            Self::Least => Some(536),
            // This fits IPv6's smallest MTU.
            Self::Safe => Some(1220),
            Self::Full => None,
        }
    }
}

/// Why a connection brought no reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TcpFailure {
    /// No connection came about.
    Connect,
    /// This host has no descriptor or memory for one.
    Local,
    /// The server closed the connection before it answered.
    Closed,
}
