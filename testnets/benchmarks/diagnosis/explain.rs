//! How long `explain` takes, and what it, `dig +trace` and `delv` say of the same faults.

use std::{thread, time::Instant};

use crate::benchmarks::tools::table::print_header;
use crate::{
    checks::recursion::explain::{BROKEN, broken_tree, system_resolver},
    harness::{
        files::write,
        network::{Network, Topology},
        process::{shell, try_shell},
        software::hierarchy::Hierarchy,
    },
};

/// The seconds that it takes, and its last line.
fn run(command: &str) -> (f64, String) {
    let (start, output) =
        (Instant::now(), try_shell(&format!("({command}) 2>&1 | grep . | tail -1")));
    (start.elapsed().as_secs_f64(), String::from_utf8_lossy(&output.stdout).trim().into())
}

pub fn compare() {
    let network = Network::build(Topology { delay_ms: Some(10), ..Topology::default() });
    let (_tree, _resolver) = (broken_tree(&network), system_resolver(""));
    network.impair();
    let ds = shell(&format!("cut -d' ' -f4- {}", Hierarchy::ANCHOR));
    let (key, digest) = ds.trim().rsplit_once(' ').unwrap();
    let anchor =
        write("delv.conf", &format!("trust-anchors {{ . static-ds {key} \"{digest}\"; }};"));
    let row = |name: &str| {
        let (seconds, cause) = run(&format!(
            "dnsfit explain --json {} {name}.test | jq -r '.cause.message // .verdict'",
            Hierarchy::flags()
        ));
        let (_, dig) = run(&format!(
            "timeout 15 dig +trace +nodnssec +time=2 +tries=1 {name}.test | grep -v -e '^;; Received' -e 'IN.NS'"
        ));
        let (_, delv) = run(&format!(
            "timeout 15 delv +cd -a {anchor} {name}.test 2>&1 | grep '^;' | head -2 | paste -s"
        ));
        format!("| {name}.test | {seconds:.2} | {cause} | {dig} | {delv} |")
    };
    print_header(&["Name", "Seconds", "explain", "dig +trace", "delv"]);
    println!("{}", row("www.sound"));
    thread::scope(|scope| {
        for run in BROKEN.map(|(name, ..)| scope.spawn(move || row(name))) {
            println!("{}", run.join().unwrap());
        }
    });
    println!(
        "\n{}",
        shell(&format!("dnsfit explain {} www.large.test || true", Hierarchy::flags()))
    );
}
