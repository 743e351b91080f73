//! `dnsfit explain`, for each cause, with Unbound as the user's resolver.

use serde_json::Value;

use crate::{
    checks::list::{Check, checks},
    harness::{
        V4,
        dnsfit::Resolver,
        filter::{Filter, Loss, Way},
        network::{Addresses, Network, Topology},
        process::{AS_NOBODY, Daemon, shell, try_shell},
        software::{
            hierarchy::{Hierarchy, Zone},
            resolvers::Recursor,
            servers::Software,
            signing::Signing,
        },
    },
};

const DAY: i64 = 86_400;
const WWW: &str = "www A 198.18.0.1\n";
/// Each is a name below `test`, its cause and its DNSSEC state.
pub const BROKEN: [(&str, &str, &str); 11] = [
    ("www.large", "answer-too-large", "unknown"),
    ("www.dead", "no-server-answers", "unknown"),
    ("www.lame", "lame-delegation", "unknown"),
    ("www.glueless", "missing-glue", "unknown"),
    ("www.ping", "delegation-loop", "unknown"),
    ("loop.sound", "alias-loop", "unknown"),
    ("www.expired", "signature-expired", "bogus"),
    ("www.early", "signature-not-yet-valid", "bogus"),
    ("www.rekeyed", "ds-matches-no-key", "bogus"),
    ("none.proofless", "missing-proof", "bogus"),
    ("www.altered", "signature-invalid", "bogus"),
];

pub fn all() -> Vec<Check> {
    checks![
        each_fault_of_a_zone_is_named,
        a_name_that_resolves_gets_warnings,
        rarer_faults_are_named_too,
        a_key_set_that_comes_only_in_fragments_needs_tcp,
        a_server_that_drops_one_question_is_not_called_dead,
        a_sound_zone_is_not_blamed_for_the_resolver,
        where_the_walk_is_blocked_the_chain_comes_through_the_resolver,
        an_answer_lost_behind_the_resolver_is_the_users_to_fix,
        a_firewall_near_this_host_is_the_users_to_fix,
        the_root_is_never_blamed,
        a_slow_way_is_no_fault_of_the_zone_at_its_end,
        servers_are_not_blamed_for_a_broken_ip_version,
    ]
}

pub fn zone(label: &str) -> Zone {
    Zone::new(&format!("{label}.test"), WWW, Some(Signing::SMALL))
}

fn valid(label: &str, days: [i64; 2]) -> Zone {
    Zone {
        signing: Some(Signing { validity: days.map(|days| days * DAY), ..Signing::SMALL }),
        ..zone(label)
    }
}

fn large() -> Zone {
    Zone { signing: Some(Signing::LARGE), ..zone("large") }.at(Software::Nsd, 20)
}

fn block_tcp_to_large() {
    shell(
        "ip netns exec server nft 'table inet zone { chain in { type filter hook input priority 0; \
         ip daddr 192.0.2.20 meta l4proto tcp drop; ip6 daddr 2001:db8:53::20 meta l4proto tcp drop; }; }'",
    );
}

/// The zones of [`BROKEN`]. The server of `large` is behind a firewall that drops fragments and TCP.
pub fn broken_tree(network: &Network) -> Hierarchy {
    let tree = Hierarchy::below_test([
        Zone { records: format!("{WWW}loop CNAME pool\npool CNAME loop"), ..zone("sound") },
        large(),
        Zone {
            delegate: |_| "dead.test. NS ns.dead.test.\nns.dead.test. A 192.0.2.99\n".into(),
            ..zone("dead")
        },
        Zone {
            delegate: |_| "lame.test. NS ns.lame.test.\nns.lame.test. A 192.0.2.20\n".into(),
            ..zone("lame")
        },
        Zone { delegate: |_| "glueless.test. NS ns.glueless.test.\n".into(), ..zone("glueless") },
        Zone {
            delegate: |_| "ping.test. NS ns.pong.test.\npong.test. NS ns.ping.test.\n".into(),
            ..zone("ping")
        },
        valid("expired", [-20, -5]),
        valid("early", [5, 20]),
        Zone {
            delegate: |_| {
                format!("rekeyed.test. NS ns.example.test.\nrekeyed.test. DS 1 13 2 {:064}\n", 1)
            },
            ..zone("rekeyed")
        },
        Zone {
            tamper: |file| {
                file.lines()
                    .filter(|line| !line.contains("NSEC"))
                    .flat_map(|line| [line, "\n"])
                    .collect()
            },
            ..zone("proofless")
        },
        Zone { tamper: |file| file.replace("198.18.0.1\n", "198.18.6.6\n"), ..zone("altered") },
    ]);
    network.set_filters(&[Filter::new(Loss::Fragments, Way::FromServer)]);
    block_tcp_to_large();
    tree
}

