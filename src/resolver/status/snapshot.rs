//! The status, as `status --json` writes it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    resolver::service::Service,
    upstream::{SavedPath, ServerStatus, Timestamp},
};

const SCHEMA_VERSION: u32 = 1;

/// The resolver's status at one moment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StatusSnapshot {
    pub schema_version: u32,
    /// False if this comes from the saved state.
    pub running: bool,
    pub taken_at: Timestamp,
    pub servers: Vec<ServerStatus>,
    /// Clients' messages, by what became of them.
    pub queries: BTreeMap<String, u64>,
    pub lookups_in_flight: u64,
    pub cache_entries: u64,
    pub cache_bytes: u64,
}

impl StatusSnapshot {
    pub fn take(service: &Service) -> (Self, Vec<SavedPath>) {
        let (servers, paths) =
            service.active().routes.upstreams.iter().map(|upstream| upstream.status()).unzip();
        let snapshot = Self {
            schema_version: SCHEMA_VERSION,
            running: true,
            taken_at: Timestamp::now(),
            servers,
            queries: service.counters.by_name(),
            lookups_in_flight: service.cache.lookups() as u64,
            cache_entries: service.cache.store.entries(),
            cache_bytes: service.cache.store.bytes(),
        };
        (snapshot, paths)
    }
}
