//! What the authoritative servers over one IP version share.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::policy::link::LinkState;
use crate::net::sys;

const MAX_PROBES_AT_ONCE: usize = 8;
/// Connections that may be kept warm in one minute. Each takes a descriptor, here and there.
const MAX_WARM: u32 = 128;
const WARM_PERIOD: Duration = Duration::from_secs(60);

/// This host's way out, and the resources that all servers behind it draw on.
pub struct Link {
    pub state: Mutex<LinkState>,
    pub probes: Arc<Semaphore>,
    /// When the count began, and the count.
    warm: Mutex<(Instant, u32)>,
}

impl Link {
    pub fn new() -> Arc<Self> {
        let probes = Arc::new(Semaphore::new(MAX_PROBES_AT_ONCE));
        Arc::new(Self { state: Mutex::default(), probes, warm: Mutex::new((sys::now(), 0)) })
    }

    pub fn may_keep_warm(&self, now: Instant) -> bool {
        let mut warm = self.warm.lock();
        *warm =
            if now < warm.0 + WARM_PERIOD { (warm.0, warm.1.saturating_add(1)) } else { (now, 1) };
        warm.1 <= MAX_WARM
    }
}
