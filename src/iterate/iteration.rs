//! The iterator as its users see it.

use std::{future::poll_fn, pin::pin, sync::atomic::Ordering::Relaxed, task::Poll};

use futures_util::future::{Either, select};
use parking_lot::Mutex;

use super::{
    NameServers, RootHints,
    cache::InfrastructureCache,
    interception::Interception,
    walk::{Start, Walk},
    zone_query::{QueryShare, Suspect},
};
use crate::{
    lookup::{Failure, LookupQuery},
    wire::{Name, Response},
};

/// How names are resolved from the root.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IterationSettings {
    pub hints: RootHints,
    pub minimises: bool,
    /// Whether a zone may send us to loopback and link-local addresses.
    pub allows_local: bool,
}

/// An iterative resolver, and what it has learnt of the tree.
pub struct Iteration {
    settings: IterationSettings,
    cache: InfrastructureCache,
    interception: Interception,
}

impl Iteration {
    pub fn new(settings: IterationSettings) -> Self {
        Self { settings, cache: InfrastructureCache::new(), interception: Interception::default() }
    }

    /// The answer, with its signatures, as far as one zone gives it. An alias may be left dangling.
    pub async fn resolve(
        &self,
        servers: &dyn NameServers,
        query: LookupQuery<'_>,
    ) -> Result<Response, Failure> {
        if let Some(result) = self.forward_if_intercepted(servers, query).await {
            return result;
        }
        let (suspect, share) = (&Suspect::default(), &QueryShare::Whole(&query.progress.budget));
        let walk = Walk {
            start: Start::Root(&self.settings.hints),
            minimises: self.settings.minimises,
            allows_local: self.settings.allows_local,
            cache: &self.cache,
            servers,
            query,
            share,
            suspect,
            last_step: &Mutex::new(servers.now()),
            seeking: &[],
        };
        let check = async {
            // The walk has just been polled, and it alone sets this.
            let suspect =
                poll_fn(|_| suspect.server.get().map_or(Poll::Pending, Poll::Ready)).await;
            Box::pin(self.interception.check(*suspect, &self.settings.hints, servers)).await
        };
        let walked = match select(pin!(walk.resolve()), pin!(check)).await {
            Either::Left((walked, check)) => {
                let may_be_interceptors =
                    walked.is_err() || suspect.has_offered_recursion.load(Relaxed);
                if suspect.server.get().is_none() || !may_be_interceptors || check.await.is_none() {
                    return walked;
                }
                walked
            }
            Either::Right((None, walking)) => return walking.await,
            Either::Right((Some(_), _)) => Err(Failure::Intercepted),
        };
        // It was the interceptor that refused, and not the servers.
        self.cache.forget_lame_servers();
        self.forward_if_intercepted(servers, query).await.unwrap_or(walked)
    }

    async fn forward_if_intercepted(
        &self,
        servers: &dyn NameServers,
        query: LookupQuery<'_>,
    ) -> Option<Result<Response, Failure>> {
        let interceptor = self.interception.interceptor()?;
        Box::pin(self.interception.forward(interceptor, query, &self.settings.hints, servers)).await
    }

    /// Whether a resolver is known to answer in place of the name servers.
    pub fn is_intercepted(&self) -> bool {
        self.interception.interceptor().is_some()
    }

    /// Who replies on one network says nothing of the next.
    pub fn on_new_route(&self) {
        self.interception.end();
        self.cache.forget_lame_servers();
    }

    pub fn forget(&self, zone: &Name) {
        self.cache.forget(zone);
    }
}