/// Unbound on the client, as the system's resolver.
pub fn system_resolver(extra: &str) -> Daemon {
    shell("echo nameserver 127.0.0.2 >/etc/resolv.conf");
    Recursor::Unbound.start_here(2, "", extra)
}

pub fn network() -> Network {
    let network = Network::build(Topology { delay_ms: Some(10), ..Topology::default() });
    network.impair();
    network
}

/// Runs without privileges, and checks the schema and the exit status.
pub fn explain(arguments: &str) -> Value {
    let output =
        try_shell(&format!("{AS_NOBODY} dnsfit explain --json {} {arguments}", Hierarchy::flags()));
    let explanation: Value = serde_json::from_slice(&output.stdout)
        .unwrap_or_else(|error| panic!("{error}: {}", String::from_utf8_lossy(&output.stderr)));
    // Programs that were written against the released schema must keep working.
    for schema in [
        include_str!("../../../docs/explain.schema.json"),
        include_str!("../../../tests/formats/explanation-1.schema.json"),
    ] {
        jsonschema::validate(&serde_json::from_str(schema).unwrap(), &explanation)
            .expect("the explanation should fit its schema");
    }
    let fails = explanation["verdict"] == "fails";
    assert_eq!(
        (output.status.code(), explanation["cause"].is_object()),
        (Some(fails.into()), fails)
    );
    explanation
}

/// The cause's code, zone and fixer, and the DNSSEC state.
pub fn gist(explanation: &Value) -> String {
    let cause = &explanation["cause"];
    [&cause["code"], &cause["zone"], &cause["who"], &explanation["dnssec"]]
        .map(|value| value.as_str().unwrap_or("-"))
        .join(" ")
}

