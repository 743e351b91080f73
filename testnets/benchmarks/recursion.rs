//! Recursion and validation, beside other resolvers.

use std::{
    net::SocketAddr,
    thread,
    time::{Duration, Instant},
};

use super::{
    efficiency::{OTHER_CORE, SERVER_CORE},
    tools::client::{look_up, look_up_validated},
    tools::dnsperf::{Load, questions},
    tools::table::{median, print_header},
};
use crate::harness::{
    dig::dig,
    filter::{Filter, Loss, Way},
    network::{Addresses, Network, Topology},
    process::{Daemon, shell, wait_until},
    software::{
        hierarchy::{Hierarchy, Zone},
        resolvers::Recursor,
        servers::{Server, Software},
        signing::{Algorithm, Signing},
        zones,
    },
};

const ZONES: usize = 45;
const KINDS: [Option<Signing>; 3] = [None, Some(Signing::SMALL), Some(Signing::LARGE)];
/// `None` is dnsfit.
pub const ENTRANTS: [Option<Recursor>; 5] = [
    None,
    Some(Recursor::Unbound),
    Some(Recursor::Bind),
    Some(Recursor::KnotResolver),
    Some(Recursor::Powerdns),
];
const COPIES: usize = 3;

pub fn name(entrant: Option<Recursor>) -> &'static str {
    entrant.map_or("dnsfit", Recursor::name)
}

/// At 127.0.0.`number`. Returns once it has reached `test`.
pub fn start(entrant: Option<Recursor>, number: u8, launcher: &str, flags: &str) -> Daemon {
    let Some(peer) = entrant else {
        let daemon = Daemon::start(&format!(
            "{launcher} dnsfit serve --recursive {} --listen 127.0.0.{number} --state-dir state-{number} {flags}",
            Hierarchy::flags()
        ));
        wait_until("dnsfit answers", || dig(&format!("@127.0.0.{number} test SOA")).has_flag("ad"));
        return daemon;
    };
    peer.start_here(number, launcher, "")
}

/// The mean milliseconds for each kind of zone, and the number of failures.
fn first_lookups(number: u8) -> ([f64; 3], usize) {
    let (mut means, mut failed) = ([0.0; 3], 0);
    for zone in 0..ZONES {
        let start = Instant::now();
        failed += usize::from(
            !look_up_validated(
                SocketAddr::from(([127, 0, 0, number], 53)),
                &format!("www.z{zone}.test"),
            )
            .is_ok_and(|(addresses, is_secure)| {
                addresses.len() == 1 && is_secure == KINDS[zone % KINDS.len()].is_some()
            }),
        );
        means[zone % KINDS.len()] +=
            start.elapsed().as_secs_f64() * 1000.0 * KINDS.len() as f64 / ZONES as f64;
    }
    (means, failed)
}

pub fn first_lookup() {
    let network = Network::build(Topology { delay_ms: Some(10), ..Topology::default() });
    let zone = |number: usize| {
        Zone::new(&format!("z{number}.test"), "www A 198.18.0.1", KINDS[number % KINDS.len()])
            .at(Software::Nsd, 100 + number as u8)
    };
    let (_tree, relay) =
        (Hierarchy::below_test((0..ZONES).map(zone)), network.relay.as_ref().unwrap());
    network.set_filters(&[Filter::new(Loss::Fragments, Way::FromServer)]);
    for (loss, first) in [(0.0, 10), (0.05, 50)] {
        relay.impair(Duration::from_millis(10), 0.0, 1);
        let numbers = first..first + (ENTRANTS.len() * COPIES) as u8;
        let _running: Vec<_> = numbers
            .clone()
            .map(|number| start(ENTRANTS[usize::from(number - first) / COPIES], number, "", ""))
            .collect();
        relay.impair(Duration::from_millis(10), loss, 1);
        // They only wait, so they can run side by side.
        let spawn = |number| {
            (thread::sleep(Duration::from_millis(7)), thread::spawn(move || first_lookups(number)))
                .1
        };
        let runs: Vec<_> = numbers
            .map(spawn)
            .collect::<Vec<_>>()
            .into_iter()
            .map(|run| run.join().unwrap())
            .collect();
        print_header(&[
            &format!("{}% loss", loss * 100.0),
            "Mean ms",
            "Unsigned, P-256, RSA",
            "Failed",
        ]);
        for (entrant, runs) in ENTRANTS.into_iter().zip(runs.chunks(COPIES)) {
            let [a, b, c] = [0, 1, 2].map(|kind| median(runs.iter().map(|(means, _)| means[kind])));
            let mean = median(runs.iter().map(|(means, _)| means.iter().sum::<f64>() / 3.0));
            println!(
                "| {} | {mean:.1} | {a:.0}, {b:.0}, {c:.0} | {} |",
                name(entrant),
                runs.iter().map(|run| run.1).sum::<usize>()
            );
        }
        println!();
    }
}

/// The servers are on the client's own loopback, so that no router's work is billed to the resolver.
fn share_one_host() {
    shell(
        "ip link add behind type veth peer name spare; ip link set behind up; ip link set spare up; ip netns attach server 1; taskset -a -p -c 1 1",
    );
}

