//! Routers, proxies and balancers that stand between a client and the server that it asks.

use std::time::Duration;

use crate::{
    checks::list::{Check, checks},
    harness::{
        V4,
        dnsfit::{Probed, probe},
        filter::{Filter, Loss, Way},
        network::{Addresses, Topology},
        process::{Daemon, shell, try_shell, wait_at_most},
        scenario::Lab,
        software::{
            hierarchy::Hierarchy,
            proxy::{self, Proxied, Spoil, Transport},
            resolvers::Recursor,
            servers::{Server, Software},
            zones::LARGEST,
        },
    },
};

/// The first router's address on the client's link.
const ROUTER: &str = "198.51.100.2";

pub fn all() -> Vec<Check> {
    checks![
        fragments_lost_behind_a_home_router_are_not_blamed_on_this_link,
        a_size_limit_is_placed_before_or_behind_a_home_router,
        tc_over_tcp_is_a_fault,
        an_answer_that_is_cut_without_tc_or_never_comes_over_tcp_is_a_fault,
        a_proxy_that_echoes_the_query_has_no_edns,
        a_reply_from_another_address_is_a_fault_that_names_it,
        redirected_udp_is_called_intercepted,
        a_redirection_is_found_by_hops_alone,
        one_bad_back_end_of_two_is_found_in_every_run,
    ]
}

fn ask_large(server: &str) -> Probed {
    probe(&format!("{server} --name example.test --large {LARGEST}/A"))
}

/// Checks that this is the only fault, and returns its message and fix.
#[track_caller]
fn only_fault(probed: &Probed, code: &str) -> String {
    let findings = &probed.server()["findings"];
    assert_eq!((probed.status, probed.codes(Some("fault"))), (1, vec![code]), "{findings}");
    format!("{} {}", findings[0]["message"], findings[0]["fix"])
}

fn home_router(arguments: &str) -> Daemon {
    dnsmasq_on_the_router(&format!("--server={V4} {arguments}"))
}

fn dnsmasq_on_the_router(arguments: &str) -> Daemon {
    let daemon = Daemon::start(&format!(
        "ip netns exec r1 dnsmasq -k -x /run/router.pid -8 - -C /dev/null --no-resolv --no-hosts {arguments}"
    ));
    wait_at_most(Duration::from_secs(10), "dnsmasq answers", || {
        try_shell(&format!("dig +time=1 +tries=1 @{ROUTER} example.test SOA")).status.success()
    });
    daemon
}

fn on_router(router: usize, ruleset: &str) {
    shell(&format!("ip netns exec r{router} nft '{ruleset}'"));
}

fn two_routers() -> Topology {
    Topology { routers: 2, ..Topology::default() }
}

fn fragments_lost_behind_a_home_router_are_not_blamed_on_this_link() {
    let filter = Filter { router: Some(2), ..Filter::new(Loss::Fragments, Way::Both) };
    let _lab = Lab::recursive(two_routers(), Recursor::Unbound, &[filter]);
    // The second answer is larger with its signature than any that dnsmasq keeps.
    for name in [LARGEST, "large.signed.test"] {
        let _router = home_router("--edns-packet-max=4096");
        let probed = probe(&format!("{ROUTER} --large {name}/A"));
        assert!(only_fault(&probed, "fault-behind-server").contains("edns-packet-max=1232"));
        assert_eq!(probed.server()["to_server"]["fragments"], "pass");
        assert_ne!(probed.server()["from_server"]["fragments"], "blocked");
        assert_eq!(probed.server()["mode"]["edns_size"], 1232);
    }
    let _mended = home_router("--edns-packet-max=1232");
    assert_eq!(probe(&format!("{ROUTER} --large {LARGEST}/A")).status, 0);
}

