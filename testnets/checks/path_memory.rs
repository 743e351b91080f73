//! The resolver as its path changes.

use std::time::Duration;

use super::list::{Check, NO_FRAGMENTS, checks};
use crate::harness::{
    V4, V6,
    dnsfit::Resolver,
    files::write,
    filter::{Filter, Loss, Way},
    process::{shell, wait_at_most},
    scenario::Lab,
    software::servers::Software,
};

pub fn all() -> Vec<Check> {
    checks![
        the_mode_falls_with_a_filter_and_climbs_when_it_is_lifted,
        an_answer_that_only_its_cookie_makes_fragment_is_evidence,
        an_outage_lowers_nothing_and_service_resumes,
        a_new_address_or_gateway_brings_a_new_probe,
        resolv_conf_is_followed_but_never_to_ourselves,
        the_maximum_size_forbids_fragments_even_without_tcp,
    ]
}

fn the_mode_falls_with_a_filter_and_climbs_when_it_is_lifted() {
    let lab = Lab::simple(Software::Bind, &[]);
    let resolver = Resolver::start("--cache-size 0");
    resolver.assert_resolves(0);
    resolver.await_mode("4096");
    lab.network.set_filters(&[Filter::new(Loss::Fragments, Way::FromServer)]);
    resolver.assert_resolves(159);
    resolver.await_mode("1400");
    lab.network.set_filters(&[]);
    resolver.await_mode("4096");
    let log = resolver.daemon.log();
    assert_eq!(log.matches("(was udp").count(), 3, "one line for each change:\n{log}");
    assert!(!log.contains("example.test"));
}

fn an_outage_lowers_nothing_and_service_resumes() {
    let lab = Lab::simple(Software::Bind, &[]);
    let config = write("config", "probe-interval = '1s'\ndeadline = '1s'\n");
    let resolver = Resolver::start(&format!("--config {config}"));
    resolver.assert_resolves(0);
    resolver.await_mode("4096");
    lab.network.set_filters(&[Filter::new(Loss::Everything, Way::Both)]);
    let probes = || resolver.status()["servers"][0]["counters"]["probes"].as_u64().unwrap();
    let before = probes();
    wait_at_most(Duration::from_secs(30), "a whole probe has failed", || {
        let reply = resolver.dig("test159.example.test");
        assert!(reply.status() == "SERVFAIL" && reply.text.contains("EDE:"), "{}", reply.text);
        probes() >= before + 2
    });
    assert_eq!(resolver.mode(), "4096");
    lab.network.set_filters(&[]);
    wait_at_most(Duration::from_secs(2), "service resumes", || {
        resolver.dig("test159.example.test").answers().len() == 160
    });
    assert_eq!(resolver.daemon.log().matches("(was udp").count(), 1);
}

fn a_new_address_or_gateway_brings_a_new_probe() {
    let lab = Lab::simple(Software::Bind, &[]);
    let resolver = Resolver::start(&format!("--upstream {V6}"));
    resolver.assert_resolves(0);
    resolver.await_mode("4096");
    // After each change, only a new probe can find the other state of the filter.
    lab.network.set_filters(&[NO_FRAGMENTS]);
    shell(
        "ip netns exec r1 ip address add 2001:db8::3/64 dev behind nodad; ip route replace 2001:db8:53::/64 via 2001:db8::3",
    );
    resolver.await_mode("1400");
    lab.network.set_filters(&[]);
    shell(
        "ip address add 2001:db8::9/64 dev ahead nodad; ip address delete 2001:db8::1/64 dev ahead",
    );
    wait_at_most(Duration::from_secs(5), "the new path is probed", || resolver.mode() == "4096");
    assert_eq!(resolver.daemon.log().matches("the route changed").count(), 2);
}

fn resolv_conf_is_followed_but_never_to_ourselves() {
    let _lab = Lab::simple(Software::Bind, &[]);
    write("resolv.conf", &format!("nameserver 127.0.0.1\nnameserver {V4}\n"));
    let resolver = Resolver::start("");
    let upstreams = || {
        resolver.status()["servers"]
            .as_array()
            .unwrap()
            .iter()
            .map(|s| s["address"].clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(upstreams(), [V4]);
    assert!(resolver.daemon.log().contains("it is this resolver itself"));
    write("resolv.conf", &format!("nameserver {V6}\n"));
    wait_at_most(Duration::from_secs(5), "the new server is used", || upstreams() == [V6]);
    write("resolv.conf", "nameserver ::1\n");
    wait_at_most(Duration::from_secs(5), "the change is seen", || {
        resolver.daemon.log().contains("keeping the upstreams")
    });
    resolver.assert_resolves(1);
}

fn the_maximum_size_forbids_fragments_even_without_tcp() {
    let _lab = Lab::simple(Software::Bind, &[Filter::new(Loss::Tcp, Way::Both)]);
    let resolver = Resolver::start("--max-udp-size 1400");
    resolver.assert_resolves(50);
    resolver.await_mode("1400");
    let reply = resolver.dig("test159.example.test");
    assert!(reply.status() == "SERVFAIL" && reply.text.contains("needs TCP"), "{}", reply.text);
}

/// This answer fits one packet to within less than a cookie's length.
fn an_answer_that_only_its_cookie_makes_fragment_is_evidence() {
    let _lab = Lab::simple(Software::Bind, &[Filter::new(Loss::Fragments, Way::FromServer)]);
    let resolver = Resolver::start("");
    resolver.assert_resolves(0);
    resolver.await_mode("4096");
    resolver.assert_resolves(87);
    resolver.await_mode("1400");
}
