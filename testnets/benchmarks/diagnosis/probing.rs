//! How long `dnsfit probe` takes.

use std::time::Instant;

use crate::benchmarks::tools::table::{median, print_header};
use crate::{
    checks::probe::many_servers::crowd,
    harness::{
        V4,
        filter::{Filter, Loss, Way},
        network::Topology,
        process::{Daemon, try_shell},
        scenario::Lab,
        software::{
            resolvers::Recursor,
            servers::{Server, Software},
            zones::LARGEST,
        },
    },
};

pub fn measure() {
    let topology = Topology { delay_ms: Some(10), ..Topology::default() };
    let mut lab = Lab::recursive(topology, Recursor::Bind, &[]);
    print_header(&["One resolver, 20 ms away", "Seconds", "With `--large`"]);
    let over = |size| [Filter::new(Loss::UdpOver(size), Way::FromServer)];
    for (label, status, filters) in [
        ("Clean", 0, &[][..]),
        ("Fragments dropped", 1, &[Filter::new(Loss::Fragments, Way::Both)]),
        ("Replies over 1100 bytes dropped", 1, &over(1100)),
        ("Replies over 512 bytes dropped", 1, &over(512)),
    ] {
        lab.network.set_filters(filters);
        let seconds = |arguments: &str| {
            median((0..5).map(|_| {
                let start = Instant::now();
                assert_eq!(
                    try_shell(&format!("dnsfit probe {V4} {arguments}")).status.code(),
                    Some(status)
                );
                start.elapsed().as_secs_f64()
            }))
        };
        println!(
            "| {label} | {:.2} | {:.2} |",
            seconds(""),
            seconds(&format!("--large {LARGEST}/A"))
        );
    }

    lab.network.set_filters(&[]);
    lab.recursion.take();
    lab.server = Server::new(Software::Responder).start();
    println!();
    print_header(&["Servers, a tenth of them dead", "Seconds", "Peak MB"]);
    let mut allowed_seconds = 60.0;
    for count in [1000, 10_000] {
        let (list, start) = (crowd(count), Instant::now());
        let mut probe =
            Daemon::start(&format!("time -f 'peak %M' dnsfit probe --servers-from {list} --json"));
        assert_eq!(probe.exit_code(), Some(3));
        let (seconds, output) = (start.elapsed().as_secs_f64(), probe.log());
        assert_eq!(output.matches("\"fragments\": \"pass\"").count() as u32, 2 * count * 9 / 10);
        let kilobytes: f64 = output.rsplit_once("peak ").unwrap().1.trim().parse().unwrap();
        println!("| {count} | {seconds:.1} | {:.0} |", kilobytes * 1024.0 / 1e6);
        assert!(seconds < allowed_seconds && (count > 1000 || kilobytes * 1024.0 < 50e6));
        allowed_seconds = 10.0 * seconds;
    }
}
