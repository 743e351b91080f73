//! `--fallback`, and the name of an upstream that cannot be found in the usual way.

use std::time::Duration;

use super::explain::{network, zone};
use crate::{
    checks::{
        bursts::lost_of_new_names,
        list::{Check, checks},
    },
    harness::{
        V4,
        dig::dig,
        dnsfit::Resolver,
        network::Addresses,
        process::{Daemon, shell, wait_at_most},
        software::{
            encrypted::{AUTHORITY, Certificate, EncryptedServer, NAME},
            hierarchy::{Hierarchy, Zone},
            resolvers::Recursor,
        },
    },
};

pub fn all() -> Vec<Check> {
    checks![
        recursion_falls_back_only_while_the_root_cannot_be_reached,
        answers_from_known_zones_do_not_hide_that_the_root_is_gone,
        an_encrypted_upstream_falls_back_while_its_port_is_closed,
        an_upstream_that_refuses_only_the_root_is_not_left,
        a_burst_on_a_closed_way_is_answered,
        a_new_route_ends_the_fallback,
        an_upstreams_name_that_comes_back_is_looked_up_from_the_root,
    ]
}

fn tree() -> Hierarchy {
    let dead = |_| "dead.test. NS ns.dead.test.\nns.dead.test. A 192.0.2.99\n".into();
    Hierarchy::below_test([
        zone("one"),
        zone("two"),
        zone("three"),
        Zone { records: format!("dns A {V4}\n"), ..zone("names") },
        Zone { delegate: dead, ..zone("dead") },
        Zone { tamper: |file| file.replace("198.18.0.1\n", "198.18.6.6\n"), ..zone("altered") },
    ])
}

/// `rule` is for what leaves the client. The counter sees plain DNS to the resolver on the server.
fn firewall(rule: &str) {
    shell(&format!(
        "nft 'flush ruleset; table inet way {{ counter plain {{}}; chain out {{ type filter hook output priority 0; oifname lo accept; \
         ip daddr {V4} th dport 53 counter name plain accept; {rule} }}; }}'"
    ));
}

fn assert_fallback_is_unused(resolver: &Resolver) {
    assert!(shell("nft list counter inet way plain").contains("packets 0 "));
    assert_eq!(resolver.status()["fallback"]["in_use"], false);
}

fn assert_validated(resolver: &Resolver, name: &str, seconds: u32) {
    let reply = dig(&format!("@127.0.0.1 +tries=1 +time={seconds} {name}"));
    assert!(reply.has_flag("ad"), "{}\n{}", reply.text, resolver.daemon.log());
}

fn falls_back_and_returns(resolver: &Resolver, closing_rule: &str) {
    assert_validated(resolver, "www.one.test", 5);
    assert_fallback_is_unused(resolver);

    firewall(closing_rule);
    assert_validated(resolver, "www.two.test", 5);
    assert_validated(resolver, "www.three.test", 2);
    assert_eq!(resolver.dig("no.such.altered.test").status(), "NXDOMAIN");
    assert!(
        resolver.status()["fallback"]["in_use"] == true
            && resolver.daemon.log().contains("using the fallback")
    );

    firewall("");
    wait_at_most(Duration::from_secs(15), "the usual way is back", || {
        resolver.status()["fallback"]["in_use"] == false
    });
    firewall("");
    assert_validated(resolver, "dns.names.test", 5);
    // These come last, since a lookup in a dead zone goes on after its client has had SERVFAIL.
    for name in ["www.dead.test", "www.altered.test"] {
        assert_eq!(dig(&format!("@127.0.0.1 +time=8 {name}")).status(), "SERVFAIL");
    }
    assert_fallback_is_unused(resolver);
}

fn recursion_falls_back_only_while_the_root_cannot_be_reached() {
    let (_network, _tree, _other) = (network(), tree(), Recursor::Unbound.start(Addresses::SERVER));
    firewall("");
    falls_back_and_returns(&Resolver::recursive(&format!("--fallback {V4}")), "th dport 53 drop;");
}

