//! The result of a benchmark, as JSON or text.

use std::{net::IpAddr, time::Duration};

use serde::Serialize;

use super::Setup;
use crate::{
    report::{table, terminal_width, wrap},
    responder::Percent,
};

const SCHEMA_VERSION: u32 = 1;
const RFC_DURATION: Duration = Duration::from_secs(60);
const RFC_TIMEOUT: Duration = Duration::from_secs(1);
const RFC_REPEAT: u32 = 20;

/// The median and the range of several searches.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Spread {
    pub median: u32,
    minimum: u32,
    maximum: u32,
    /// (maximum - minimum) / median.
    dispersion: f64,
}

impl Spread {
    pub fn of(rates: &[u32]) -> Self {
        let mut sorted = rates.to_vec();
        sorted.sort_unstable();
        let at = |index: usize| sorted.get(index).copied().unwrap_or(0);
        let last = sorted.len().saturating_sub(1);
        let (median, minimum, maximum) =
            (at(last / 2).midpoint(at(sorted.len() / 2)), at(0), at(last));
        Self {
            median,
            minimum,
            maximum,
            dispersion: f64::from(maximum - minimum) / f64::from(median.max(1)),
        }
    }
}

/// The server's efficiency at one share of its highest rate.
#[derive(Debug, Serialize)]
pub struct CpuSample {
    pub load_percent: u32,
    pub rate: u32,
    pub queries_per_cpu_second: u32,
}

/// The result of a whole benchmark.
#[derive(Debug, Serialize)]
pub struct Summary {
    schema_version: u32,
    address: IpAddr,
    port: u16,
    #[serde(flatten)]
    spread: Spread,
    rates: Vec<u32>,
    self_test_rate: u32,
    trusted_rate: u32,
    tester_was_bottleneck: bool,
    reached_max_rate: bool,
    /// Empty if the method is that of RFC 8219.
    departures: Vec<String>,
    duration_seconds: f64,
    timeout_seconds: f64,
    aaaa_percent: Percent,
    cached_percent: Percent,
    acceptance_percent: Percent,
    cpu: Vec<CpuSample>,
}

impl Summary {
    pub(super) fn new(
        setup: &Setup,
        self_test_rate: u32,
        rates: Vec<u32>,
        fell_behind: bool,
        cpu: Vec<CpuSample>,
    ) -> Self {
        let (spread, trusted_rate) = (Spread::of(&rates), setup.trusted_rate(self_test_rate));
        let show = humantime::format_duration;
        let departures = [
            (setup.duration < RFC_DURATION, format!("trials of {}, not 60s", show(setup.duration))),
            (setup.timeout != RFC_TIMEOUT, format!("a timeout of {}, not 1s", show(setup.timeout))),
            (setup.repeat < RFC_REPEAT, format!("{} searches, not 20", setup.repeat)),
            (
                setup.acceptance.0 < 100.0,
                format!("an acceptance level of {}%, not 100%", setup.acceptance.0),
            ),
        ];
        Self {
            schema_version: SCHEMA_VERSION,
            address: setup.server.ip(),
            port: setup.server.port(),
            spread,
            rates,
            self_test_rate,
            trusted_rate,
            tester_was_bottleneck: fell_behind
                || spread.maximum > trusted_rate
                || self_test_rate == 0,
            reached_max_rate: spread.maximum >= setup.max_rate,
            departures: departures
                .into_iter()
                .filter(|(departs, _)| *departs)
                .map(|(_, how)| how)
                .collect(),
            duration_seconds: setup.duration.as_secs_f64(),
            timeout_seconds: setup.timeout.as_secs_f64(),
            aaaa_percent: setup.aaaa_share,
            cached_percent: setup.cached_share,
            acceptance_percent: setup.acceptance,
            cpu,
        }
    }

    pub fn to_text(&self) -> String {
        let Spread { median, minimum, maximum, dispersion } = self.spread;
        let [median, minimum, maximum, own] =
            [median, minimum, maximum, self.self_test_rate].map(|rate| rate.to_string());
        let row = [median, minimum, maximum, format!("{:.1}%", 100.0 * dispersion), own];
        let mut blocks =
            vec![table(["median q/s", "minimum", "maximum", "dispersion", "self-test"], [row])];
        if !self.cpu.is_empty() {
            let row = |cpu: &CpuSample| {
                [
                    format!("{}%", cpu.load_percent),
                    cpu.rate.to_string(),
                    cpu.queries_per_cpu_second.to_string(),
                ]
            };
            blocks.push(table(["load", "q/s", "queries per cpu second"], self.cpu.iter().map(row)));
        }
        let bottleneck = format!(
            "The tester was the bottleneck: it can be trusted up to {} q/s, and the server may do more than is shown.",
            self.trusted_rate
        );
        let notes = [
            (self.tester_was_bottleneck, bottleneck),
            (self.reached_max_rate, "The server passed at --max-rate, and may do more.".into()),
            (
                !self.departures.is_empty(),
                format!("Not compliant with RFC 8219: {}.", self.departures.join("; ")),
            ),
        ];
        blocks.extend(
            notes
                .iter()
                .filter(|(applies, _)| *applies)
                .map(|(_, note)| wrap("", note, terminal_width())),
        );
        blocks.join("\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spread_is_taken_about_the_median() {
        let expected = Spread { median: 100, minimum: 80, maximum: 130, dispersion: 0.5 };
        assert_eq!(Spread::of(&[130, 90, 80, 110]), expected);
    }
}
