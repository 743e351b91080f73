//! The status, as `status --json` writes it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    dnssec::{KeyState, RootKeyState, Time, Validator},
    net::sys,
    path::Family,
    resolver::{service::Service, stages::fallback::Way},
    upstream::{SavedPath, ServerStatus, Timestamp, policy::link::LinkFault},
};

const SCHEMA_VERSION: u32 = 1;
/// Of the authoritative servers that have a fault, so many are shown.
const MAX_FAULTY_SERVERS: usize = 100;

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
    /// `None` unless the resolver is recursive.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recursion: Option<RecursionStatus>,
    /// `None` unless the resolver validates.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub validation: Option<ValidationStatus>,
    /// `None` unless there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fallback: Option<FallbackStatus>,
}

/// The servers that stand in while the usual way is closed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FallbackStatus {
    pub in_use: bool,
    pub servers: Vec<String>,
}

/// What validation rests on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ValidationStatus {
    pub root_keys: Vec<RootKeyStatus>,
    /// While the host's clock is behind, the earliest that the time can be.
    pub clock_behind: Option<Timestamp>,
}

/// One of the root's keys.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RootKeyStatus {
    pub tag: u16,
    pub state: KeyState,
    pub trusted_from: Option<Timestamp>,
}

impl ValidationStatus {
    fn of(validator: &Validator) -> Self {
        let describe = |RootKeyState { tag, state, trusted_from }| RootKeyStatus {
            tag,
            state,
            trusted_from: trusted_from.map(Timestamp::from_unix),
        };
        Self {
            root_keys: validator.root_key_states().into_iter().map(describe).collect(),
            clock_behind: match validator.time(sys::unix_time(), sys::now()).0 {
                Time::AtLeast(earliest) => Some(Timestamp::from_unix(earliest)),
                Time::Exactly(_) => None,
            },
        }
    }
}

/// What a recursive resolver knows of the authoritative servers together.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecursionStatus {
    pub known_servers: u64,
    pub link_faults: Vec<LinkStatus>,
    /// Whether a resolver answers in place of all name servers.
    #[serde(default)]
    pub intercepted: bool,
}

/// A fault that is believed to be on this host's own link.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct LinkStatus {
    pub ip_version: u8,
    pub fault: LinkFault,
}

impl StatusSnapshot {
    pub fn saved_paths(service: &Service) -> Vec<SavedPath> {
        service.active().routes.upstreams.iter().map(|upstream| upstream.status().1).collect()
    }

    pub fn take(service: &Service) -> (Self, Vec<SavedPath>) {
        let active = service.active();
        let (mut servers, paths): (Vec<_>, _) =
            active.routes.upstreams.iter().map(|upstream| upstream.status()).unzip();
        let recursion = active.recursion.as_ref().map(|recursion| {
            servers.extend(recursion.servers.faulty(MAX_FAULTY_SERVERS));
            let describe = |(family, fault)| LinkStatus {
                ip_version: if family == Family::V4 { 4 } else { 6 },
                fault,
            };
            RecursionStatus {
                known_servers: recursion.servers.len() as u64,
                link_faults: recursion.servers.link_faults().into_iter().map(describe).collect(),
                intercepted: recursion.iteration.is_intercepted(),
            }
        });
        let snapshot = Self {
            schema_version: SCHEMA_VERSION,
            running: true,
            taken_at: Timestamp::now(),
            servers,
            recursion,
            validation: active.validator.as_deref().map(ValidationStatus::of),
            fallback: active.fallback.as_ref().map(|fallback| FallbackStatus {
                in_use: fallback.way() == Way::Fallback,
                servers: fallback.labels(),
            }),
            queries: service.counters.by_name(),
            lookups_in_flight: service.cache.lookups() as u64,
            cache_entries: service.cache.store.entries(),
            cache_bytes: service.cache.store.bytes(),
        };
        (snapshot, paths)
    }
}