fn a_size_limit_is_placed_before_or_behind_a_home_router() {
    let filter = Filter { router: Some(2), ..Filter::new(Loss::UdpOver(1100), Way::FromServer) };
    let lab = Lab::recursive(two_routers(), Recursor::Unbound, &[filter]);
    let router = home_router("");
    assert!(only_fault(&probe(ROUTER), "fault-behind-server").contains("edns-packet-max=1100"));
    drop(router);

    lab.network.set_filters(&[]);
    on_router(
        1,
        "table ip own { chain out { type filter hook output priority 0; udp length > 1108 drop; }; }",
    );
    let _router = home_router("");
    assert!(only_fault(&probe(ROUTER), "replies-dropped").contains("above 1100 bytes"));
}

/// The reply with its first `count` addresses and nothing after them, if it has more.
fn shortened(mut reply: Vec<u8>, count: u8, flags: u8) -> Vec<u8> {
    if reply[7] > count {
        reply.truncate(12 + LARGEST.len() + 6 + 16 * usize::from(count));
        reply[2] |= flags;
        reply[6..12].copy_from_slice(&[0, count, 0, 0, 0, 0]);
    }
    reply
}

const TC: u8 = 2;

fn tc_over_tcp_is_a_fault() {
    let _lab = Lab::simple(Software::BindDefault, &[]);
    let proxy = proxy::start(|Proxied { reply, .. }| Some(shortened(reply, 70, TC)));
    assert!(only_fault(&ask_large(&proxy), "tcp-truncated").contains("70 records"));
}

fn an_answer_that_is_cut_without_tc_or_never_comes_over_tcp_is_a_fault() {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    static CASE: AtomicUsize = AtomicUsize::new(0);
    const CASES: [(Spoil, &str, &str); 5] = [
        (
            |Proxied { transport, mut reply, .. }| {
                if transport == Transport::Udp && reply.len() > 2000 {
                    reply[3] |= 2;
                    reply = shortened(reply, 0, 0);
                }
                Some(reply)
            },
            "fault-behind-server",
            "the server says SERVFAIL",
        ),
        (
            |p| {
                Some(if p.transport == Transport::Udp {
                    shortened(p.reply, 25, 0)
                } else {
                    p.reply
                })
            },
            "partial-answer",
            "Over UDP the answer to test159.example.test/A has 25 records",
        ),
        (
            |p| {
                Some(if p.transport == Transport::Tcp {
                    shortened(p.reply, 70, 0)
                } else {
                    p.reply
                })
            },
            "partial-answer",
            "Over TCP the answer to test159.example.test/A has 70 records",
        ),
        (
            |p| (p.transport == Transport::Udp || p.reply.len() < 2000).then_some(p.reply),
            "tcp-answer-lost",
            "never comes whole over TCP",
        ),
        (
            |Proxied { transport, mut reply, .. }| {
                if transport == Transport::Tcp && reply.len() > 2000 {
                    reply[3] |= 2;
                    reply = shortened(reply, 0, 0);
                }
                Some(reply)
            },
            "tcp-answer-lost",
            "TCP gets SERVFAIL",
        ),
    ];
    let _lab = Lab::simple(Software::Bind, &[]);
    let proxy = proxy::start(|proxied| CASES[CASE.load(Relaxed)].0(proxied));
    for (index, (_, code, cause)) in CASES.into_iter().enumerate() {
        CASE.store(index, Relaxed);
        let words = only_fault(&ask_large(&proxy), code);
        assert!(words.contains(cause), "{words}");
    }
}

