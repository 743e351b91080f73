//! Recursion and validation beside all else that the resolver does.

use nix::sys::signal::Signal;

use crate::{
    checks::list::{Check, checks},
    harness::{
        V4,
        dnsfit::Resolver,
        files::{WORK, write},
        filter::{Filter, Loss, Way},
        network::{Addresses, Network, Topology},
        process::{shell, wait_until},
        software::{
            hierarchy::{Hierarchy, Zone},
            resolvers::Recursor,
            servers::{Server, Software},
            signing::{Algorithm, Signing},
        },
    },
};

pub fn all() -> Vec<Check> {
    checks![
        ad_cd_do_and_extended_errors_are_as_clients_expect,
        forwarding_validates_for_itself_if_told_to,
        zones_dns64_flush_reload_and_metrics_work_with_it,
        a_stale_answer_stands_in_for_a_dead_zone,
        dns64_needs_a_proof_in_a_signed_zone,
        a_clock_that_is_ahead_is_named,
        a_dead_ip_version_or_server_is_passed_over,
        what_is_learnt_of_the_roots_keys_is_saved,
    ]
}

fn usual() -> (Network, Hierarchy) {
    let signed = |name| {
        Zone::new(
            name,
            "www A 198.18.0.1\nbrief 1 A 198.18.0.2\nalias CNAME www.plain.test.",
            Some(Signing::SMALL),
        )
    };
    let network = Network::build(Topology::default());
    let with_dead_server =
        |records: String| records + "half.test. NS dead.half.test.\ndead.half.test. A 192.0.2.99\n";
    let zones = [
        signed("good.test"),
        Zone { signing: None, ..signed("plain.test") },
        Zone {
            signing: Some(Signing { algorithm: Algorithm::Ed448, ..Signing::SMALL }),
            ..signed("unknown.test")
        },
        Zone {
            tamper: |file| file.replace("198.18.0.1\n", "198.18.6.6\n"),
            ..signed("altered.test")
        },
        Zone { delegate: with_dead_server, ..signed("half.test") },
    ];
    (network, Hierarchy::below_test(zones))
}

fn check_validation(resolver: &Resolver) {
    for (question, expected) in [
        ("www.good.test", "NOERROR ad 198.18.0.1"),
        ("+noadflag www.good.test", "NOERROR 198.18.0.1"),
        ("no.good.test", "NXDOMAIN ad"),
        ("alias.good.test", "NOERROR 198.18.0.1 www.plain.test."),
        ("www.unknown.test", "NOERROR 198.18.0.1"),
        ("+cd www.altered.test", "NOERROR 198.18.6.6"),
        ("www.altered.test", "SERVFAIL"),
    ] {
        assert_eq!(resolver.dig(question).gist(), expected, "{question}");
    }
    assert!(
        resolver
            .dig("www.altered.test")
            .text
            .contains("6 (DNSSEC Bogus): (zone altered.test.: a signature does not match")
    );
    let has_proofs = |flag| {
        ["no", "www"]
            .map(|name| resolver.dig(&format!("{flag} {name}.good.test")).text.contains("RRSIG"))
    };
    assert_eq!([has_proofs("+dnssec"), has_proofs("")], [[true; 2], [false; 2]]);
}

fn ad_cd_do_and_extended_errors_are_as_clients_expect() {
    let _tree = usual();
    check_validation(&Resolver::recursive(""));
    for flag in ["--no-validate", "--negative-trust-anchor Altered.Test."] {
        assert_eq!(Resolver::recursive(flag).dig("www.altered.test").gist(), "NOERROR 198.18.6.6");
    }
}

fn forwarding_validates_for_itself_if_told_to() {
    let _lab = (usual(), Recursor::Unbound.start(Addresses::SERVER));
    check_validation(&Resolver::start(&format!("--validate --trust-anchor {}", Hierarchy::ANCHOR)));
    let elsewhere = write("other.ds", "other.test DS 1 13 2 AB");
    let resolver = Resolver::start(&format!("--validate --trust-anchor {elsewhere}"));
    assert_eq!(
        resolver.dig("www.good.test").gist(),
        "NOERROR 198.18.0.1",
        "the upstream's AD is ignored"
    );
}

