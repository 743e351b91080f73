//! Spares frequent misses the system calls that their timers would cost.

use std::{
    pin::Pin,
    time::{Duration, Instant},
};

use futures_util::FutureExt;
use tokio::time::{Sleep, sleep_until};

/// Less than the first wait of any lookup.
const PERIOD: Duration = Duration::from_millis(80);

/// The runtime wakes itself for each new timer that is due before all others, and a lookup sets
/// several. While this one stands, none of them is the first.
#[derive(Default)]
pub struct StandingTimer {
    last_miss: Option<Instant>,
    timer: Option<Pin<Box<Sleep>>>,
}

impl StandingTimer {
    /// A miss on its own sets none, since that would only add a wake-up.
    pub fn on_miss(&mut self, now: Instant) {
        let is_frequent = self.last_miss.replace(now).is_some_and(|last| now - last < PERIOD / 4);
        if is_frequent && self.timer.as_ref().is_none_or(|timer| timer.is_elapsed()) {
            let timer = self.timer.insert(Box::pin(sleep_until((now + PERIOD).into())));
            // It is set only once it has been polled.
            timer.now_or_never();
        }
    }
}
