//! Answers per CPU second, and memory. The server has one core; dnsperf and NSD share the other.

use std::{thread, time::Duration};

use rand::{SeedableRng, rngs::StdRng, seq::SliceRandom};

use super::{
    tools::dnsperf::{Load, questions},
    tools::table::{median, print_header, spread},
};
use crate::harness::{
    V4, V6,
    files::write,
    process::{Daemon, shell, wait_at_most},
    sandbox,
    software::{
        forwarders::{Forwarder, Setup},
        servers::{Server, Software},
    },
};

pub const SERVER_CORE: &str = "taskset -c 0";
pub const OTHER_CORE: &str = "taskset -c 1";
const RUNS: usize = 5;
const BOUNDS: &str = "-q 100 -l 3";

/// The upstream serves from the client's own loopback, so that no router's work is billed to the server.
pub fn share_the_servers_addresses() {
    shell(&format!(
        "ip address add {V4}/32 dev lo; ip address add {V6}/128 dev lo; ip netns attach server 1; taskset -a -p -c 1 1"
    ));
}

pub fn local_upstream() -> Daemon {
    share_the_servers_addresses();
    Server::new(Software::Nsd).start().unwrap()
}

pub fn names(file: &str, count: usize, kind: &str) -> String {
    let mut numbers: Vec<_> = (0..count).collect();
    numbers.shuffle(&mut StdRng::seed_from_u64(1));
    questions(file, numbers.into_iter().map(|n| format!("h{n}.any.test {kind}")))
}

pub fn start(software: Forwarder, extra: &str, dns64: Option<&str>) -> Daemon {
    let extra = match software {
        Forwarder::Dnsdist => "getPool(''):setCache(newPacketCache(100000))",
        _ => extra,
    };
    software.start(&Setup { launcher: SERVER_CORE, extra, dns64, ..Setup::new(5353, V4) })
}

fn per_cpu_second(server: &Daemon, arguments: &str) -> f64 {
    let before = server.cpu_time();
    Load::run(OTHER_CORE, arguments).answers() / (server.cpu_time() - before).as_secs_f64()
}

pub fn hits(server: &Daemon, file: &str) -> f64 {
    Load::run(OTHER_CORE, &format!("-d {file} -q 20 -n 1"));
    per_cpu_second(server, &format!("-d {file} {BOUNDS}"))
}

fn echo() -> Daemon {
    let program = std::env::current_exe().unwrap();
    let daemon = Daemon::start(&format!("{SERVER_CORE} '{}' {}", program.display(), sandbox::ECHO));
    wait_at_most(Duration::from_secs(10), "the echo listens", || {
        !shell("ss -Hlnu sport = :5353").is_empty()
    });
    daemon
}

pub fn cpu() {
    cpu_beside(&[&[Forwarder::Dnsdist][..], &Forwarder::PEERS].concat());
}

pub fn cpu_beside(peers: &[Forwarder]) {
    let _upstream = local_upstream();
    let (few, many, many_aaaa) =
        (names("few", 5000, "A"), names("many", 1_000_000, "A"), names("aaaa", 1_000_000, "AAAA"));
    let entrants = [&[Forwarder::Dnsfit], peers].concat();
    // Entrants take turns, so that a slow spell of the machine falls on all alike.
    let round = |_| {
        let measure = |&software: &Forwarder| {
            let server = start(software, "", None);
            let (hits, memory) = (hits(&server, &few), server.memory("VmHWM"));
            drop(server);
            let misses = |file, dns64| {
                per_cpu_second(&start(software, "", dns64), &format!("-d {file} -n 1 {BOUNDS}"))
            };
            let has_dns64 = !matches!(
                software,
                Forwarder::Dnsdist | Forwarder::Dnsmasq | Forwarder::KnotResolver
            );
            [
                hits,
                misses(&many, None),
                if has_dns64 { misses(&many_aaaa, Some("2001:db8:64::/96")) } else { 0.0 },
                memory,
            ]
        };
        let limit = [hits(&echo(), &few), 0.0, 0.0, 0.0];
        [limit].into_iter().chain(entrants.iter().map(measure)).collect::<Vec<_>>()
    };
    let rounds: Vec<_> = (0..RUNS).map(round).collect();
    let figure = |row: usize, column: usize| median(rounds.iter().map(|round| round[row][column]));

    print_header(&["Server", "Cache hits", "Misses", "DNS64 misses", "Peak MB, hits"]);
    for (row, name) in
        ["bare echo"].into_iter().chain(entrants.iter().map(|software| software.name())).enumerate()
    {
        let shown = |column, digits: usize| {
            Some(figure(row, column))
                .filter(|&value| value > 0.0)
                .map_or(String::new(), |value| format!("{value:.digits$}"))
        };
        println!(
            "| {name} | {} | {} | {} | {} |",
            shown(0, 0),
            shown(1, 0),
            shown(2, 0),
            shown(3, 1)
        );
    }
    // Each ratio is between runs of one round.
    let ratio = |column: usize, peer: Option<Forwarder>| {
        let row = peer.map_or(Some(0), |peer| {
            Some(1 + entrants.iter().position(|&entrant| entrant == peer)?)
        });
        let ratios =
            |row: usize| rounds.iter().map(move |round| round[1][column] / round[row][column]);
        row.map_or(String::new(), |row| spread(ratios(row), 2))
    };
    let (dnsdist, unbound) = (Some(Forwarder::Dnsdist), Some(Forwarder::Unbound));
    println!("| dnsfit ÷ bare echo | {} | | | |", ratio(0, None));
    println!("| dnsfit ÷ dnsdist | {} | {} | | |", ratio(0, dnsdist), ratio(1, dnsdist));
    println!(
        "| dnsfit ÷ Unbound | {} | {} | {} | |",
        ratio(0, unbound),
        ratio(1, unbound),
        ratio(2, unbound)
    );
    println!("\ndnsfit's peak: {} MB.", spread(rounds.iter().map(|round| round[1][3]), 1));
}

