//! The table of cold lookups of popular names.

use std::thread;

use super::tools::table::{mean, median, print_header, spread};
use crate::{
    comparison::{ColdLookups, Cost, ROUND_TRIP, cold_lookups},
    harness::sandbox,
};

/// One for each length of chain.
const NAMES: u64 = 7;
const RUNS: usize = 5;

pub fn one(seed: u64) {
    println!("{}", serde_json::to_string(&cold_lookups(seed)).unwrap());
}

fn run(seed: u64) -> ColdLookups {
    let output = sandbox::command(&["bench".into(), "one-popular-name".into(), seed.to_string()])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn least_millis(run: &ColdLookups) -> f64 {
    run.least_round_trips as f64 * ROUND_TRIP.as_secs_f64() * 1000.0
}

fn faster_peer(run: &ColdLookups) -> Cost {
    let [_, unbound, bind] = run.costs;
    if unbound.millis <= bind.millis { unbound } else { bind }
}

pub fn measure() {
    // The runs mostly wait, so two go side by side.
    let runs_of = |seed| (0..RUNS).map(|_| run(seed)).collect::<Vec<_>>();
    let names: Vec<_> = thread::scope(|scope| {
        [0..NAMES.div_ceil(2), NAMES.div_ceil(2)..NAMES]
            .map(|seeds| scope.spawn(move || seeds.map(runs_of).collect::<Vec<_>>()))
            .into_iter()
            .flat_map(|half| half.join().unwrap())
            .collect()
    });
    print_header(&["Zones", "Least", "dnsfit", "Unbound", "BIND"]);
    for runs in &names {
        let cells = [0, 1, 2].map(|resolver| {
            let costs = || runs.iter().map(|run| run.costs[resolver]);
            match median(costs().map(|cost| cost.millis)) {
                f64::MAX => "fails".to_owned(),
                millis => format!("{millis:.0} ({:.0})", median(costs().map(|cost| cost.queries))),
            }
        });
        println!("| {} | {:.0} | {} |", runs[0].zones, least_millis(&runs[0]), cells.join(" | "));
    }
    let ratio = |of_run: fn(&ColdLookups) -> f64| {
        spread((0..RUNS).map(|round| mean(names.iter().map(|runs| of_run(&runs[round])))), 2)
    };
    println!(
        "\nOf the faster peer on each name, dnsfit takes {} of the time and {} of the queries. \
         The least is {} of the time.",
        ratio(|run| run.costs[0].millis / faster_peer(run).millis),
        ratio(|run| run.costs[0].queries / faster_peer(run).queries),
        ratio(|run| least_millis(run) / faster_peer(run).millis),
    );
}
