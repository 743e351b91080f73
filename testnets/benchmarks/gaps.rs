//! A large answer now and then: is the TCP connection still there for it?

use std::{
    thread,
    time::{Duration, Instant},
};

use super::{
    tools::client::{addresses_of, look_up},
    tools::table::{median, print_header},
};
use crate::harness::{
    V4,
    network::Topology,
    scenario::Lab,
    software::{
        forwarders::{Forwarder, Setup},
        servers::{Server, Software},
    },
};

const GAP_SECONDS: [u64; 6] = [2, 8, 20, 40, 55, 70];
const SMALL_BETWEEN: u32 = 35;
/// Each gap is measured this often, side by side.
const COPIES: usize = 3;

/// The milliseconds for a large answer that comes `gap` after the last.
fn after_gap(setup: &Setup<'_>, gap: Duration) -> f64 {
    let large = |n| {
        let start = Instant::now();
        assert_eq!(
            look_up(setup.listen, &format!("test{n}.example.test")).unwrap(),
            addresses_of(n)
        );
        start.elapsed().as_secs_f64() * 1000.0
    };
    large(150);
    let start = Instant::now();
    for small in 1..=SMALL_BETWEEN {
        look_up(setup.listen, &format!("h{small}.any.test")).unwrap();
        thread::sleep((gap * small / SMALL_BETWEEN).saturating_sub(start.elapsed()));
    }
    large(151)
}

pub fn measure() {
    let topology = Topology { delay_ms: Some(25), ..Topology::default() };
    let lab = Lab::new(topology, &Server::new(Software::BindDefault), &[]);
    let entrants = GAP_SECONDS.into_iter().flat_map(|gap| {
        [Forwarder::Dnsfit, Forwarder::Unbound]
            .into_iter()
            .flat_map(move |software| [(gap, software); COPIES])
    });
    let start = |((gap, software), port): ((u64, Forwarder), u16)| {
        let setup = Setup::new(port, V4);
        (Duration::from_secs(gap), software.start(&setup), setup)
    };
    let running: Vec<_> = entrants.zip(5400..).map(start).collect();
    lab.network.impair();
    let millis: Vec<f64> = thread::scope(|scope| {
        let runs: Vec<_> = running
            .iter()
            .map(|(gap, _, setup)| {
                thread::sleep(Duration::from_millis(37));
                scope.spawn(|| after_gap(setup, *gap))
            })
            .collect();
        runs.into_iter().map(|run| run.join().unwrap()).collect()
    });
    print_header(&["Gap, s", "dnsfit, ms", "Unbound, ms", "Ratio"]);
    for (gap, row) in GAP_SECONDS.iter().zip(millis.chunks(2 * COPIES)) {
        let [ours, theirs] =
            [&row[..COPIES], &row[COPIES..]].map(|runs| median(runs.iter().copied()));
        println!("| {gap} | {ours:.0} | {theirs:.0} | {:.2} |", ours / theirs);
    }
}
