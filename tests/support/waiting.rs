//! Waiting for something to happen, for the tests on loopback and those in testnets/.

use std::{
    thread,
    time::{Duration, Instant},
};

const LONGEST_WAIT: Duration = Duration::from_secs(20);

#[track_caller]
pub fn wait_until(what: &str, holds: impl FnMut() -> bool) {
    wait_at_most(LONGEST_WAIT, what, holds);
}

/// Returns how long it took for `holds` to be true.
#[track_caller]
pub fn wait_at_most(limit: Duration, what: &str, mut holds: impl FnMut() -> bool) -> Duration {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < limit, "waited {limit:?} in vain until {what}");
        thread::sleep(Duration::from_millis(20));
    }
    start.elapsed()
}
