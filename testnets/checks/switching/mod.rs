//! What people who come from Unbound or dnsmasq need.

pub mod imports;
pub mod listening;
pub mod recipes;
mod tree;
pub mod zones;