fn zones_dns64_flush_reload_and_metrics_work_with_it() {
    let lab = (usual(), Server::new(Software::Nsd).start());
    let config = write("dnsfit.toml", "");
    let resolver = Resolver::recursive(&format!(
        "--config {config} --forward example.test={V4} --dns64 2001:db8:64::/96 --metrics 127.0.0.1:9153"
    ));
    resolver.assert_resolves(3);
    for (question, expected) in [
        ("www.good.test AAAA", "NOERROR 2001:db8:64::c612:1"),
        ("+dnssec +cd www.good.test AAAA", "NOERROR"),
        ("www.altered.test AAAA", "SERVFAIL"),
        ("no.good.test", "NXDOMAIN ad"),
    ] {
        assert_eq!(resolver.dig(question).gist(), expected, "{question}");
    }
    let metrics = shell(
        "bash -c 'exec 3<>/dev/tcp/127.0.0.1/9153; printf \"GET /metrics\\n\\n\" >&3; cat <&3'",
    );
    assert!(metrics.contains("\ndnsfit_authoritative_servers "), "{metrics}");

    write("dnsfit.toml", "negative-trust-anchor = 'altered.test'");
    resolver.daemon.signal(Signal::SIGHUP);
    wait_until("the negative anchor holds", || {
        resolver.dig("www.altered.test").gist() == "NOERROR 198.18.6.6"
    });
    resolver.dig("no.good.test");
    lab.0.0.set_filters(&[Filter::new(Loss::Everything, Way::Both)]);
    assert_eq!(resolver.dig("nor.good.test").gist(), "NXDOMAIN ad");
    shell(&format!("dnsfit flush good.test --state-dir {WORK}/state"));
    let reply = resolver.dig("nor.good.test");
    assert!(reply.text.contains("zone test.: no server answers"), "{}", reply.text);
}

fn a_stale_answer_stands_in_for_a_dead_zone() {
    let ((network, _tree), resolver) = (usual(), Resolver::recursive(""));
    resolver.dig("brief.good.test");
    network.set_filters(&[Filter::new(Loss::Everything, Way::Both)]);
    wait_until("the answer is stale", || {
        resolver.dig("brief.good.test").text.contains("Stale Answer")
    });
}

fn dns64_needs_a_proof_in_a_signed_zone() {
    let (_tree, resolver) =
        (usual(), Resolver::recursive("--dns64 2001:db8:64::/96 --deadline 1s"));
    // The type follows the question's name, which has 15 or 16 bytes here.
    shell(
        "nft 'table inet aaaa { chain out { type filter hook output priority 0; oifname lo accept; udp dport 53 @th,280,16 28 drop; udp dport 53 @th,288,16 28 drop; tcp dport 53 drop; }; }'",
    );
    assert_eq!(resolver.dig("www.plain.test AAAA").gist(), "NOERROR 2001:db8:64::c612:1");
    assert_eq!(resolver.dig("www.good.test AAAA").gist(), "SERVFAIL");
}

fn a_clock_that_is_ahead_is_named() {
    let _tree = usual();
    let skewed = "env FAKETIME=+2y DONT_FAKE_MONOTONIC=1 LD_PRELOAD=$(ls /usr/lib/*/faketime/libfaketime.so.1)";
    let resolver = Resolver::start_with(skewed, &format!("--recursive {}", Hierarchy::flags()));
    assert!(resolver.dig("www.good.test").text.contains("clock is probably wrong"));
    wait_until("the log says so", || resolver.daemon.log().contains("clock is probably wrong"));
}

fn a_dead_ip_version_or_server_is_passed_over() {
    let _tree = usual();
    for version in ["ipv4", "ipv6"] {
        shell(&format!(
            "ip netns exec r1 nft 'flush ruleset; table inet dead {{ chain through {{ type filter hook forward priority 0; meta nfproto {version} drop; }}; }}'"
        ));
        assert_eq!(Resolver::recursive("").dig("www.half.test").gist(), "NOERROR ad 198.18.0.1");
    }
}

fn what_is_learnt_of_the_roots_keys_is_saved() {
    let _network = Network::build(Topology::default());
    let _tree =
        Hierarchy::start(&[Zone::new(".", "", Some(Signing { keys: [1, 2], ..Signing::SMALL }))]);
    let run = || {
        let resolver = Resolver::recursive("");
        assert!(resolver.dig(". SOA").has_flag("ad"));
        wait_until("the second key is pending", || {
            shell("jq '.pending | length' state/root-keys.json || true") == "1\n"
        });
        (shell("cat state/root-keys.json"), resolver.daemon.log())
    };
    let (first, _) = run();
    assert_eq!(run().0, first, "its time is not started again");
    write("state/root-keys.json", "{");
    assert!(run().1.contains("root-keys.json is not used"));
    assert_eq!(shell("cat state/root-keys.json.damaged-*"), "{");
}