fn answers_from_known_zones_do_not_hide_that_the_root_is_gone() {
    let (_network, _tree, _other) = (network(), tree(), Recursor::Unbound.start(Addresses::SERVER));
    let resolver = Resolver::recursive(&format!("--fallback {V4}"));
    assert_validated(&resolver, "www.one.test", 5);
    let roots = |kind| {
        shell(&format!(
            "awk '$(NF-1) == \"{kind}\" {{ print $NF }}' {} | paste -sd,",
            Hierarchy::HINTS
        ))
    };
    firewall(&format!(
        "ip daddr {{ {} }} drop; ip6 daddr {{ {} }} drop;",
        roots("A").trim(),
        roots("AAAA").trim()
    ));
    let _traffic = Daemon::start(
        "sh -c 'for n in $(seq 50); do dig @127.0.0.1 +cd h$n.one.test; sleep 0.1; done'",
    );
    assert_validated(&resolver, "www.other", 5);
}

fn an_encrypted_upstream_falls_back_while_its_port_is_closed() {
    let (_network, _tree, _other) = (network(), tree(), Recursor::Unbound.start(Addresses::SERVER));
    let _front = EncryptedServer::Dnsdist.start(Certificate::Good, "");
    firewall("");
    let anchor = Hierarchy::ANCHOR;
    let resolver = Resolver::start(&format!(
        "--upstream tls://{V4} --tls-ca {AUTHORITY} --validate --trust-anchor {anchor} --fallback {V4}"
    ));
    falls_back_and_returns(&resolver, "tcp dport 853 drop;");
}

fn an_upstream_that_refuses_only_the_root_is_not_left() {
    let (_network, _tree, _other) = (network(), tree(), Recursor::Unbound.start(Addresses::SERVER));
    let _front = EncryptedServer::Dnsdist
        .start(Certificate::Good, "addAction(QNameRule('.'), RCodeAction(DNSRCode.REFUSED))");
    firewall("");
    let resolver =
        Resolver::start(&format!("--upstream tls://{V4} --tls-ca {AUTHORITY} --fallback {V4}"));
    assert_eq!(resolver.dig("www.one.test").status(), "NOERROR");
    assert_eq!(resolver.dig("www.altered.test").status(), "SERVFAIL");
    assert_fallback_is_unused(&resolver);
}

fn a_burst_on_a_closed_way_is_answered() {
    let (_network, _tree, _other) = (network(), tree(), Recursor::Unbound.start(Addresses::SERVER));
    firewall("tcp dport 853 drop;");
    let _resolver = Resolver::start(&format!("--upstream tls://{V4} --fallback {V4}"));
    assert_eq!(lost_of_new_names(200), 0);
}

fn a_new_route_ends_the_fallback() {
    let (_network, _tree, _other) = (network(), tree(), Recursor::Unbound.start(Addresses::SERVER));
    // The port stays closed, so nothing else can end it.
    firewall("tcp dport 853 drop;");
    let resolver = Resolver::start(&format!("--upstream tls://{V4} --fallback {V4}"));
    assert_eq!(resolver.dig("+time=5 www.one.test").status(), "NOERROR");
    shell(&format!(
        "ip address add 198.51.100.99/32 dev ahead; ip route replace {V4}/32 via 198.51.100.2 src 198.51.100.99"
    ));
    wait_at_most(Duration::from_secs(15), "the usual way is tried afresh", || {
        resolver.daemon.log().contains("leaving the fallback")
    });
}

fn an_upstreams_name_that_comes_back_is_looked_up_from_the_root() {
    let (_network, _tree, _other) = (network(), tree(), Recursor::Unbound.start(Addresses::SERVER));
    let _front = EncryptedServer::Dnsdist.start(Certificate::Good, "");
    // On this host as Pi-hole is, and on another.
    for (launcher, address, back) in
        [("", "127.0.0.1", "127.0.0.1"), ("ip netns exec r1", "198.51.100.2", "198.51.100.1")]
    {
        let _dnsmasq = Daemon::start(&format!(
            "{launcher} dnsmasq -k -x /run/dnsmasq.pid -8 - -C /dev/null --no-resolv -S {back}#5335"
        ));
        shell(&format!("echo nameserver {address} >/etc/resolv.conf"));
        let _resolver = Daemon::start(&format!(
            "dnsfit serve --listen {back}:5335 --allow 198.51.100.0/24 --upstream 'tls://dns.names.test#{NAME}' --tls-ca {AUTHORITY} --root-hints {} --state-dir state",
            Hierarchy::HINTS
        ));
        wait_at_most(Duration::from_secs(20), "names resolve", || {
            let output = crate::harness::process::try_shell(&format!(
                "dig +time=1 +tries=1 @{address} www.one.test"
            ));
            String::from_utf8_lossy(&output.stdout).contains("198.18.0.1")
        });
    }
}