fn a_proxy_that_echoes_the_query_has_no_edns() {
    let _lab = Lab::simple(Software::Bind, &[]);
    // It has an address for every name, and no other records.
    let proxy = proxy::start(|Proxied { query, .. }| {
        let mut reply = query.to_vec();
        let name_end = 12 + query[12..].iter().position(|&byte| byte == 0)?;
        reply[2..4].copy_from_slice(&[0x81, 0x80]);
        if query[name_end + 1..name_end + 3] == [0, 1] {
            reply[7] = 1;
            reply.extend([0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4, 198, 18, 0, 1]);
        }
        Some(reply)
    });
    for arguments in ["", "--name test0.example.test/A"] {
        let probed = probe(&format!("{proxy} {arguments}"));
        assert!(only_fault(&probed, "edns-unsupported").contains("OPT record and all"));
        let server = probed.server();
        assert!(server["udp"] == "works" && server["edns"] == "unsupported", "{server}");
        assert_eq!(server["mode"].to_string(), r#"{"edns_size":null,"transport":"udp"}"#);
    }
}

fn a_reply_from_another_address_is_a_fault_that_names_it() {
    let lab = Lab::simple(Software::Bind, &[]);
    for (server, rule, other) in [
        (V4, "ip saddr set 192.0.2.99", "192.0.2.99"),
        (crate::harness::V6, "ip6 saddr set 2001:db8:53::99", "2001:db8:53::99"),
        (V4, "udp sport set 5353", "192.0.2.53:5353"),
        (V4, "numgen random mod 2 0 ip saddr set 192.0.2.98", "192.0.2.98"),
    ] {
        lab.network.set_filters(&[]);
        on_router(
            1,
            &format!(
                "table inet nat {{ chain out {{ type filter hook postrouting priority 0; udp sport 53 {rule}; }}; }}"
            ),
        );
        let words = only_fault(&probe(&format!("{server} --name example.test")), "wrong-source");
        assert!(words.contains(&format!("come from {other},")), "{words}");
    }
}

fn redirect_to_the_router(protocols: &str) {
    on_router(
        1,
        &format!(
            "table ip nat {{ chain in {{ type nat hook prerouting priority -100; iifname behind meta l4proto {{ {protocols} }} th dport 53 redirect; }}; }}"
        ),
    );
}

fn redirected_udp_is_called_intercepted() {
    let server =
        Server { options: "server-id \"real\\027[2J\";".into(), ..Server::new(Software::Bind) };
    let lab = Lab::new(two_routers(), &server, &[]);
    let _router = dnsmasq_on_the_router("");
    redirect_to_the_router("udp");
    shell(
        "nft 'table ip seen { chain out { type filter hook output priority 0; ip daddr != 192.0.2.53 ip protocol != icmp counter; }; }'",
    );
    for arguments in ["", "--trace"] {
        let words = only_fault(&probe(&format!("{V4} {arguments}")), "dns-intercepted");
        assert!(words.contains("within 1 hop,") && words.contains("NSID"), "{words}");
    }
    assert!(shell("nft list table ip seen").contains("packets 0 "), "only the server is asked");

    // With TCP redirected too, only the trace has something to compare.
    lab.network.set_filters(&[]);
    redirect_to_the_router("udp, tcp");
    assert!(probe(&format!("{V4} --trace")).codes(Some("warning")).contains(&"dns-intercepted"));
}

/// The router forwards to the very server that was asked, so the replies are alike.
fn a_redirection_is_found_by_hops_alone() {
    let lab = Lab::new(Topology::default(), &Server::new(Software::None), &[]);
    let _hierarchy = Hierarchy::start(&Hierarchy::usual_zones());
    let _resolver = Recursor::Unbound.start(Addresses::SERVER);
    let _router = home_router("");
    redirect_to_the_router("udp");
    assert!(only_fault(&probe(V4), "dns-intercepted").contains("within 1 hop,"));
    lab.network.set_filters(&[]);
    assert!(!probe(&format!("{V4} --trace")).codes(None).contains(&"dns-intercepted"));
}

fn one_bad_back_end_of_two_is_found_in_every_run() {
    let _lab = Lab::simple(Software::BindDefault, &[Filter::new(Loss::Fragments, Way::FromServer)]);
    let addresses = Addresses::of_host(54);
    addresses.add_to_server();
    let _other = Server { addresses, ..Server::new(Software::Nsd) }.start();
    for choice in ["random", "inc"] {
        shell(&format!(
            "ip netns exec server nft 'flush ruleset; table ip nat {{ chain in {{ type nat hook prerouting priority -100; \
             ip daddr {V4} dnat to numgen {choice} mod 2 map {{ 0 : {V4}, 1 : 192.0.2.54 }}; }}; }}'"
        ));
        for _ in 0..8 {
            let probed = ask_large(V4);
            only_fault(&probed, "fragments-blocked");
            assert!(probed.server()["mode"]["edns_size"].as_u64() <= Some(1400));
        }
    }
}
