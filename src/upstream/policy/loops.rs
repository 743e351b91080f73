//! Whether an upstream forwards back to us. Pure.
//!
//! A looped question merges with its own lookup, so it causes no storm, only silence or an error.
//! After either, a marker name is sent. If a client then asks us for it, the loop is certain.

use std::time::{Duration, Instant};

/// How long a finding stands, and the least time between markers.
const VALIDITY: Duration = Duration::from_secs(30);

/// Detects that a server forwards back to us.
#[derive(Default)]
pub struct LoopWatch {
    is_off: bool,
    marker_sent: Option<Instant>,
    marker_returned: Option<Instant>,
}

fn is_recent(event: Option<Instant>, now: Instant) -> bool {
    event.is_some_and(|at| now < at + VALIDITY)
}

impl LoopWatch {
    /// For a client that does not listen, and so cannot be part of a loop.
    pub fn off() -> Self {
        Self { is_off: true, ..Self::default() }
    }

    pub fn wants_marker(&mut self, now: Instant) -> bool {
        let is_due = !self.is_off && !is_recent(self.marker_sent, now);
        if is_due {
            self.marker_sent = Some(now);
        }
        is_due
    }

    /// Returns whether this is news.
    pub fn on_marker_returned(&mut self, now: Instant) -> bool {
        !is_recent(self.marker_returned.replace(now), now)
    }

    pub fn is_looping(&self, now: Instant) -> bool {
        is_recent(self.marker_returned, now)
    }
}
