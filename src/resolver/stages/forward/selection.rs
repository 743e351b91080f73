//! Which upstream is asked first. Pure.

use rand::{Rng, RngExt, seq::SliceRandom};
use serde::Deserialize;

use crate::upstream::policy::health::ServerRank;

/// Under `fastest`, one lookup in this many goes elsewhere, to keep the other timings current.
const EXPLORE_ONE_IN: u32 = 50;

/// How the first upstream of a lookup is chosen.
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
    use std::time::Duration;

    use rand::{SeedableRng, rngs::StdRng};

    use super::*;

    /// How often each of a down, a slow and a fast server comes first in 1,000 lookups.
    fn firsts(strategy: Strategy) -> [usize; 3] {
        let rank = |is_down, millis| ServerRank {
            is_down,
            has_strikes: is_down,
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
}
