//! The one place where the stages are put in order.

use std::sync::Arc;

use super::{
    Settings,
    stages::{
        Stage,
        aliases::AliasStage,
        cache::Stack,
        dns64::Dns64Stage,
        forward::{ForwardStage, Routes},
        local::{LocalNames, LocalStage},
    },
};

/// All that a reload replaces.
#[derive(Clone)]
pub struct ActiveConfig {
    pub settings: Settings,
    pub routes: Arc<Routes>,
    pub local_names: LocalNames,
}

impl ActiveConfig {
    pub fn new(settings: Settings, routes: Routes) -> Self {
        let zones = settings.zones.iter().map(|zone| zone.name.clone());
        let own_zones = zones.filter(|zone| !zone.is_root()).collect();
        let local_names = LocalNames { hosts: Arc::clone(&settings.hosts), own_zones };
        Self { settings, routes: Arc::new(routes), local_names }
    }

    /// Builds from the bottom up. A stage that is switched off is absent.
    pub fn stack(&self) -> Stack {
        let settings = &self.settings;
        let (routes, min_ttl) = (Arc::clone(&self.routes), settings.cache.min_ttl);
        let mut next: Box<dyn Stage> = Box::new(ForwardStage { routes, min_ttl });
        next = Box::new(LocalStage { names: self.local_names.clone(), next });
        next = Box::new(AliasStage { next });
        if let Some(rules) = settings.dns64.clone() {
            next = Box::new(Dns64Stage { rules, next });
        }
        Stack {
            policy: settings.cache,
            deadline: settings.deadline,
            max_lookups: settings.limits.lookups,
            next: next.into(),
        }
    }
}
