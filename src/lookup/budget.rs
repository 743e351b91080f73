//! The work that one lookup may cause, however hostile the zones that it meets.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A kind of work that is counted.
#[derive(Clone, Copy, Debug)]
pub enum Work {
    /// A query to a server, or the search for a server's address.
    Query,
    SignatureCheck,
    FailedSignatureCheck,
    Nsec3Hash,
}

impl Work {
    pub const fn limit(self) -> u32 {
        [200, 128, 16, 60][self as usize]
    }
}

/// The work that a lookup has done so far.
#[derive(Debug, Default)]
pub struct WorkBudget([AtomicU32; 4]);

impl WorkBudget {
    /// Counts one more, and returns whether that is within the limit.
    #[must_use]
    pub fn spend(&self, work: Work) -> bool {
        self.0[work as usize].fetch_add(1, Relaxed) < work.limit()
    }

    pub fn spent(&self, work: Work) -> u32 {
        self.0[work as usize].load(Relaxed)
    }
}
