//! Whether a server is up.

use std::time::{Duration, Instant};

use crate::wire::{Name, Question, RecordType};

/// One slow or failed answer may be the name's fault; two in a row are the server's.
const STRIKES: u8 = 2;
/// Name servers drop single names, and browsers ask for each name three times.
const NAMES_FOR_AN_OUTAGE: usize = 3;
const HEALTH_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// Whether a server has been failing.
#[derive(Clone, Debug, Default)]
pub struct Health {
    strikes: u8,
    /// The first few different names that it has left unanswered since its last answer.
    unanswered: Vec<Name>,
    last_answer: Option<Instant>,
    next_health_check: Option<Instant>,
}

impl Health {
    pub fn is_down(&self) -> bool {
        self.strikes >= STRIKES
    }

    /// Whether its silence is no longer that of a name or two.
    pub fn is_unresponsive(&self) -> bool {
        self.unanswered.len() == NAMES_FOR_AN_OUTAGE
    }

    pub fn has_strikes(&self) -> bool {
        self.strikes > 0
    }

    pub fn on_answer(&mut self, now: Instant) {
        (self.strikes, self.last_answer) = (0, Some(now));
        self.unanswered = Vec::new();
    }

    /// Lookups from an outage time out long after its end, and say nothing of the present.
    pub fn on_silence_since(&mut self, asked: Instant, name: &Name) {
        if self.is_silent_since(asked) {
            self.on_strike(name);
        }
    }

    /// Silence that is no strike. Load balancers drop other types than A as a matter of course.
    pub fn on_unanswered_since(&mut self, asked: Instant, question: &Question) {
        if self.is_silent_since(asked) && question.kind == RecordType::A {
            self.note_unanswered(&question.name);
        }
    }

    fn is_silent_since(&self, asked: Instant) -> bool {
        self.last_answer.is_none_or(|answer| answer <= asked)
    }

    fn note_unanswered(&mut self, name: &Name) {
        if !self.is_unresponsive() && !self.unanswered.contains(name) {
            self.unanswered.push(name.clone());
        }
    }

    /// It was silent, or failed where another server answered.
    pub fn on_strike(&mut self, name: &Name) {
        self.note_unanswered(name);
        self.strikes = self.strikes.saturating_add(1);
    }

    /// Whether to copy a lookup to this server, off the client's time, to see if it is back.
    pub fn wants_health_check(&mut self, now: Instant) -> bool {
        let is_due = self.is_down() && self.next_health_check.is_none_or(|at| at <= now);
        if is_due {
            self.next_health_check = Some(now + HEALTH_CHECK_INTERVAL);
        }
        is_due
    }
}

/// What decides how soon a server is asked.
#[derive(Clone, Copy, Debug)]
pub struct ServerRank {
    pub is_down: bool,
    pub has_strikes: bool,
    pub round_trip: Option<Duration>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_strikes_put_a_server_down_and_it_is_then_checked_once_a_second() {
        let (mut health, now) = (Health::default(), Instant::now());
        health.on_strike(&Name::root());
        assert!(!health.is_down() && !health.wants_health_check(now));
        health.on_strike(&Name::root());
        let checks = [0, 999, 1000]
            .map(|millis| health.wants_health_check(now + Duration::from_millis(millis)));
        assert_eq!(checks, [true, false, true]);
        let later = now + Duration::from_secs(2);
        health.on_answer(later);
        (0..9).for_each(|_| health.on_silence_since(now, &Name::root()));
        assert!(!health.is_down());
        (0..2).for_each(|_| health.on_silence_since(later, &Name::root()));
        assert!(health.is_down());
    }

    #[test]
    fn only_silence_on_several_names_is_an_outage() {
        let mut health = Health::default();
        for name in ["a", "a", "a", "b", "b", "a"] {
            health.on_strike(&Name::literal(name));
        }
        assert!(!health.is_unresponsive());
        health.on_strike(&Name::literal("c"));
        assert!(health.is_unresponsive());
    }
}
