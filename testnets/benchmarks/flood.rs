//! Ordinary lookups, while one client floods a zone whose server is silent.

use std::{net::SocketAddr, thread, time::Duration};

use super::{
    recursion::{ENTRANTS, name, start},
    tools::{
        client::look_up,
        dnsperf::{Load, questions},
        table::print_header,
    },
};
use crate::harness::{
    dnsfit::Resolver,
    network::{Network, Topology},
    process::shell,
    software::hierarchy::{Hierarchy, LEVELS, Zone},
};

const ORDINARY: usize = 43;
const EACH_SECOND: usize = 2000;
const SECONDS: usize = 10;
const SILENT: &str = "192.0.2.99";

/// Prints the row of the resolver at 127.0.0.2.
fn measure(name: &str, flood: &str) {
    shell(&format!(
        "ip netns exec r1 nft 'flush ruleset; table ip silent {{ chain through {{ type filter hook forward priority 0; ip daddr {SILENT} counter drop; }}; }}'"
    ));
    let bounds = format!("-Q {EACH_SECOND} -q 20000 -n 1 -l {SECONDS} -t 5");
    let (answered, sent) = thread::scope(|scope| {
        let load =
            scope.spawn(|| Load::run("", &format!("-s 127.0.0.2 -p 53 -d {flood} {bounds}")));
        let ordinary = |zone| {
            thread::sleep(Duration::from_millis(200));
            scope.spawn(move || {
                look_up(SocketAddr::from(([127, 0, 0, 2], 53)), &format!("www.z{zone}.test"))
            })
        };
        let lookups: Vec<_> = (0..ORDINARY).map(ordinary).collect();
        let answers = lookups.into_iter().filter_map(|lookup| lookup.join().unwrap().ok());
        (
            answers.filter(|addresses| addresses.len() == 1).count(),
            load.join().unwrap().figure("Queries sent:"),
        )
    });
    let packets =
        shell("ip netns exec r1 nft list ruleset | grep -o 'packets [0-9]*' | cut -d' ' -f2");
    println!(
        "| {name} | {answered} | {sent} | {:.3} |",
        packets.trim().parse::<f64>().unwrap() / sent
    );
}

pub fn compare() {
    let network = Network::build(Topology { delay_ms: Some(80), ..Topology::default() });
    let zones =
        (0..ORDINARY).map(|number| Zone::new(&format!("z{number}.test"), "www A 198.18.0.1", None));
    let delegate = |_| format!("dead.test. NS ns.dead.test.\nns.dead.test. A {SILENT}\n");
    let _tree =
        Hierarchy::below_test(zones.chain([Zone { delegate, ..Zone::new("dead.test", "", None) }]));
    let flood = questions(
        "flood",
        (0..EACH_SECOND * SECONDS).map(|number| format!("h{number}.dead.test A")),
    );
    network.impair();
    let answered = format!("Ordinary lookups answered, of {ORDINARY}");
    print_header(&[
        "Resolver",
        &answered,
        "Queries in the flood",
        "Packets to the silent server, a query",
    ]);
    for entrant in ENTRANTS {
        let _running = start(entrant, 2, "", "");
        measure(name(entrant), &flood);
    }
    let upstream = LEVELS[2].v4();
    let _running = Resolver::start(&format!(
        "--listen 127.0.0.2 --upstream {upstream} --forward dead.test={SILENT}"
    ));
    measure("dnsfit, forwarding", &flood);
}
