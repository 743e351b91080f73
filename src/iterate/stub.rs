//! The iterator for a zone whose servers are configured.

use std::net::IpAddr;

use parking_lot::Mutex;

use super::{
    NameServers,
    cache::InfrastructureCache,
    delegation::{Delegation, NameServer},
    walk::{Start, Walk},
    zone_query::{HostFinder, QueryShare, Suspect},
};
use crate::{
    lookup::{Failure, LookupQuery},
    wire::{Name, Response},
};

/// A stub zone, and what has been learnt of the zones below it.
pub struct StubIteration {
    delegation: Delegation,
    minimises: bool,
    allows_local: bool,
    cache: InfrastructureCache,
}

impl StubIteration {
    /// With `allows_local`, its referrals may lead to loopback and link-local addresses.
    pub fn new(zone: &Name, servers: Vec<IpAddr>, allows_local: bool) -> Self {
        let servers = vec![NameServer { name: zone.clone(), glue: servers }];
        Self {
            delegation: Delegation::new(zone.clone(), servers),
            minimises: false,
            allows_local,
            cache: InfrastructureCache::new(),
        }
    }

    /// A zone's own operator sees its names anyway, but a copy of the root leads to everybody's servers.
    pub fn minimising(self, minimises: bool) -> Self {
        Self { minimises: minimises && self.delegation.zone.is_root(), ..self }
    }

    /// `outside` finds the addresses of servers whose names are not in the zone.
    pub async fn resolve(
        &self,
        servers: &dyn NameServers,
        outside: &dyn HostFinder,
        query: LookupQuery<'_>,
    ) -> Result<Response, Failure> {
        let walk = Walk {
            start: Start::Stub { delegation: &self.delegation, outside },
            minimises: self.minimises,
            allows_local: self.allows_local,
            cache: &self.cache,
            servers,
            query,
            share: &QueryShare::Whole(&query.progress.budget),
            suspect: &Suspect::default(),
            last_step: &Mutex::new(servers.now()),
            seeking: &[],
        };
        walk.resolve().await
    }

    pub fn forget(&self, zone: &Name) {
        self.cache.forget(zone);
    }
}
