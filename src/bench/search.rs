//! Binary search for the highest rate that passes. Pure.

/// The search ends when its bounds are within one part in this many.
const PRECISION: u32 = 100;

/// A binary search for the highest rate that passes.
pub struct Search {
    passed: u32,
    /// The lowest rate that failed, or one above the ceiling.
    failed: u32,
    ceiling: u32,
}

impl Search {
    pub fn new(ceiling: u32) -> Self {
        Self { passed: 0, failed: ceiling + 1, ceiling }
    }

    pub fn next_rate(&self) -> Option<u32> {
        let gap = self.failed - self.passed;
        match gap > (self.passed / PRECISION).max(1) {
            true => Some(self.passed + gap / 2),
            false => {
                (self.failed > self.ceiling && self.passed < self.ceiling).then_some(self.ceiling)
            }
        }
    }

    pub fn record(&mut self, rate: u32, passed: bool) {
        *if passed { &mut self.passed } else { &mut self.failed } = rate;
    }

    pub fn best(&self) -> u32 {
        self.passed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_any_capacity_within_one_percent_and_stops_at_the_ceiling() {
        for capacity in [0, 1, 99, 8708, 99_999, 100_000, 500_000] {
            let mut search = Search::new(100_000);
            while let Some(rate) = search.next_rate() {
                search.record(rate, rate <= capacity);
            }
            let least = if capacity >= 100_000 { 100_000 } else { capacity - capacity / 100 };
            assert!(
                (least..=capacity.min(100_000)).contains(&search.best()),
                "{capacity}: {}",
                search.best()
            );
        }
    }
}
