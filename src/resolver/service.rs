//! What all threads of a resolver share.

use std::sync::Arc;

use parking_lot::RwLock;

use super::{
    activity::Activity, counters::Counters, stack::ActiveConfig, stages::cache::CacheStage,
};
use crate::wire::Name;

/// The config in force, the cache and the counters.
pub struct Service {
    active: RwLock<Arc<ActiveConfig>>,
    pub cache: Arc<CacheStage>,
    pub counters: Counters,
    pub activity: Activity,
}

impl Service {
    pub fn new(active: ActiveConfig) -> Arc<Self> {
        Arc::new(Self {
            cache: CacheStage::new(active.stack(), active.settings.startup.threads),
            active: RwLock::new(Arc::new(active)),
            counters: Counters::default(),
            activity: Activity::default(),
        })
    }

    pub fn active(&self) -> Arc<ActiveConfig> {
        Arc::clone(&self.active.read())
    }

    pub fn replace(&self, active: ActiveConfig) {
        self.cache.replace(&active.stack());
        *self.active.write() = Arc::new(active);
    }

    /// Forgets all that is cached of `zone` and below. Returns how many answers that were.
    pub fn flush(&self, zone: &Name) -> u64 {
        self.active().forget(zone);
        self.cache.flush(zone)
    }
}
