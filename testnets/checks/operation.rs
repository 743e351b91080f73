//! What needs real users, addresses or file systems.

use std::time::Duration;

use std::fs;

use super::list::{Check, checks};
use crate::harness::{
    dig::dig,
    dnsfit::Resolver,
    process::{AS_NOBODY, shell, try_shell, wait_at_most},
    scenario::Lab,
    software::{
        forwarders::{Forwarder, Setup},
        servers::Software,
    },
};

pub fn all() -> Vec<Check> {
    checks![
        the_demo_needs_no_root,
        the_demo_explains_forbidden_namespaces,
        port_53_needs_one_capability_and_errors_say_so,
        strangers_are_refused_until_allowed_and_answered_from_the_address_asked,
        a_full_disk_loses_neither_service_nor_the_saved_state,
        an_unwritable_state_directory_is_a_warning,
        a_loop_through_another_forwarder_is_caught,
        crafted_fragments_pass_a_stateful_firewall_on_this_host,
    ]
}

fn stderr_of(script: &str) -> String {
    let output = try_shell(script);
    assert_eq!(output.status.code(), Some(2), "{script}");
    String::from_utf8(output.stderr).unwrap()
}

fn the_demo_needs_no_root() {
    let output = shell(&format!("{AS_NOBODY} dnsfit demo"));
    for expected in [
        "at least 4096",
        "only up to 1100",
        "edns-buffer-size: 1100",
        "only up to 1472",
        "no reply",
        "udp 4096: fragments pass",
        "udp 1400: fragments blocked",
        "lost as fragments",
    ] {
        assert!(output.contains(expected), "{expected}\n{output}");
    }
    assert_eq!(output.matches("answered in").count(), 5, "{output}");
    assert_eq!(output.matches("validated in").count(), 2, "{output}");
    assert!(output.lines().all(|line| line.len() <= 80), "{output}");
}

fn the_demo_explains_forbidden_namespaces() {
    // The limit belongs to the new user namespace alone.
    let forbid =
        "echo 0 > /proc/sys/user/max_user_namespaces; exec setpriv --bounding-set -all dnsfit demo";
    assert!(
        stderr_of(&format!("unshare --map-root-user sh -c '{forbid}'"))
            .contains("sudo dnsfit demo")
    );
}

fn port_53_needs_one_capability_and_errors_say_so() {
    let _lab = Lab::simple(Software::Bind, &[]);
    assert!(
        stderr_of(&format!("{AS_NOBODY} dnsfit serve --state-dir other"))
            .contains("CAP_NET_BIND_SERVICE")
    );
    let resolver = Resolver::start_with(
        &format!("{AS_NOBODY} --inh-caps +net_bind_service --ambient-caps +net_bind_service"),
        "",
    );
    resolver.assert_resolves(159);
    let error = stderr_of("dnsfit serve --state-dir other --threads 2");
    assert!(error.contains("port 53 is in use") && error.contains("systemd-resolved"), "{error}");
}

fn strangers_are_refused_until_allowed_and_answered_from_the_address_asked() {
    let _lab = Lab::simple(Software::Bind, &[]);
    shell(
        "ip address add 198.51.100.99/32 dev ahead; ip address add 2001:db8::99/64 dev ahead nodad; ip netns exec r1 ip route add 198.51.100.99 dev behind",
    );
    let from_router = |address: &str| {
        let output = try_shell(&format!(
            "ip netns exec r1 dig +tries=1 +time=2 @{address} test0.example.test"
        ));
        crate::harness::dig::Reply { text: String::from_utf8(output.stdout).unwrap() }
    };
    let addresses = ["198.51.100.1", "198.51.100.99", "2001:db8::1", "2001:db8::99"];
    let closed = Resolver::start("--listen 0.0.0.0 --listen ::");
    assert!(closed.daemon.log().contains("only loopback clients are allowed"));
    closed.assert_resolves(0);
    addresses.iter().for_each(|address| assert_eq!(from_router(address).status(), "REFUSED"));
    assert_eq!(from_router("198.51.100.1 +tcp").status(), "");
    drop(closed);

    let _open = Resolver::start(
        "--listen 0.0.0.0 --listen :: --allow 198.51.100.0/24 --allow 2001:db8::/64",
    );
    // The first answer comes from upstream and the rest from the cache, by different code.
    addresses.iter().rev().for_each(|address| from_router(address).assert_is_test(0));
    from_router("198.51.100.99 +dnssec").assert_is_test(0);
}

fn a_full_disk_loses_neither_service_nor_the_saved_state() {
    let _lab = Lab::simple(Software::Bind, &[]);
    shell("mkdir state; mount -t tmpfs -o size=64k tmpfs state");
    let resolver = Resolver::start("");
    wait_at_most(Duration::from_secs(5), "the state is saved", || {
        fs::exists("state/state.json").unwrap()
    });
    let saved = fs::read("state/state.json").unwrap();
    try_shell("cat /dev/zero > state/ballast");
    resolver.assert_resolves(0);
    wait_at_most(Duration::from_secs(10), "there is a warning", || {
        resolver.daemon.log().contains("cannot save state")
    });
    resolver.assert_resolves(159);
    assert_eq!(fs::read("state/state.json").unwrap(), saved);
    shell("rm state/ballast");
    wait_at_most(Duration::from_secs(5), "the new mode is saved", || {
        fs::read_to_string("state/state.json").unwrap().contains("fragments-pass")
    });
}

fn an_unwritable_state_directory_is_a_warning() {
    let _lab = Lab::simple(Software::Bind, &[]);
    shell("mkdir -m 555 state");
    let resolver = Resolver::start_with(AS_NOBODY, "--listen 127.0.0.1:5335");
    dig("@127.0.0.1 -p 5335 test1.example.test").assert_is_test(1);
    wait_at_most(Duration::from_secs(5), "there is a warning", || {
        resolver.daemon.log().contains("cannot save state")
    });
}

fn a_loop_through_another_forwarder_is_caught() {
    let _other = Forwarder::Dnsmasq.start(&Setup::new(5353, "127.0.0.1"));
    let resolver = Resolver::start("--upstream 127.0.0.1:5353");
    for name in ["a.example.test", "b.example.test"] {
        let reply = resolver.dig(name);
        assert!(
            reply.status() == "SERVFAIL" && reply.text.contains("forwarding loop"),
            "{}",
            reply.text
        );
    }
    assert!(resolver.daemon.log().contains("forwarding loop: upstream 127.0.0.1:5353"));
}

fn crafted_fragments_pass_a_stateful_firewall_on_this_host() {
    let lab = Lab::simple(Software::Dnsmasq, &[]);
    shell(
        "nft 'table inet host { chain in { type filter hook input priority 0; meta l4proto udp ct state != established drop; }; }'",
    );
    for (filters, expected) in
        [(&[][..], "pass"), (&[crate::checks::list::NO_FRAGMENTS], "blocked")]
    {
        lab.network.set_filters(filters);
        for family in crate::harness::Family::BOTH {
            let probed = crate::harness::dnsfit::probe_with(
                "",
                &format!("{} --name example.test", family.server()),
            );
            assert_eq!(probed.server()["to_server"]["fragments"], expected, "{family:?}");
        }
    }
}
