//! What IP and TCP do to a message, in words that pure code shares with the sockets.

use std::net::IpAddr;

/// The MTU to reckon with while there is no route.
pub const USUAL_MTU: u16 = 1500;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fragmentation {
    /// One packet, to show that crafted packets get through at all.
    None,
    InOrder,
    LastFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IcmpKind {
    PortUnreachable,
    TooBig,
    HopLimitReached,
    /// Any other refusal: no route, or prohibited by a filter.
    Unreachable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Icmp {
    pub kind: IcmpKind,
    pub from: Option<IpAddr>,
}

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TcpFailure {
    /// No connection came about.
    Connect,
    /// This host has no descriptor or memory for one.
    Local,
    /// The server closed the connection before it answered.
    Closed,
}
