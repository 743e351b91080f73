//! The table of cold lookups of popular names.

use std::thread;

use super::tools::table::{mean, median, print_header, spread};
use crate::{comparison::cold_lookups, harness::sandbox};

/// One for each length of chain.
const NAMES: u64 = 7;
const RUNS: usize = 5;

pub fn one(seed: u64) {
    let (zones, costs) = cold_lookups(seed);
    println!("{zones} {}", costs.map(|cost| format!("{} {}", cost.millis, cost.queries)).join(" "));
}

/// The zones, and then the time and the queries of dnsfit, Unbound and BIND.
fn run(seed: u64) -> Vec<f64> {
    let output = sandbox::command(&["bench".into(), "one-popular-name".into(), seed.to_string()])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout)
        .split_whitespace()
        .map(|figure| figure.parse().unwrap())
        .collect()
}

pub fn measure() {
    // The runs mostly wait, so two go side by side.
    let runs_of = |seed| (0..RUNS).map(|_| run(seed)).collect::<Vec<_>>();
    let halves = thread::scope(|scope| {
        [0..NAMES.div_ceil(2), NAMES.div_ceil(2)..NAMES]
            .map(|seeds| scope.spawn(move || seeds.map(runs_of).collect::<Vec<_>>()))
            .map(|half| half.join().unwrap())
    });
    let names = halves.concat();
    print_header(&["Zones", "dnsfit", "Unbound", "BIND"]);
    for runs in &names {
        let figure = |column: usize| median(runs.iter().map(|run| run[column]));
        let cells =
            [1, 3, 5].map(|column| format!("{:.0} ({:.0})", figure(column), figure(column + 1)));
        println!("| {} | {} |", figure(0), cells.join(" | "));
    }
    let ratio = |offset: usize| {
        let of_name =
            |run: &[f64]| run[1 + offset] / run[if run[3] <= run[5] { 3 } else { 5 } + offset];
        spread((0..RUNS).map(|round| mean(names.iter().map(|runs| of_name(&runs[round])))), 2)
    };
    println!(
        "\nOf the faster peer on each name, dnsfit takes {} of the time and {} of the queries.",
        ratio(0),
        ratio(1)
    );
}
