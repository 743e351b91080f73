//! DNS64 beside BIND's and Unbound's, for an IPv6-only client behind a fragment filter.

use super::list::{Check, NO_FRAGMENTS, checks};
use crate::harness::{
    V6,
    dig::{Reply, dig},
    dnsfit::probe,
    process::{Daemon, shell},
    scenario::Lab,
    software::{
        forwarders::{Forwarder, Setup},
        servers::Software,
    },
};

const PREFIX: &str = "2001:db8:64::/96";

pub fn all() -> Vec<Check> {
    checks![
        answers_agree_with_bind_and_unbound,
        a_set_that_outgrows_the_client_is_truncated,
        the_probe_finds_the_prefix
    ]
}

fn start(software: Forwarder, port: u16, prefix: &str) -> Daemon {
    let listen = format!("[::1]:{port}").parse().unwrap();
    software.start(&Setup { listen, dns64: Some(prefix), ..Setup::new(port, V6) })
}

fn ipv6_only_lab() -> Lab {
    let lab = Lab::simple(Software::Bind, &[NO_FRAGMENTS]);
    shell("ip -4 address flush dev ahead");
    lab
}

/// The response code and the answer, without TTLs and in a fixed order.
fn gist(reply: &Reply) -> (String, Vec<String>) {
    let mut records: Vec<_> = reply
        .answers()
        .iter()
        .map(|r| format!("{} {}", r[0], r[3..].join(" ")).to_lowercase())
        .collect();
    records.sort();
    (reply.status().into(), records)
}

fn answers_agree_with_bind_and_unbound() {
    let _lab = ipv6_only_lab();
    let _daemons = [(Forwarder::Dnsfit, 5301), (Forwarder::Bind, 5302), (Forwarder::Unbound, 5303)]
        .map(|(software, port)| start(software, port, PREFIX));
    let ask =
        |question: &str| [5301, 5302, 5303].map(|port| dig(&format!("@::1 -p {port} {question}")));
    for question in [
        "v4.dns64.test AAAA",
        "v4.dns64.test A",
        "both.dns64.test AAAA",
        "empty.dns64.test AAAA",
        "mail.dns64.test MX",
        "missing.dns64.test AAAA",
        "chain7.dns64.test AAAA",
        "v4.old.dns64.test AAAA",
        "dangling.dns64.test AAAA",
        "abroad.dns64.test AAAA",
        "test159.example.test AAAA",
    ] {
        let [ours, bind, unbound] = ask(question).map(|reply| gist(&reply));
        assert!(
            !ours.0.is_empty() && ours == bind && ours == unbound,
            "{question}\n{ours:?}\n{bind:?}\n{unbound:?}"
        );
    }
    // Unbound passes ::ffff:0:0/96 on, where RFC 6147 section 5.1.4 excludes it, and gives a PTR
    // without the CNAME of section 5.3.1.
    for question in
        ["mapped.dns64.test AAAA", "mixed.dns64.test AAAA", "-x 2001:db8:64::198.18.0.1"]
    {
        let [ours, bind, _] = ask(question).map(|reply| gist(&reply));
        assert!(!ours.1.is_empty() && ours == bind, "{question}\n{ours:?}\n{bind:?}");
    }
    // With DO and CD, BIND still synthesises for an unsigned zone. Section 5.5 forbids that.
    let [ours, _, unbound] = ask("+dnssec +cd v4.dns64.test AAAA").map(|reply| gist(&reply));
    assert!(ours == unbound && ours == ("NOERROR".into(), vec![]), "{ours:?}");
    // Section 5.1.7: the lesser of the A record's TTL and the SOA's, which is 120.
    for (name, ttl) in [("brief.dns64.test", 30), ("test3.example.test", 120)] {
        let [ours, ..] = ask(&format!("{name} AAAA"));
        assert!((ttl - 1..=ttl).contains(&ours.answers()[0][1].parse().unwrap()), "{}", ours.text);
    }
}

fn a_set_that_outgrows_the_client_is_truncated() {
    let _lab = ipv6_only_lab();
    let _resolver = start(Forwarder::Dnsfit, 53, PREFIX);
    let ask = |arguments| dig(&format!("@::1 +bufsize=1232 test60.example.test {arguments}"));
    assert_eq!(ask("+ignore A").answers().len(), 61);
    let truncated = ask("+ignore AAAA");
    assert!(truncated.has_flag("tc") && truncated.answers().is_empty());
    assert_eq!(ask("AAAA").answers().len(), 61);
}

fn the_probe_finds_the_prefix() {
    let _lab = ipv6_only_lab();
    let _daemons = [
        start(Forwarder::Dnsfit, 5301, "2001:db8:122::/48"),
        start(Forwarder::Bind, 5302, "64:ff9b::/96"),
    ];
    let prefixes = |server| {
        probe(&format!("{server} --name example.test")).server()["dns64_prefixes"].to_string()
    };
    assert_eq!(prefixes("[::1]:5301"), r#"["2001:db8:122::/48"]"#);
    assert_eq!(prefixes("[::1]:5302"), r#"["64:ff9b::/96"]"#);
    assert_eq!(prefixes(V6), "[]");
}
