//! The one place where the stages are put in order.

use std::sync::Arc;

use super::{
    Settings,
    stages::{
        Stage,
        aliases::AliasStage,
        cache::Stack,
        dns64::{Dns64, Dns64Stage},
        fallback::{Fallback, FallbackStage},
        filter::{BlockStage, Blocking, RebindStage},
        forward::{ForwardStage, Routes},
        iterate::{IterateStage, Recursion},
        local::{LocalNames, LocalStage},
        stub::{StubSettings, StubStage, StubZone},
        validate::ValidateStage,
    },
};
use crate::{
    dnssec::{RootKeys, Validator},
    wire::{Name, Question, RecordType},
};

/// All that a reload replaces.
#[derive(Clone)]
pub struct ActiveConfig {
    pub settings: Settings,
    pub routes: Arc<Routes>,
    pub local_names: LocalNames,
    pub blocking: Option<Blocking>,
    pub stubs: Vec<Arc<StubZone>>,
    pub recursion: Option<Arc<Recursion>>,
    pub validator: Option<Arc<Validator>>,
    pub fallback: Option<Fallback>,
}

impl ActiveConfig {
    /// What the `former` config has learnt is kept, where the settings for it are the same.
    pub fn new(
        settings: Settings,
        routes: Routes,
        former: Option<&Self>,
        root_keys: RootKeys,
    ) -> Self {
        let local_names = LocalNames::new(&settings.local, &settings.lists);
        let blocking = (!settings.lists.block.is_empty()).then(|| Blocking {
            lists: Arc::clone(&settings.lists.block),
            unblocked: Arc::clone(&settings.unblocked),
            local_names: local_names.clone(),
        });
        let stub = |own: &StubSettings| {
            let mut known = former.iter().flat_map(|former| &former.stubs);
            known
                .find(|known| known.settings == *own)
                .map_or_else(|| StubZone::new(own), Arc::clone)
        };
        let stubs = settings.stubs.iter().map(stub).collect();
        let same_recursion =
            former.filter(|former| former.settings.recursion == settings.recursion);
        let recursion = same_recursion.map_or_else(
            || settings.recursion.as_ref().map(Recursion::new),
            |former| former.recursion.clone(),
        );
        let validator = match former.filter(|former| {
            former.settings.validation == settings.validation
                && former.settings.stubs == settings.stubs
                && same_recursion.is_some()
        }) {
            Some(former) => former.validator.clone(),
            None => settings.validation.clone().map(|own| Arc::new(Validator::new(own, root_keys))),
        };
        Self {
            settings,
            routes: Arc::new(routes),
            local_names,
            blocking,
            stubs,
            recursion,
            validator,
            fallback: None,
        }
    }

    /// What the `former` config knows of the usual way is kept.
    pub fn with_fallback(self, servers: Routes, former: &Self) -> Self {
        let root = Question::new(Name::root(), RecordType::SOA);
        let hints = self.settings.recursion.as_ref().map(|own| own.iteration.hints.clone());
        let fallback = Fallback {
            servers: Arc::new(servers),
            watch: former
                .fallback
                .as_ref()
                .map_or_else(Arc::default, |former| Arc::clone(&former.watch)),
            routes: Arc::clone(&self.routes),
            recursion: self
                .recursion
                .clone()
                .zip(hints)
                .filter(|_| !self.routes.has_zone_for(&root)),
            needs_signatures: self
                .validator
                .as_ref()
                .is_some_and(|validator| validator.covers(&root)),
        };
        Self { fallback: self.settings.fallback.is_some().then_some(fallback), ..self }
    }

    /// Forgets the delegations, keys and proofs of `zone` and of all below it.
    pub fn forget(&self, zone: &Name) {
        self.recursion.as_ref().inspect(|recursion| recursion.iteration.forget(zone));
        self.stubs.iter().for_each(|stub| stub.iteration.forget(zone));
        self.validator.as_ref().inspect(|validator| validator.forget(zone));
    }

    /// Builds from the bottom up. A stage that is switched off is absent.
    pub fn stack(&self) -> Stack {
        let settings = &self.settings;
        let (routes, min_ttl) = (Arc::clone(&self.routes), settings.cache.min_ttl);
        let otherwise = self
            .recursion
            .clone()
            .map(|recursion| Box::new(IterateStage { recursion, min_ttl }) as Box<dyn Stage>);
        let forward = |routes, otherwise| {
            let hosts =
                settings.all_zones().flat_map(|zone| &zone.named).map(|named| named.host.clone());
            ForwardStage {
                routes,
                min_ttl,
                otherwise,
                throttles: Default::default(),
                upstream_names: hosts.collect(),
                has_come_back: Arc::clone(&settings.bootstrap.has_come_back),
            }
        };
        let mut next: Box<dyn Stage> = Box::new(forward(routes, otherwise));
        if let Some(fallback) = self.fallback.clone() {
            let other = forward(Arc::clone(&fallback.servers), None);
            next = Box::new(FallbackStage { fallback, usual: next, other });
        }
        if !self.stubs.is_empty() {
            let (zones, routes) = (self.stubs.clone(), Arc::clone(&self.routes));
            next = Box::new(StubStage { zones, routes, min_ttl, next });
        }
        if let Some(validator) = self.validator.clone() {
            next = Box::new(ValidateStage::new(validator, settings.startup.threads, next));
        }
        next = Box::new(LocalStage { names: self.local_names.clone(), next });
        let is_validated = self.validator.is_some();
        let caches_steps: fn(&Question) -> bool = match (&self.recursion, &settings.dns64) {
            (None, _) => |_| false,
            (Some(_), None) => |_| true,
            (Some(_), Some(_)) => |question| !Dns64::may_affect(question),
        };
        next = Box::new(AliasStage { caches_steps, is_validated, next });
        if let Some(protection) = settings.rebind_protection.clone() {
            next =
                Box::new(RebindStage { protection, local_names: self.local_names.clone(), next });
        }
        if let Some(blocking) = self.blocking.clone() {
            next = Box::new(BlockStage { blocking, next });
        }
        if let Some(rules) = settings.dns64.clone() {
            next = Box::new(Dns64Stage { rules, is_validated, next });
        }
        Stack {
            policy: settings.cache,
            deadline: settings.deadline,
            max_lookups: settings.limits.lookups,
            keeps_sources: settings.log_queries.is_some(),
            next: next.into(),
        }
    }
}
