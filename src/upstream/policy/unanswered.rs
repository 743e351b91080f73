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
/// Over all its zones, since whoever owns a domain can delegate any number of them.
pub const TO_AN_ADDRESS: Rate = Rate { burst: 128, interval: Duration::from_millis(125) };
/// Beyond the limit, for questions of another kind than the flood's. The server may drop only that.
const FOR_OTHER_KINDS: Rate = Rate { burst: 8, interval: Duration::from_millis(250) };
const NAMES_OF_A_FLOOD: u8 = 4;
const REMEMBERED_KINDS: usize = 8;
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

/// Stands for a question.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct QuestionHashes {
    /// Of what like questions share: their type, and the parent of their names.
    pub kind: u64,
    pub name: u64,
}

/// The exchanges that have begun since a server's last reply.
pub struct Unanswered {
    limiter: RateLimiter,
    spare: RateLimiter,
    /// The last question of each kind that has met the limit, and how often its name has changed.
    kinds: Vec<(QuestionHashes, u8)>,
    /// When the limit was first met, and last.
    held_back: Option<(Instant, Instant)>,
    latest: Instant,
}

impl Unanswered {
    pub fn new(now: Instant) -> Self {
        Self {
            limiter: RateLimiter::new(now),
            spare: RateLimiter::new(now),
            kinds: Vec::new(),
            held_back: None,
            latest: now,
        }
    }

    pub fn admit(
        &mut self,
        rate: Rate,
        question: impl FnOnce() -> QuestionHashes,
        now: Instant,
    ) -> Admission {
        self.latest = now;
        if self.limiter.admits(rate, now) {
            return Admission::Now;
        }
        if !self.is_of_the_flood(question()) && self.spare.admits(FOR_OTHER_KINDS, now) {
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

    fn is_of_the_flood(&mut self, question: QuestionHashes) -> bool {
        let earlier = self.kinds.extract_if(.., |(other, _)| other.kind == question.kind).last();
        let names =
            earlier.map_or(0, |(other, names)| names.saturating_add((other != question).into()));
        self.kinds.drain(..self.kinds.len().saturating_sub(REMEMBERED_KINDS));
        self.kinds.push((question, names));
        names >= NAMES_OF_A_FLOOD
    }

    /// Whether it holds nothing back any more, and can be forgotten.
    pub fn is_over(&self, rate: Rate, now: Instant) -> bool {
        self.latest + rate.interval * rate.burst <= now
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(name: u64) -> QuestionHashes {
        QuestionHashes { kind: 0, name }
    }

    /// What comes of ten seconds of unanswered exchanges: how many begin, wait and fail.
    fn outcomes(each_second: u32) -> [u32; 3] {
        let start = Instant::now();
        let (mut unanswered, mut counts) = (Unanswered::new(start), [0; 3]);
        for number in 0..10 * each_second {
            counts[match unanswered.admit(
                TO_A_NAME_SERVER,
                || named(number.into()),
                start + Duration::from_secs(1) * number / each_second,
            ) {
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
        assert!(matches!(outcomes(2000), [76, 5900..6100, 13_800..14_100]));
    }

    #[test]
    fn a_burst_after_a_flood_waits_for_its_own_reply() {
        let start = Instant::now();
        let (mut unanswered, later) = (Unanswered::new(start), start + 2 * PATIENCE);
        for at in [start, later] {
            let last = (0..100)
                .map(|number| unanswered.admit(TO_A_NAME_SERVER, || named(number), at))
                .fold(None, |_, last| Some(last));
            assert_eq!(last, Some(Admission::AfterReply(at + PATIENCE)));
        }
    }
}
