//! What a resolver costs in a home: a miss that comes alone, its own memory, and its rest.

use std::{fs, thread, time::Duration};

use super::{
    efficiency::{OTHER_CORE, local_upstream, names, start},
    tools::{
        dnsperf::Load,
        table::{median, print_header, spread},
    },
};
use crate::harness::{process::Daemon, software::forwarders::Forwarder};

const ENTRANTS: [Forwarder; 4] =
    [Forwarder::Dnsfit, Forwarder::Dnsmasq, Forwarder::Dnsdist, Forwarder::Unbound];
const RUNS: usize = 5;
const REST: Duration = Duration::from_secs(30);

/// Over all its threads.
fn wake_ups(server: &Daemon) -> u64 {
    let threads = fs::read_dir(format!("/proc/{}/task", server.pid())).unwrap();
    let count = |status: String| {
        status.lines().find_map(|line| {
            line.strip_prefix("voluntary_ctxt_switches:")?.trim().parse::<u64>().ok()
        })
    };
    threads
        .filter_map(|thread| count(fs::read_to_string(thread.unwrap().path().join("status")).ok()?))
        .sum()
}

pub fn lone_misses() {
    let _upstream = local_upstream();
    let many = names("many", 3000, "A");
    let cost = |software| {
        let server = start(software, "", None);
        let before = server.cpu_time();
        let answers = Load::run(OTHER_CORE, &format!("-d {many} -n 1 -Q 1000")).answers();
        (server.cpu_time() - before).as_secs_f64() * 1e6 / answers
    };
    let rounds: Vec<_> = (0..RUNS).map(|_| ENTRANTS.map(cost)).collect();
    print_header(&["Server", "µs of CPU a miss"]);
    for (index, software) in ENTRANTS.iter().enumerate() {
        println!(
            "| {} | {:.0} |",
            software.name(),
            median(rounds.iter().map(|round| round[index]))
        );
    }
    println!(
        "| dnsfit ÷ dnsmasq | {} |",
        spread(rounds.iter().map(|round| round[0] / round[1]), 2)
    );
}

pub fn rest() {
    let _upstream = local_upstream();
    let few = names("few", 5000, "A");
    print_header(&["Server", "Own MB", "Own MB at rest", "Whole MB", "Wake-ups in 30 s"]);
    for software in [Forwarder::Dnsfit, Forwarder::Dnsmasq] {
        let server = start(software, "", None);
        Load::run(OTHER_CORE, &format!("-d {few} -q 20 -n 2"));
        let (own, whole) = (server.memory("RssAnon"), server.memory("VmRSS"));
        thread::sleep(Duration::from_secs(3));
        let before = wake_ups(&server);
        thread::sleep(REST);
        println!(
            "| {} | {own:.1} | {:.1} | {whole:.1} | {} |",
            software.name(),
            server.memory("RssAnon"),
            wake_ups(&server).saturating_sub(before)
        );
    }
}
