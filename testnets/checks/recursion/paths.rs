//! A zone with 2 kB of keys, from cold, over paths that lose them.

use crate::{
    checks::list::{Check, checks, named},
    harness::{
        dnsfit::Resolver,
        files::WORK,
        filter::{Filter, Loss, Way},
        network::{Network, Topology},
        process::{shell, wait_until},
        software::{
            hierarchy::{Hierarchy, Zone},
            servers::{Server, Software},
            signing::Signing,
        },
    },
};

const fn from_server(loss: Loss) -> Filter {
    Filter::new(loss, Way::FromServer)
}

/// Each with the fault that the resolver should come to believe of its link.
const PATHS: [(&str, &[Filter], Option<&str>); 6] = [
    // TCP brings the keys, so nothing is lost and nothing probed.
    ("no_fragments", &[from_server(Loss::Fragments)], None),
    ("no_tcp", &[Filter::new(Loss::Tcp, Way::Both)], Some("tcp-blocked")),
    ("replies_over_512", &[from_server(Loss::UdpOver(512))], Some("replies-lost")),
    ("no_udp", &[Filter::new(Loss::Udp, Way::Both)], Some("udp-blocked")),
    ("tunnel_of_1280", &[from_server(Loss::PacketsOver(1280))], None),
    ("tunnel_of_900", &[from_server(Loss::PacketsOver(900))], None),
];

pub fn all() -> Vec<Check> {
    let test = |(name, filters, fault)| {
        named(module_path!(), &format!("large_keys_come_through::{name}"), move || {
            large_keys_come_through(filters, fault)
        })
    };
    PATHS
        .into_iter()
        .map(test)
        .chain(checks![
            the_belief_about_the_link_goes_when_the_route_changes,
            a_forwarders_first_large_answers_come_in_fragments_if_tcp_is_dropped
        ])
        .collect()
}

fn tree(count: u8) -> Hierarchy {
    let zone = |number| {
        Zone::new(&format!("z{number}.test"), "www A 198.18.0.1", Some(Signing::LARGE))
            .at(Software::Nsd, 20 + number)
    };
    let top =
        [Zone::new(".", "", Some(Signing::ROOT)), Zone::new("test", "", Some(Signing::LARGE))];
    Hierarchy::start(&top.into_iter().chain((0..count).map(zone)).collect::<Vec<_>>())
}

fn link_faults(resolver: &Resolver) -> String {
    resolver.status()["recursion"]["link_faults"].to_string()
}

fn large_keys_come_through(filters: &[Filter], fault: Option<&str>) {
    const ZONES: u8 = 10;
    let network = Network::build(Topology { delay_ms: Some(10), ..Topology::default() });
    let _tree = tree(ZONES);
    network.set_filters(filters);
    network.impair();
    // No query without padding is this long.
    shell(
        "nft 'table inet watch { chain out { type filter hook output priority 0; udp dport 53 udp length > 120 counter; }; }'",
    );
    let resolver = Resolver::recursive("");
    let look_up = |number| {
        assert_eq!(resolver.dig(&format!("www.z{number}.test")).gist(), "NOERROR ad 198.18.0.1")
    };
    look_up(0);
    if let Some(fault) = fault {
        (1..ZONES - 1).for_each(look_up);
        wait_until("the link is blamed", || link_faults(&resolver).contains(fault));
        look_up(ZONES - 1);
        let text = shell(&format!("dnsfit status --state-dir {WORK}/state"));
        assert!(text.contains("probably near this host") && text.contains(".test.)"), "{text}");
    }
    assert!(shell("nft list table inet watch").contains("packets 0 "));
}

fn the_belief_about_the_link_goes_when_the_route_changes() {
    let network = Network::build(Topology::default());
    let _tree = tree(4);
    network.set_filters(&[from_server(Loss::UdpOver(512))]);
    shell("ip route del 2001:db8:53::/64");
    let resolver = Resolver::recursive("");
    (0..4).for_each(|number| drop(resolver.dig(&format!("www.z{number}.test"))));
    wait_until("the link is blamed", || link_faults(&resolver).contains("replies-lost"));
    shell(
        "ip address add 198.51.100.200/32 dev ahead; ip route change 192.0.2.0/24 via 198.51.100.2 src 198.51.100.200",
    );
    wait_until("it is no longer", || link_faults(&resolver) == "[]");
}

/// The probe cannot show that fragments come back, since its own do not get out.
fn a_forwarders_first_large_answers_come_in_fragments_if_tcp_is_dropped() {
    let network =
        Network::build(Topology { delay_ms: Some(10), loss_percent: 2.0, ..Topology::default() });
    let _upstream = Server::new(Software::Bind).start();
    network.set_filters(&[
        Filter::new(Loss::Tcp, Way::Both),
        Filter::new(Loss::Fragments, Way::ToServer),
    ]);
    network.impair();
    // Without the probe, only the lookup itself can find the way.
    for flags in ["", "--no-probe"] {
        let resolver = Resolver::start(flags);
        (150..160).for_each(|n| resolver.assert_resolves(n));
    }
    let refusing = Resolver::start("--max-udp-size 1400 --deadline 1s");
    assert_eq!(refusing.dig("test159.example.test").gist(), "SERVFAIL");
}
