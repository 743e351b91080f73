//! The DNS software that dnsfit is tested against, and its zones.

pub mod encrypted;
pub mod forwarders;
pub mod hierarchy;
pub mod proxy;
pub mod resolvers;
pub mod servers;
pub mod signing;
pub mod zones;
