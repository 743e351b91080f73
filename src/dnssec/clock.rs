//! The time by which signatures are judged, on a host whose clock may be behind.
//!
//! Only the root can sign its SOA, and it does so for the present. A good signature that begins in
//! our future therefore shows that it is at least that late. docs/security.md has the argument.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// The root's own clock may be so many seconds ahead.
pub const TOLERANCE: u64 = 60;
/// Any zone can give cause for a check, so the root is asked no more often than this.
const CHECK_INTERVAL: Duration = Duration::from_secs(5);

/// What is known of the time, in Unix time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Time {
    Exactly(u64),
    /// Expiry is judged by it, and inception cannot be.
    AtLeast(u64),
}

impl Time {
    pub fn earliest(self) -> u64 {
        let (Self::Exactly(time) | Self::AtLeast(time)) = self;
        time
    }
}

/// Changes whenever the clock is found behind or right. What was validated in one holds in no other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ClockEpoch(u32);

#[derive(Default)]
struct State {
    /// A time that had come, and when that was shown.
    floor: Option<(u64, Instant)>,
    /// The latest start of a signature on the root's SOA.
    inception: u64,
    epoch: ClockEpoch,
    checked: Option<Instant>,
}

/// Whether the host's clock is known to be behind.
#[derive(Default)]
pub struct Clock(Mutex<State>);

impl State {
    fn earliest(&self, now: Instant) -> Option<u64> {
        self.floor.map(|(time, at)| time + now.saturating_duration_since(at).as_secs())
    }
}

impl Clock {
    /// A host's clock is believed again once no signature begins in its future.
    pub fn read(&self, host_time: u64, now: Instant) -> (Time, ClockEpoch) {
        let mut state = self.0.lock();
        match state.earliest(now) {
            Some(earliest) if host_time + TOLERANCE < state.inception => {
                return (Time::AtLeast(earliest), state.epoch);
            }
            Some(_) => (state.floor, state.epoch.0) = (None, state.epoch.0.wrapping_add(1)),
            None => {}
        }
        (Time::Exactly(host_time), state.epoch)
    }

    pub fn wants_check(&self, now: Instant) -> bool {
        self.0.lock().checked.is_none_or(|at| at + CHECK_INTERVAL <= now)
    }

    /// `inception` is that of the root's SOA, if a good signature was found. An older one than
    /// before changes nothing. Returns whether the clock is newly found behind.
    pub fn on_check(&self, inception: Option<u64>, host_time: u64, now: Instant) -> bool {
        let mut state = self.0.lock();
        state.checked = Some(now);
        let known = state.floor.map_or(0, |_| state.inception).max(host_time + TOLERANCE);
        let Some(inception) = inception.filter(|&inception| inception > known) else {
            return false;
        };
        let floor = state.earliest(now).unwrap_or(0).max(inception);
        let is_news = state.floor.replace((floor, now)).is_none();
        state.inception = inception;
        // What seemed unexpired by a much earlier floor is judged again too.
        state.epoch.0 = state.epoch.0.wrapping_add(1);
        is_news
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_floor_only_rises_runs_on_and_ends_when_the_clock_reaches_it() {
        let (clock, start) = (Clock::default(), Instant::now());
        assert!(
            !clock.on_check(Some(1030), 1000, start) && clock.on_check(Some(5000), 1000, start)
        );
        assert!(!clock.on_check(Some(4000), 1000, start));
        let later = start + Duration::from_secs(100);
        let (behind, right) = (clock.read(1100, later), clock.read(6000, later));
        assert_eq!((behind.0, right.0), (Time::AtLeast(5100), Time::Exactly(6000)));
        assert_ne!(behind.1, right.1);
        assert_eq!(clock.read(1100, later).0, Time::Exactly(1100));
    }
}
