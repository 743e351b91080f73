//! Limits the queries to a server that has stopped answering (RFC 9520 section 3.2).
//!
//! No question is refused because another went unanswered: only a flood meets the limit, and one
//! reply lifts it.

use std::time::{Duration, Instant};

use crate::path::rate::{Rate, RateLimiter};

/// Of exchanges with no reply in between. Each has up to three queries on each transport.
pub const TO_A_NAME_SERVER: Rate = Rate { burst: 32, interval: Duration::from_millis(250) };
/// A forwarded zone's upstreams count as one, and must search before they can reply.
pub const TO_UPSTREAMS: Rate = Rate { burst: 64, ..TO_A_NAME_SERVER };
/// The rest of a burst waits this long for the first reply, since the server may only be slow.
const PATIENCE: Duration = Duration::from_secs(3);
/// If nobody has met the limit for this long, the flood is over.
const CALM: Duration = Duration::from_secs(1);

/// Whether an exchange may begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    Now,
    /// If the server replies to another before this time.
    AfterReply(Instant),
    Unresponsive,
}

/// The exchanges that have begun since a server's last reply.
pub struct Unanswered {
    limiter: RateLimiter,
    /// When the limit was first met, and last.
    held_back: Option<(Instant, Instant)>,
    latest: Instant,
}

impl Unanswered {
    pub fn new(now: Instant) -> Self {
        Self { limiter: RateLimiter::new(now), held_back: None, latest: now }
    }

    pub fn admit(&mut self, rate: Rate, now: Instant) -> Admission {
        self.latest = now;
        if self.limiter.admits(rate, now) {
            return Admission::Now;
        }
        let first =
            self.held_back.filter(|(_, last)| now < *last + CALM).map_or(now, |held| held.0);
        self.held_back = Some((first, now));
        match first + PATIENCE {
            until if now < until => Admission::AfterReply(until),
            _ => Admission::Unresponsive,
        }
    }

    /// Whether it holds nothing back any more, and can be forgotten.
    pub fn is_over(&self, rate: Rate, now: Instant) -> bool {
        self.latest + rate.interval * rate.burst <= now
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What comes of ten seconds of unanswered exchanges: how many begin, wait and fail.
    fn outcomes(each_second: u32) -> [u32; 3] {
        let start = Instant::now();
        let (mut unanswered, mut counts) = (Unanswered::new(start), [0; 3]);
        for number in 0..10 * each_second {
            counts[match unanswered
                .admit(TO_A_NAME_SERVER, start + Duration::from_secs(1) * number / each_second)
            {
                Admission::Now => 0,
                Admission::AfterReply(_) => 1,
                Admission::Unresponsive => 2,
            }] += 1;
        }
        counts
    }

    #[test]
    fn a_trickle_is_never_held_back_and_a_flood_waits_and_then_fails() {
        assert_eq!(outcomes(4), [40, 0, 0]);
        assert!(matches!(outcomes(2000), [72, 5900..6100, 13_800..14_100]));
    }

    #[test]
    fn a_burst_after_a_flood_waits_for_its_own_reply() {
        let start = Instant::now();
        let (mut unanswered, later) = (Unanswered::new(start), start + 2 * PATIENCE);
        for at in [start, later] {
            let last = (0..100)
                .map(|_| unanswered.admit(TO_A_NAME_SERVER, at))
                .fold(None, |_, last| Some(last));
            assert_eq!(last, Some(Admission::AfterReply(at + PATIENCE)));
        }
    }
}
