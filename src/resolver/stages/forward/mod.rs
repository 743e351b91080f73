//! Forwarding.

pub mod failover;
pub mod routes;
pub mod selection;
