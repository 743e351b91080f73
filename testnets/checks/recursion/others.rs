//! Among other people's servers and networks.

use std::{thread, time::Duration};

use crate::{
    checks::list::{Check, checks, named},
    comparison,
    harness::{
        dnsfit::Resolver,
        files::WORK,
        network::{Addresses, Network, Topology},
        process::shell,
        software::{
            hierarchy::{Hierarchy, Zone},
            resolvers::Recursor,
            servers::Software,
            signing::Signing,
        },
    },
};

/// A sound world, and a near one with many faults. `testnets/run worlds` runs hundreds.
const WORLDS: [u64; 2] = [10, 5];

pub fn all() -> Vec<Check> {
    let world = |seed| {
        named(module_path!(), &format!("answers_are_those_of_the_peers::world_{seed}"), move || {
            let score = comparison::compare(seed);
            assert!(score.differences.is_empty(), "{:#?}", score.differences);
            assert!(score.counts.iter().all(|counts| counts.right_at_first > 0), "{score:?}");
        })
    };
    let others = checks![
        names_are_validated_through_a_bind_that_takes_all_of_port_53,
        truncation_costs_a_server_one_more_query,
        a_chain_of_aliases_resolves_over_a_satellite,
    ];
    WORLDS.into_iter().map(world).chain(others).collect()
}

fn signed(name: &str, records: &str) -> Zone {
    Zone::new(name, records, Some(Signing::SMALL))
}

fn names_are_validated_through_a_bind_that_takes_all_of_port_53() {
    let _network = Network::build(Topology::default());
    let altered = Zone {
        tamper: |file| file.replace("198.18.0.1\n", "198.18.6.6\n"),
        ..signed("altered.test", "www A 198.18.0.1")
    };
    let plain = Zone::new("plain.test", "www CNAME www.good.test.", None);
    let _tree = Hierarchy::below_test([signed("good.test", "* A 198.18.0.1"), plain, altered]);
    let _bind = Recursor::Bind.start(Addresses::SERVER);
    let intercept = || {
        let (v4, v6) = (Addresses::SERVER.v4(), Addresses::SERVER.v6());
        shell(&format!(
            "ip netns exec r1 nft 'table inet isp {{ chain incoming {{ type nat hook prerouting priority -100; \
             meta l4proto {{ udp, tcp }} th dport 53 dnat ip to {v4}; meta l4proto {{ udp, tcp }} th dport 53 dnat ip6 to {v6}; }}; }}'"
        ))
    };
    intercept();
    let resolver = Resolver::recursive("");
    for (question, expected) in [
        ("www.good.test", "NOERROR ad 198.18.0.1"),
        ("www.plain.test", "NOERROR 198.18.0.1 www.good.test."),
        ("no.test", "NXDOMAIN ad"),
        ("www.altered.test", "SERVFAIL"),
    ] {
        assert_eq!(resolver.dig(question).gist(), expected, "{question}");
    }
    assert_eq!(resolver.daemon.log().matches("DNS is intercepted").count(), 1);
    assert_eq!(resolver.status()["recursion"]["intercepted"], true);
    assert!(
        shell(&format!("dnsfit status --state-dir {WORK}/state")).contains("DNS is intercepted")
    );

    shell("ip netns exec r1 nft flush ruleset");
    assert_eq!(resolver.dig("direct.good.test").gist(), "NOERROR ad 198.18.0.1");
    assert_eq!(resolver.status()["recursion"]["intercepted"], false);
    intercept();
    assert_eq!(resolver.dig("again.good.test").gist(), "NOERROR ad 198.18.0.1");
}

fn truncation_costs_a_server_one_more_query() {
    let network = Network::build(Topology { delay_ms: Some(0), ..Topology::default() });
    let large = Zone::new("large.test", "", Some(Signing::LARGE)).at(Software::Nsd, 20);
    let _tree = Hierarchy::below_test([large]);
    shell("ip route del 2001:db8:53::/64");
    let (resolver, relay) = (Resolver::recursive(""), network.relay.as_ref().unwrap());
    resolver.dig("test SOA");
    network.impair();
    assert_eq!(resolver.dig("large.test SOA").gist().get(..10), Some("NOERROR ad"));
    // A probe would have begun by now.
    thread::sleep(Duration::from_secs(1));
    assert_eq!(
        relay.traffic()[0].queries,
        4,
        "the referral, the SOA, and the keys over UDP and TCP"
    );
}

fn a_chain_of_aliases_resolves_over_a_satellite() {
    let network = Network::build(Topology { delay_ms: Some(300), ..Topology::default() });
    let step = |number: u8| {
        signed(&format!("z{number}.test"), &format!("www CNAME www.z{}.test.", number + 1))
            .at(Software::Knot, 20 + number)
    };
    let _tree =
        Hierarchy::below_test((0..3).map(step).chain([signed("z3.test", "www A 198.18.0.1")]));
    network.impair();
    let reply = Resolver::recursive("").dig("+time=3 +tries=9 www.z0.test");
    assert!(reply.gist().starts_with("NOERROR ad 198.18.0.1"), "{}", reply.text);
}
