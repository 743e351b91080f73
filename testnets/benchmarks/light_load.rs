//! What a resolver costs in a home: a miss that comes alone, its own memory, and its rest.

use std::{collections::HashMap, fs, path::PathBuf, thread, time::Duration};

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

/// For each thread by itself, since the count of one that ends goes with it.
fn wake_ups(server: &Daemon) -> HashMap<PathBuf, u64> {
    let threads = fs::read_dir(format!("/proc/{}/task", server.pid())).unwrap();
    let count = |thread: PathBuf| {
        let status = fs::read_to_string(thread.join("status")).ok()?;
        let line = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"))?;
        Some((thread, line.trim().parse().ok()?))
    };
    threads.filter_map(|thread| count(thread.unwrap().path())).collect()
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
        let since = |(thread, count)| count - before.get(&thread).unwrap_or(&0);
        println!(
            "| {} | {own:.1} | {:.1} | {whole:.1} | {} |",
            software.name(),
            server.memory("RssAnon"),
            wake_ups(&server).into_iter().map(since).sum::<u64>()
        );
    }
}
