//! A server's round trip, and how long to wait for it.

use std::time::Duration;

const WINDOW: usize = 64;
/// The wait before anything is known: most resolvers answer most questions within it.
const INITIAL_TIMEOUT: Duration = Duration::from_millis(250);
const SLACK: Duration = Duration::from_millis(10);
/// Keeps tries close enough together that service resumes promptly after an outage.
pub const MAX_TIMEOUT: Duration = Duration::from_secs(1);

/// A recursive server answers some questions at once and others after a long search, which a
/// mean and a variance describe badly. So the timeout follows a high quantile of recent samples.
#[derive(Clone, Debug)]
pub struct RttEstimator {
    micros: [u32; WINDOW],
    count: usize,
    smoothed: Option<Duration>,
    timeout: Duration,
}

impl Default for RttEstimator {
    fn default() -> Self {
        Self { micros: [0; WINDOW], count: 0, smoothed: None, timeout: INITIAL_TIMEOUT }
    }
}

impl RttEstimator {
    pub fn add(&mut self, sample: Duration) {
        self.smoothed = Some(self.smoothed.map_or(sample, |old| (old * 7 + sample) / 8));
        self.micros[self.count % WINDOW] = sample.as_micros().try_into().unwrap_or(u32::MAX);
        self.count += 1;
        if self.count < WINDOW || self.count.is_multiple_of(8) || sample > self.timeout {
            let mut window = self.micros;
            let known = &mut window[..self.count.min(WINDOW)];
            // One sample in 24 may be slower, so at most 4% of lookups are asked twice.
            let (_, high, _) = known.select_nth_unstable(known.len() - 1 - known.len() / 24);
            let high = Duration::from_micros((*high).into());
            self.timeout = (high + high / 8 + SLACK).min(MAX_TIMEOUT);
        }
    }

    pub fn smoothed(&self) -> Option<Duration> {
        self.smoothed
    }

    pub fn timeout(&self) -> Duration {
        self.timeout
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn timeout_after(millis: impl IntoIterator<Item = u64>) -> Duration {
        let mut rtt = RttEstimator::default();
        millis.into_iter().for_each(|sample| rtt.add(Duration::from_millis(sample)));
        rtt.timeout()
    }

    #[test]
    fn one_slow_answer_does_not_lengthen_the_wait() {
        let samples = (0..64).map(|index| if index == 60 { 900 } else { 16 });
        assert_eq!(timeout_after(samples), Duration::from_millis(28));
    }

    #[test]
    fn a_server_that_often_recurses_is_waited_for() {
        let samples = (0..64).map(|index| if index % 5 == 0 { 200 } else { 2 });
        assert_eq!(timeout_after(samples), Duration::from_millis(235));
    }
}