pub fn warnings(explanation: &Value) -> Vec<&str> {
    explanation["warnings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|warning| warning["code"].as_str().unwrap())
        .collect()
}

fn each_fault_of_a_zone_is_named() {
    let network = network();
    let (_tree, _resolver) = (broken_tree(&network), system_resolver(""));
    // No query without padding is this long.
    shell(
        "nft 'table inet watch { chain out { type filter hook output priority 0; udp dport 53 udp length > 120 counter; }; }'",
    );
    let runs = BROKEN
        .map(|(name, ..)| std::thread::spawn(move || explain(&format!("{name}.test"))))
        .map(|run| run.join().unwrap());
    let zone_of = |name: &'static str| name.split_once('.').unwrap().1;
    let expected = BROKEN
        .map(|(name, code, dnssec)| format!("{code} {}.test. zone-owner {dnssec}", zone_of(name)));
    assert_eq!(runs.each_ref().map(gist), expected);
    let message = runs[0]["cause"]["message"].as_str().unwrap();
    assert!(
        ["-byte key set", "lost as fragments", "TCP is blocked"]
            .iter()
            .all(|part| message.contains(part)),
        "{message}"
    );
    assert!(shell("nft list table inet watch").contains("packets 0 "));

    let text = try_shell(&format!("dnsfit explain {} www.expired.test", Hierarchy::flags())).stdout;
    let text = String::from_utf8(text).unwrap();
    assert!(
        text.lines().count() <= 24
            && text.lines().all(|line| line.chars().count() <= 80)
            && text.contains("has expired"),
        "{text}"
    );
}

fn rarer_faults_are_named_too() {
    let _network = network();
    let without_signature = |file: String| {
        file.lines()
            .filter(|line| !(line.starts_with("www") && line.contains("RRSIG\tA ")))
            .flat_map(|line| [line, "\n"])
            .collect()
    };
    let _tree = Hierarchy::below_test([
        zone("sound"),
        Zone { tamper: without_signature, ..zone("bare") },
        // NSD gives SERVFAIL for a zone that it cannot load.
        Zone { tamper: |_| "no zone file\n".into(), ..zone("unloaded") },
        Zone { delegate: |_| "lost.test. NS none.sound.test.\n".into(), ..zone("lost") },
        Zone {
            delegate: |records| {
                records + "half.test. NS ns.half.test.\nns.half.test. A 192.0.2.10\n"
            },
            ..zone("half")
        },
    ]);
    let _resolver = system_resolver("server:\n local-zone: www.sound.test. always_nxdomain");
    assert_eq!(gist(&explain("www.bare.test")), "signature-missing bare.test. zone-owner bogus");
    assert_eq!(gist(&explain("www.lost.test")), "no-server-address lost.test. zone-owner unknown");
    assert_eq!(
        gist(&explain("www.unloaded.test")),
        "server-failure unloaded.test. zone-owner unknown"
    );
    assert_eq!(warnings(&explain("www.half.test")), ["lame-server", "ns-sets-differ"]);
    assert_eq!(warnings(&explain("www.sound.test")), ["name-filtered", "resolver-disagrees"]);
    let skewed =
        "FAKETIME=+10y DONT_FAKE_MONOTONIC=1 LD_PRELOAD=$(ls /usr/lib/*/faketime/libfaketime.so.1)";
    let codes = shell(&format!(
        "{skewed} dnsfit explain --json {} www.half.test | jq -r '.warnings[].code'",
        Hierarchy::flags()
    ));
    assert_eq!(codes, "clock-wrong\nlame-server\nns-sets-differ\n");
}

fn a_server_that_drops_one_question_is_not_called_dead() {
    let _network = network();
    let _tree = Hierarchy::below_test([zone("picky").at(Software::Nsd, 20)]);
    let _resolver = system_resolver("");
    // The label "www" follows the header, and over TCP its length too.
    shell(
        "ip netns exec server nft 'table inet zone { chain in { type filter hook input priority 0; \
         ip daddr != 192.0.2.20 accept; ip6 daddr != 2001:db8:53::20 accept; \
         udp dport 53 @ih,96,32 0x03777777 drop; tcp dport 53 @ih,112,32 0x03777777 drop; }; }'",
    );
    assert_eq!(gist(&explain("www.picky.test")), "query-dropped picky.test. zone-owner unknown");
    assert_eq!(explain("picky.test/SOA")["verdict"], "resolves");
}

fn a_key_set_that_comes_only_in_fragments_needs_tcp() {
    let _network = network();
    let (_tree, _resolver) = (Hierarchy::below_test([large()]), system_resolver(""));
    block_tcp_to_large();
    assert_eq!(gist(&explain("www.large.test")), "tcp-blocked large.test. zone-owner secure");
}

fn a_name_that_resolves_gets_warnings() {
    let _network = network();
    let spare =
        |records: String| records + "spare.test. NS ns.spare.test.\nns.spare.test. A 192.0.2.99\n";
    let _tree = Hierarchy::below_test([
        zone("sound"),
        large(),
        valid("expiring", [-29, 1]),
        Zone { delegate: spare, ..zone("spare") },
        Zone { signing: None, ..zone("plain") },
    ]);
    let _resolver = system_resolver("");
    for (name, verdict, dnssec, expected) in [
        ("www.sound.test", "resolves", "secure", &[][..]),
        ("www.sound.test/MX", "resolves", "secure", &[]),
        ("https://www.plain.test/page", "resolves", "insecure", &[]),
        ("none.sound.test", "does-not-exist", "secure", &[]),
        ("www.large.test", "resolves", "secure", &["large-key-set"]),
        ("www.expiring.test", "resolves", "secure", &["signature-expiring"]),
        ("www.spare.test", "resolves", "secure", &["dead-server", "ns-sets-differ"]),
    ] {
        let explanation = explain(name);
        assert!(
            explanation["verdict"] == verdict
                && explanation["dnssec"] == dnssec
                && warnings(&explanation) == expected,
            "{explanation:#}"
        );
    }
}

fn a_sound_zone_is_not_blamed_for_the_resolver() {
    let _network = network();
    let _tree = Hierarchy::below_test([zone("sound")]);
    let _resolver = system_resolver(&format!(
        "server: trust-anchor: \"sound.test. DS 1 13 2 {:064}\"\nlocal-zone: blocked.test. always_refuse",
        1
    ));
    assert_eq!(gist(&explain("www.sound.test")), "fault-behind-server - resolver-operator secure");
    assert_eq!(
        gist(&explain("www.sound.test --resolver 127.0.0.9")),
        "resolver-unreachable - you secure"
    );
    assert_eq!(
        gist(&explain("www.sound.test --resolver 192.0.2.10")),
        "resolver-refuses - you secure"
    );
    assert_eq!(gist(&explain("blocked.test")), "resolver-refuses - resolver-operator secure");
}

fn where_the_walk_is_blocked_the_chain_comes_through_the_resolver() {
    let _network = network();
    let _tree = Hierarchy::below_test([zone("sound"), valid("expired", [-20, -5])]);
    let _resolver = Recursor::Unbound.start(Addresses::SERVER);
    shell(&format!(
        "nft 'table inet only {{ chain out {{ type filter hook output priority 0; ip daddr {V4} accept; th dport 53 drop; }}; }}'"
    ));
    let [sound, broken] = ["sound", "expired"]
        .map(|zone| {
            std::thread::spawn(move || explain(&format!("www.{zone}.test --resolver {V4}")))
        })
        .map(|run| run.join().unwrap());
    assert!(sound["verdict"] == "resolves" && warnings(&sound) == ["not-checked"], "{sound:#}");
    assert_eq!(gist(&broken), "signature-expired expired.test. zone-owner bogus");
}

fn an_answer_lost_behind_the_resolver_is_the_users_to_fix() {
    let _network = network();
    let records: String = (0..150).map(|host| format!("www A 198.18.0.{host}\n")).collect();
    let _tree = Hierarchy::below_test([Zone { records, ..zone("sound") }]);
    let _resolver = Recursor::Unbound.start(Addresses::SERVER);
    shell(&format!(
        "nft 'table inet only {{ chain out {{ type filter hook output priority 0; ip daddr {V4} tcp dport 53 drop; }}; }}'"
    ));
    assert_eq!(
        gist(&explain(&format!("www.sound.test --resolver {V4}"))),
        "answer-too-large - you secure"
    );
}

fn a_firewall_near_this_host_is_the_users_to_fix() {
    let network = network();
    let _tree = Hierarchy::below_test([large()]);
    network.set_filters(&[
        Filter::new(Loss::Fragments, Way::FromServer),
        Filter::new(Loss::Tcp, Way::Both),
    ]);
    let _resolver = Resolver::recursive("");
    assert_eq!(
        gist(&explain("www.large.test --resolver 127.0.0.1")),
        "answer-too-large large.test. you unknown"
    );
}

fn the_root_is_never_blamed() {
    let network = network();
    let _tree = Hierarchy::below_test([zone("sound")]);
    network.set_filters(&[
        Filter::new(Loss::UdpOver(512), Way::FromServer),
        Filter::new(Loss::Tcp, Way::Both),
    ]);
    let _resolver = Resolver::recursive("");
    assert_eq!(
        gist(&explain("www.sound.test --resolver 127.0.0.1")),
        "answer-too-large . you unknown"
    );
}

fn a_slow_way_is_no_fault_of_the_zone_at_its_end() {
    let network = Network::build(Topology { delay_ms: Some(200), ..Topology::default() });
    let alias = |number| {
        Zone::new(&format!("z{number}.test"), &format!("www CNAME www.z{}.test.", number + 1), None)
    };
    let _tree = Hierarchy::below_test((0..12).map(alias));
    network.impair();
    let explanation = explain("www.z0.test --resolver 127.0.0.9");
    assert!(
        warnings(&explanation).is_empty() && explanation["authoritative"]["rcode"] == "NXDOMAIN",
        "{explanation:#}"
    );
}

fn servers_are_not_blamed_for_a_broken_ip_version() {
    let _network = network();
    let only_ipv6 = |_| "six.test. NS ns.six.test.\nns.six.test. AAAA 2001:db8:53::12\n".into();
    let _tree = Hierarchy::below_test([zone("sound"), Zone { delegate: only_ipv6, ..zone("six") }]);
    shell(
        "ip netns exec server nft 'table ip6 deaf { chain in { type filter hook input priority 0; th dport 53 drop; }; }'",
    );
    let _resolver = Resolver::recursive("");
    let sound = explain("www.sound.test --resolver 127.0.0.1");
    assert!(sound["verdict"] == "resolves" && warnings(&sound).is_empty(), "{sound:#}");
    assert_eq!(
        gist(&explain("www.six.test --resolver 127.0.0.1")),
        "not-checked - unknown unknown"
    );
}
