//! How long a lookup may take.
//!
//! A lookup from the root is dozens of exchanges in a row, so no one time suits both a near link
//! and a satellite. Each reply therefore buys the time for the next exchange.

use std::{
    sync::atomic::{AtomicU32, Ordering::Relaxed},
    time::{Duration, Instant},
};

/// For a lookup that gets nowhere. Stubs give up after 5 s, and should hear of the failure first.
const USUAL: Duration = Duration::from_secs(4);
/// For one that keeps getting further.
const LONGEST: Duration = Duration::from_secs(60);
/// An exchange may need its three tries, and then TCP: this long, and so many round trips.
const NEXT_EXCHANGE: (Duration, u32) = (Duration::from_millis(2500), 4);
/// An exchange that took longer has been waiting, and not travelling.
const LONGEST_ROUND_TRIP: Duration = Duration::from_secs(1);
/// How long a lookup listens on after its clients have given up, so that their next try finds the
/// answer in the cache (RFC 8767 section 7).
const LATE_ANSWER_TIME: Duration = Duration::from_secs(6);

/// What the config says of a lookup's time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeLimit {
    Fixed(Duration),
    ByProgress,
}

impl TimeLimit {
    /// What a lookup has at its start.
    pub fn at_first(self) -> Duration {
        match self {
            Self::Fixed(limit) => limit,
            Self::ByProgress => USUAL,
        }
    }
}

/// When the clients of one lookup stop waiting. It only ever moves later.
#[derive(Debug)]
pub struct Deadline {
    start: Instant,
    limit: TimeLimit,
    /// Milliseconds from the start.
    allowed: AtomicU32,
    late_answer_time: Duration,
}

impl Deadline {
    pub fn new(limit: TimeLimit, now: Instant) -> Self {
        let allowed = AtomicU32::new(limit.at_first().as_millis() as u32);
        Self { start: now, limit, allowed, late_answer_time: Duration::ZERO }
    }

    /// For a lookup whose answer is of use to a cache when its clients have gone.
    pub fn with_late_answers(self) -> Self {
        Self { late_answer_time: LATE_ANSWER_TIME, ..self }
    }

    pub fn get(&self) -> Instant {
        self.start + Duration::from_millis(self.allowed.load(Relaxed).into())
    }

    /// When the lookup itself ends.
    pub fn listens_until(&self) -> Instant {
        self.get() + self.late_answer_time
    }

    /// A step that began at `begun` has taken the lookup further.
    pub fn on_progress(&self, begun: Instant, now: Instant) {
        if self.limit == TimeLimit::ByProgress {
            let (least, round_trips) = NEXT_EXCHANGE;
            let next = least + (now - begun).min(LONGEST_ROUND_TRIP) * round_trips;
            let allowed = (now - self.start + next).min(LONGEST);
            self.allowed.fetch_max(allowed.as_millis() as u32, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds that are allowed after so many exchanges in a row.
    fn allowed(limit: TimeLimit, exchanges: u32, round_trip_ms: u64) -> f32 {
        let (start, round_trip) = (Instant::now(), Duration::from_millis(round_trip_ms));
        let deadline = Deadline::new(limit, start);
        for begun in (0..exchanges).map(|number| start + round_trip * number) {
            deadline.on_progress(begun, begun + round_trip);
        }
        (deadline.get() - start).as_secs_f32()
    }

    #[test]
    fn only_progress_buys_time_within_a_bound_and_never_against_the_config() {
        assert_eq!(allowed(TimeLimit::ByProgress, 10, 20), 4.0);
        assert_eq!(allowed(TimeLimit::ByProgress, 10, 500), 9.5);
        assert_eq!(allowed(TimeLimit::ByProgress, 200, 500), 60.0);
        assert_eq!(allowed(TimeLimit::Fixed(USUAL), 10, 500), 4.0);
    }
}
