//! Tells the background thread that the resolver is no longer at rest.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio::sync::Notify;

/// Whether a query has come since the last look.
#[derive(Default)]
pub struct Activity {
    is_busy: AtomicBool,
    first_query: Notify,
}

impl Activity {
    /// All but the first query of each second only read.
    pub fn note(&self) {
        if !self.is_busy.load(Relaxed) {
            self.is_busy.store(true, Relaxed);
            self.first_query.notify_one();
        }
    }

    pub async fn query(&self) {
        while !self.is_busy.load(Relaxed) {
            self.first_query.notified().await;
        }
    }

    pub fn take(&self) -> bool {
        self.is_busy.swap(false, Relaxed)
    }
}
