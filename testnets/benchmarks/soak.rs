//! Millions of queries while filters flap and the upstream restarts.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::Duration,
};

use super::tools::{
    client::{addresses_of, look_up},
    dnsperf::{Load, questions},
    table::median,
};
use crate::harness::{
    V4, V6,
    dnsfit::Resolver,
    filter::{Filter, Loss, Way},
    network::Topology,
    scenario::Lab,
    software::{
        hierarchy::{Hierarchy, Zone},
        servers::{Server, Software},
        signing::Signing,
        zones,
    },
};

const ROUNDS: usize = 10;
const QUERIES_A_ROUND: usize = 520_000;
/// The bound of docs/resolver.md in MB, for a cache of 16 MiB and two threads of 1000 lookups each.
const MAX_MEMORY: f64 = 10.0 + 1.25 * 16.8 + 2.0 * 1000.0 * 0.012;
/// A little under what docs/recursion.md adds for delegations, keys and proofs.
const RECURSION_TABLES: f64 = 19.9;
const FAULTS: [&[Filter]; 5] = [
    &[Filter::new(Loss::Fragments, Way::FromServer)],
    &[],
    &[Filter::new(Loss::UdpOver(512), Way::FromServer)],
    &[Filter::new(Loss::Everything, Way::Both)],
    &[Filter::new(Loss::Tcp, Way::Both)],
];

/// One name in ten is new, and one in a hundred has a large answer. Returns it and its addresses.
fn name(number: usize) -> (String, Vec<Ipv4Addr>) {
    match number % 100 {
        0 => (format!("h{number}.large.test"), addresses_of(159)),
        1..10 => (format!("h{number}.any.test"), vec![Ipv4Addr::new(198, 18, 255, 1)]),
        _ => (
            format!("test{}.example.test", number % zones::NAMES),
            addresses_of(number % zones::NAMES),
        ),
    }
}

/// How the resolver reaches the server.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Forwarder,
    /// From a signed root, which the faults cut off too.
    Recursive,
}

fn signed_tree(server: &Server) -> Hierarchy {
    let below_test = server.zones.iter().filter(|(zone, _)| zone.ends_with(".test"));
    let delegations: String =
        below_test.map(|(zone, _)| format!("{zone}. NS far.test.\n")).collect();
    Hierarchy::start(&[
        Zone::new(".", "", Some(Signing::ROOT)),
        Zone::new(
            "test",
            &format!("far A {V4}\nfar AAAA {V6}\n{delegations}"),
            Some(Signing::SMALL),
        ),
    ])
}

pub fn soak(role: Role) {
    let mut server = Server::new(Software::Nsd);
    let large: String =
        addresses_of(159).iter().map(|address| format!("* A {address}\n")).collect();
    server.zones.push(("large.test".into(), zones::head("large.test") + &large));
    // Short TTLs keep expiry, prefetching and stale answers at work.
    server
        .zones
        .iter_mut()
        .for_each(|(_, content)| *content = content.replace("$TTL 3600", "$TTL 5"));
    let Lab { network, server: mut upstream, .. } = Lab::new(Topology::default(), &server, &[]);
    let _tree = (role == Role::Recursive).then(|| signed_tree(&server));
    let listen = SocketAddr::from(([127, 0, 0, 1], 5353));
    let flags = format!("--listen {listen} --threads 2 --cache-size 16MiB");
    let (Resolver { daemon: resolver }, max_memory) = match role {
        Role::Forwarder => (Resolver::start(&format!("{flags} --upstream {V4}")), MAX_MEMORY),
        Role::Recursive => (Resolver::recursive(&flags), MAX_MEMORY + RECURSION_TABLES),
    };
    let is_over = &AtomicBool::new(false);

    thread::scope(|scope| {
        scope.spawn(|| {
            for (step, filters) in
                FAULTS.iter().cycle().take(1000).enumerate().take_while(|_| !is_over.load(Relaxed))
            {
                network.set_filters(filters);
                if filters.is_empty() && step % 2 == 1 {
                    upstream.take();
                    upstream = server.start();
                }
                thread::sleep(Duration::from_secs(2));
            }
        });
        // dnsperf sees only response codes, so these clients check the content beside it.
        let check = move || {
            let asked =
                std::iter::repeat_with(|| name(rand::random_range(0..ROUNDS * QUERIES_A_ROUND)))
                    .take(10_000_000);
            let answered = asked
                .take_while(|_| !is_over.load(Relaxed))
                .filter_map(|(name, right)| Some(look_up(listen, &name).ok()? == right));
            answered.fold((0, 0), |(checked, wrong), is_right| {
                (checked + 1, wrong + usize::from(!is_right))
            })
        };
        let checkers: Vec<_> = (0..4).map(|_| scope.spawn(check)).collect();

        let run_round = |round: usize| {
            let numbers = round * QUERIES_A_ROUND..(round + 1) * QUERIES_A_ROUND;
            let file = questions("round", numbers.map(|number| name(number).0 + " A"));
            let arguments = format!("-d {file} -n 1 -l 120 -e -c 8 -q 10000 -Q 50000 -t 5");
            let (load, mut memory) = (thread::spawn(move || Load::run("", &arguments)), Vec::new());
            while !load.is_finished() {
                thread::sleep(Duration::from_millis(100));
                memory.push(resolver.memory("VmRSS"));
            }
            let load = load.join().unwrap();
            let (sent, failed) = (load.figure("Queries sent:"), load.figure("SERVFAIL"));
            let odd = load.figure("Queries completed:") - load.answers() - failed;
            println!(
                "round {round}: {sent} sent, {} answered, {failed} SERVFAIL, {:.1} MB, at most {:.1} MB",
                load.answers(),
                median(memory),
                resolver.memory("VmHWM")
            );
            (sent, odd)
        };
        let rounds: Vec<_> = (0..ROUNDS).map(run_round).collect();
        is_over.store(true, Relaxed);
        let (checked, wrong) = checkers
            .into_iter()
            .map(|checker| checker.join().unwrap())
            .fold((0, 0), |a, b| (a.0 + b.0, a.1 + b.1));

        let (sent, odd) =
            rounds.iter().fold((0.0, 0.0), |sums, round| (sums.0 + round.0, sums.1 + round.1));
        let peak = resolver.memory("VmHWM");
        println!(
            "{sent} queries, {odd} with another code; {checked} answers checked, {wrong} wrong; at most {peak:.1} MB"
        );
        assert!(sent >= 5e6 && checked > 1000, "too few queries");
        assert!(odd == 0.0 && wrong == 0, "wrong answers");
        assert!(peak <= max_memory, "the peak is above {max_memory} MB");
    });
}
