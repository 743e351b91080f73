//! IPv4 and IPv6, and what their headers leave for DNS.

use std::net::IpAddr;

/// An IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    V4,
    V6,
}

impl Family {
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::V4 } else { Self::V6 }
    }

    /// The IP and UDP headers.
    pub fn overhead(self) -> u16 {
        match self {
            Self::V4 => 28,
            Self::V6 => 48,
        }
    }

    /// The largest DNS message that fits in one packet.
    pub fn payload_for(self, mtu: u16) -> u16 {
        mtu.saturating_sub(self.overhead())
    }

    /// No link carries less, so a lower limit is not an MTU.
    pub fn smallest_mtu(self) -> u16 {
        match self {
            Self::V4 => 576,
            Self::V6 => 1280,
        }
    }
}
