//! Builds a client, routers and a server from network namespaces.

pub mod cga;
#[path = "../../src/bench/cpu_time.rs"]
mod cpu_time;
pub mod dig;
pub mod dnsfit;
pub mod files;
pub mod filter;
pub mod manual;
pub mod network;
pub mod process;
mod relay;
pub mod sandbox;
pub mod scenario;
pub mod software;
#[path = "../../tests/support/waiting.rs"]
mod waiting;

pub const V4: &str = "192.0.2.53";
pub const V6: &str = "2001:db8:53::53";

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Family {
    Ipv4,
    Ipv6,
}

impl Family {
    pub const BOTH: [Self; 2] = [Self::Ipv4, Self::Ipv6];

    pub fn server(self) -> &'static str {
        if self == Self::Ipv4 { V4 } else { V6 }
    }

    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}
