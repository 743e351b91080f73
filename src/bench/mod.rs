//! The rate search of RFC 8219 section 9, against a DNS64 server.

mod cpu_time;
mod search;
mod setup;
mod summary;
mod trial;

use std::{io, time::Duration};

pub use setup::Setup;
pub use summary::Summary;

use self::{
    search::Search,
    setup::RESERVE,
    summary::{CpuSample, Spread},
    trial::{Load, Names, TrialOutcome},
};
use crate::responder::{BenchZone, Percent};

/// The tester answers itself within this, so that it leaves the server most of the timeout.
const SELF_TEST_TIMEOUT: Duration = Duration::from_millis(250);
const CPU_LOADS: [u32; 3] = [25, 50, 75];

/// `progress` is told the number of the search (0 is the self-test) and each rate as it is tried.
pub fn run(setup: &Setup, progress: impl Fn(u32, u32)) -> io::Result<Summary> {
    let zone = BenchZone::new(setup.aaaa_share);
    let mut names = Names::new(rand::random());
    let load = Load {
        server: setup.server,
        zone: &zone.apex,
        duration: setup.duration,
        timeout: setup.timeout,
        cached_share: setup.cached_share,
        acceptance: setup.acceptance,
    };
    if !load.is_served(&mut names)? {
        return Err(io::Error::other(format!(
            "{} gives no AAAA records for names in {}; have it do DNS64, and forward that zone to {} \
             (--listen sets this address, and --trust the addresses that the server asks from)",
            setup.server, zone.apex, setup.responder
        )));
    }
    setup.pid.map(cpu_time::cpu_time).transpose()?;

    let mut search = |number, load: &Load<'_>, ceiling| -> io::Result<(u32, bool)> {
        let (mut search, mut fell_behind) = (Search::new(ceiling), false);
        while let Some(rate) = search.next_rate() {
            progress(number, rate);
            let outcome = load.run(rate, &mut names)?;
            // What counts is the failure that bounds the result, which is the last one.
            if outcome != TrialOutcome::Passed {
                fell_behind = outcome == TrialOutcome::TesterFellBehind;
            }
            search.record(rate, outcome == TrialOutcome::Passed);
        }
        Ok((search.best(), fell_behind))
    };
    let own = Load {
        server: setup.responder,
        zone: &zone.native,
        timeout: SELF_TEST_TIMEOUT,
        cached_share: Percent(0.0),
        ..load
    };
    let needed = f64::from(setup.max_rate) * 2.0 * RESERVE;
    let (self_test_rate, _) = search(0, &own, needed.ceil() as u32 + 1)?;
    let searches =
        (1..=setup.repeat).map(|number| search(number, &load, setup.max_rate.min(self_test_rate)));
    let (rates, fell_behind): (Vec<u32>, Vec<bool>) = searches.collect::<io::Result<_>>()?;

    let spread = Spread::of(&rates);
    let mut cpu = Vec::new();
    for (pid, load_percent) in
        setup.pid.into_iter().flat_map(|pid| CPU_LOADS.map(|load| (pid, load)))
    {
        let (rate, before) =
            ((spread.median * load_percent / 100).max(1), cpu_time::cpu_time(pid)?);
        progress(setup.repeat, rate);
        Load { acceptance: Percent(0.0), ..load }.run(rate, &mut names)?;
        let seconds = cpu_time::cpu_time(pid)?.saturating_sub(before).as_secs_f64();
        let queries_per_cpu_second =
            (f64::from(rate) * setup.duration.as_secs_f64() / seconds) as u32;
        cpu.push(CpuSample { load_percent, rate, queries_per_cpu_second });
    }
    Ok(Summary::new(setup, self_test_rate, rates, fell_behind.contains(&true), cpu))
}