/// Nothing is pinned here, so the server and the load share both cores. Two processes share nothing
/// else, so what two threads lose beside them is the cost of sharing.
pub fn threads() {
    const BOTH_CORES: &str = "taskset -c 0,1";
    const LAYOUTS: [(&str, u16, usize); 3] =
        [("One thread", 1, 1), ("Two threads", 1, 2), ("Two processes", 2, 1)];
    let _upstream = local_upstream();
    let few = names("few", 5000, "A");
    let half = |half| {
        questions(&format!("many{half}"), (0..500_000).map(|n| format!("h{half}-{n}.any.test A")))
    };
    let loads = [([few.clone(), few], 10_000), ([0, 1].map(half), 1)];
    let measure = |(_, processes, threads): (&str, u16, usize),
                   (files, repeats): &([String; 2], u32)| {
        let extra = format!("threads = {threads}");
        let start = |port| {
            let setup = Setup { launcher: BOTH_CORES, extra: &extra, ..Setup::new(port, V4) };
            Forwarder::Dnsfit.start(&setup)
        };
        let servers: Vec<_> = (5353..5353 + processes).map(start).collect();
        let answers: f64 = thread::scope(|scope| {
            let clients = [0, 1].map(|index| {
                let (port, file) = (5353 + index % processes, &files[usize::from(index)]);
                let arguments = format!("-p {port} -d {file} -n {repeats} -c 8 -q 50 -l 3");
                scope.spawn(move || Load::run(BOTH_CORES, &arguments).answers())
            });
            clients.into_iter().map(|client| client.join().unwrap()).sum()
        });
        answers / servers.iter().map(|server| server.cpu_time().as_secs_f64()).sum::<f64>()
    };
    let round = |_| LAYOUTS.map(|layout| loads.each_ref().map(|load| measure(layout, load)));
    let rounds: Vec<_> = (0..RUNS).map(round).collect();

    print_header(&["A CPU second", "Hits", "Misses"]);
    for (row, (name, ..)) in LAYOUTS.iter().enumerate() {
        let [hits, misses] = [0, 1].map(|load| median(rounds.iter().map(|round| round[row][load])));
        println!("| {name} | {hits:.0} | {misses:.0} |");
    }
    let [hits, misses] =
        [0, 1].map(|load| spread(rounds.iter().map(|round| round[1][load] / round[2][load]), 2));
    println!("| Threads ÷ processes | {hits} | {misses} |");
}

pub fn memory() {
    let _upstream = local_upstream();
    let (few, many) = (names("few", 5000, "A"), names("many", 1_000_000, "A"));
    print_header(&["Distinct names", "Cache size", "Own MB", "Peak MB", "µs of CPU a hit"]);
    for (count, size, file, hit_file) in [
        ("5,000", "32MiB", &few, &few),
        ("1,000,000", "32MiB", &many, &few),
        ("1,000,000", "400MiB", &many, &many),
    ] {
        let server = start(Forwarder::Dnsfit, &format!("[cache]\nsize = '{size}'"), None);
        Load::run(OTHER_CORE, &format!("-d {file} -q 100 -n 1"));
        // A full cache keeps a new name only once it has been asked for again.
        Load::run(OTHER_CORE, &format!("-d {few} -q 100 -n 5"));
        let cost = median(
            (0..RUNS).map(|_| 1e6 / per_cpu_second(&server, &format!("-d {hit_file} {BOUNDS}"))),
        );
        println!(
            "| {count} | {size} | {:.1} | {:.1} | {cost:.2} |",
            server.memory("RssAnon"),
            server.memory("VmHWM")
        );
    }
}

/// The peak includes reading the list a second time, while the first is still in use.
pub fn hosts() {
    let lines = (0..1_000_000u64).map(|n| {
        format!(
            "0.0.0.0 tracker-{:x}.metrics{}.example.com\n",
            n * 2_654_435_761 % (1 << 32),
            n % 997
        )
    });
    let file = write("hosts", &lines.collect::<String>());
    let begun = std::time::Instant::now();
    let server = start(Forwarder::Dnsfit, &format!("hosts = '{file}'"), None);
    let (seconds, loaded) = (begun.elapsed().as_secs_f64(), server.memory("VmHWM"));
    shell(&format!("touch {file}"));
    wait_at_most(Duration::from_secs(30), "it is read again", || {
        server.log().contains("read again")
    });
    print_header(&["Lines", "File MB", "Seconds to start", "Peak MB", "Peak MB after a change"]);
    let size = std::fs::metadata(&file).unwrap().len() as f64 / 1e6;
    println!(
        "| 1,000,000 | {size:.0} | {seconds:.1} | {loaded:.0} | {:.0} |",
        server.memory("VmHWM")
    );
}