/// Every name has a signature of its own, which no cache can spare.
pub fn validated_misses() {
    const NAMES: usize = 20_000;
    share_one_host();
    let zone = |name, algorithm| {
        let records: String =
            (0..NAMES).map(|number| format!("h{number} A 198.18.0.1\n")).collect();
        Zone::new(name, &records, Some(Signing { algorithm, ..Signing::SMALL }))
    };
    let _tree = Hierarchy::below_test([
        zone("p256.test", Algorithm::EcdsaP256),
        zone("rsa.test", Algorithm::Rsa(1024)),
    ]);
    let files = ["p256", "rsa"]
        .map(|zone| questions(zone, (0..NAMES).map(|number| format!("h{number}.{zone}.test A"))));
    let measure = |entrant| {
        let server = start(entrant, 2, SERVER_CORE, "");
        files.each_ref().map(|file| {
            let before = server.cpu_time();
            Load::run(OTHER_CORE, &format!("-s 127.0.0.2 -p 53 -d {file} -n 1 -q 100 -l 3"))
                .answers()
                / (server.cpu_time() - before).as_secs_f64()
        })
    };
    let rounds: Vec<_> = (0..3).map(|_| [ENTRANTS[0], ENTRANTS[1]].map(measure)).collect();
    print_header(&["Validated misses a CPU second", "P-256", "RSA-1024"]);
    for (row, entrant) in ENTRANTS.into_iter().enumerate().take(2) {
        let [p256, rsa] =
            [0, 1].map(|column| median(rounds.iter().map(|round| round[row][column])));
        println!("| {} | {p256:.0} | {rsa:.0} |", name(entrant));
    }
}

/// Every name in the zone draws twenty P-384 signatures that fail, the costliest that there are.
pub fn hostile_zone() {
    share_one_host();
    let forge = |file: String| {
        let copies = |line: &str| match line.contains("RRSIG\tA ") && line.starts_with('*') {
            true => (0..20)
                .map(|more| line.replacen(" 2 3600 ", &format!(" 2 {} ", 3601 + more), 1) + "\n")
                .collect(),
            false => format!("{line}\n"),
        };
        file.lines().map(copies).collect()
    };
    let signing = Signing { algorithm: Algorithm::EcdsaP384, ..Signing::SMALL };
    let _tree = Hierarchy::below_test([Zone {
        tamper: forge,
        ..Zone::new("hostile.test", "* A 198.18.0.1", Some(signing))
    }]);
    let (hits, flood) = (
        questions("hits", std::iter::once("test SOA".into())),
        questions("flood", (0..100_000).map(|number| format!("h{number}.hostile.test A"))),
    );
    print_header(&["Resolver", "One hostile lookup, ms", "Hits answered of 2,500", "Mean hit, ms"]);
    for entrant in [ENTRANTS[0], ENTRANTS[1]] {
        let _server = start(entrant, 2, SERVER_CORE, "");
        let started = Instant::now();
        assert!(look_up(SocketAddr::from(([127, 0, 0, 2], 53)), "one.hostile.test").is_err());
        let alone = started.elapsed().as_millis();
        let load = |file, bounds| {
            Load::run(OTHER_CORE, &format!("-s 127.0.0.2 -p 53 -d {file} {bounds} -t 2"))
        };
        let hits = thread::scope(|scope| {
            scope.spawn(|| load(&flood, "-q 200 -l 6"));
            load(&hits, "-Q 500 -n 2500 -l 6 -q 2500")
        });
        println!(
            "| {} | {alone} | {} | {:.1} |",
            name(entrant),
            hits.answers(),
            hits.figure("Average Latency (s):") * 1000.0
        );
    }
}

/// Each zone has an address of its own, at which one NSD answers.
pub fn many_servers() {
    const BOUND: usize = 10_000;
    share_one_host();
    shell("ip route add local 198.18.0.0/15 dev lo");
    let address = |number: usize| std::net::Ipv4Addr::from(0xc612_0001 + number as u32);
    let delegations: String = (0..10 * BOUND)
        .map(|number| format!("z{number} NS ns.z{number}\nns.z{number} A {}\n", address(number)))
        .collect();
    let _tree = Hierarchy::below_test([Zone::new("many.test", &delegations, None)]);
    shell(
        "nft 'table ip many { chain out { type nat hook output priority -100; ip daddr 198.18.0.0/15 dnat to 192.0.2.53; }; }'",
    );
    Addresses::SERVER.add_to_server();
    let _leaves = Server {
        zones: vec![("many.test".into(), zones::head("many.test") + "* A 198.18.0.1\n")],
        ..Server::new(Software::Nsd)
    }
    .start();
    let server = start(None, 2, SERVER_CORE, "--cache-size 1MiB");
    print_header(&["Servers asked", "Answered", "MB"]);
    for round in 0..10 {
        let file = questions(
            "round",
            (round * BOUND..(round + 1) * BOUND).map(|number| format!("www.z{number}.many.test A")),
        );
        let answers =
            Load::run(OTHER_CORE, &format!("-s 127.0.0.2 -p 53 -d {file} -n 1 -q 50 -l 20"))
                .answers();
        println!("| {} | {answers} | {:.1} |", (round + 1) * BOUND, server.memory("VmRSS"));
    }
}
