//! Which upstream is asked first. Pure.

use std::time::{Duration, Instant};

use rand::{Rng, RngExt, seq::SliceRandom};
use serde::Deserialize;

/// One slow or failed answer may be the name's fault; two in a row are the server's.
const STRIKES: u8 = 2;
const HEALTH_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// Under `fastest`, one lookup in this many goes elsewhere, to keep the other timings current.
const EXPLORE_ONE_IN: u32 = 50;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Strategy {
    /// The one with the shortest round trip
    #[default]
    Fastest,
    /// The first that works
    Ordered,
    /// Each in turn
    RoundRobin,
    /// Any
    Random,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Health {
    strikes: u8,
    next_health_check: Option<Instant>,
}

impl Health {
    pub fn is_down(&self) -> bool {
        self.strikes >= STRIKES
    }

    pub fn on_answer(&mut self) {
        self.strikes = 0;
    }

    /// It was silent, or failed where another server answered.
    pub fn on_strike(&mut self) {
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

#[derive(Clone, Copy, Debug)]
pub struct ServerRank {
    pub is_down: bool,
    pub round_trip: Option<Duration>,
}

/// The indexes of all servers, in the order to ask them. `turn` counts the lookups so far.
pub fn order(
    strategy: Strategy,
    ranks: &[ServerRank],
    turn: usize,
    rng: &mut impl Rng,
) -> Vec<usize> {
    let mut order: Vec<usize> = (0..ranks.len()).collect();
    order.sort_by_key(|&index| ranks[index].is_down);
    let up = order.partition_point(|&index| !ranks[index].is_down);
    let up = &mut order[..up];
    match strategy {
        _ if up.len() < 2 => {}
        Strategy::Ordered => {}
        Strategy::RoundRobin => up.rotate_left(turn % up.len()),
        Strategy::Random => up.shuffle(rng),
        Strategy::Fastest => {
            // A server without a timing sorts first, and so gets one.
            up.sort_by_key(|&index| ranks[index].round_trip);
            if rng.random_ratio(1, EXPLORE_ONE_IN) {
                let chosen = rng.random_range(1..up.len());
                up[..=chosen].rotate_right(1);
            }
        }
    }
    order
}

#[cfg(test)]
mod tests {
    use rand::{SeedableRng, rngs::StdRng};

    use super::*;

    /// How often each of a down, a slow and a fast server comes first in 1,000 lookups.
    fn firsts(strategy: Strategy) -> [usize; 3] {
        let rank = |is_down, millis| ServerRank {
            is_down,
            round_trip: Some(Duration::from_millis(millis)),
        };
        let ranks = [rank(true, 1), rank(false, 50), rank(false, 5)];
        let (mut counts, mut rng) = ([0; 3], StdRng::seed_from_u64(1));
        for turn in 0..1000 {
            let order = order(strategy, &ranks, turn, &mut rng);
            assert_eq!(order[2], 0, "a server that is down is the last resort");
            counts[order[0]] += 1;
        }
        counts
    }

    #[test]
    fn each_strategy_spreads_lookups_as_its_name_says() {
        assert_eq!(firsts(Strategy::Ordered), [0, 1000, 0]);
        assert_eq!(firsts(Strategy::RoundRobin), [0, 500, 500]);
        assert!(matches!(firsts(Strategy::Random), [0, 440..560, _]));
        assert!(matches!(firsts(Strategy::Fastest), [0, 5..40, _]));
    }

    #[test]
    fn two_strikes_put_a_server_down_and_it_is_then_checked_once_a_second() {
        let (mut health, now) = (Health::default(), Instant::now());
        health.on_strike();
        assert!(!health.is_down() && !health.wants_health_check(now));
        health.on_strike();
        let checks = [0, 999, 1000]
            .map(|millis| health.wants_health_check(now + Duration::from_millis(millis)));
        assert_eq!(checks, [true, false, true]);
        health.on_answer();
        assert!(!health.is_down());
    }
}
