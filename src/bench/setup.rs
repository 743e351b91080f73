//! What to measure.

use std::{net::SocketAddr, time::Duration};

use crate::responder::Percent;

/// The self-test must pass at a tenth more than the tester will be asked for.
pub const RESERVE: f64 = 1.1;

/// The parameters of a benchmark.
pub struct Setup {
    pub server: SocketAddr,
    /// Where the tester's own authoritative side answers.
    pub responder: SocketAddr,
    pub duration: Duration,
    pub timeout: Duration,
    pub repeat: u32,
    pub max_rate: u32,
    pub aaaa_share: Percent,
    pub cached_share: Percent,
    pub acceptance: Percent,
    /// The server's process, to measure its CPU time.
    pub pid: Option<u32>,
}

impl Setup {
    /// The highest rate at which a tester with this self-test rate can be trusted.
    pub fn trusted_rate(&self, self_test_rate: u32) -> u32 {
        let upstream_queries =
            (2.0 - self.aaaa_share.fraction()) * (1.0 - self.cached_share.fraction());
        (f64::from(self_test_rate) / (upstream_queries.max(1.0) * RESERVE)) as u32
    }
}
