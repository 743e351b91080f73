//! Stub zones, locally served zones, one IP version, and policy under recursion.

use super::tree::{PRIVATE, Tree};
use crate::{
    checks::list::{Check, checks},
    harness::{
        V4,
        dnsfit::Resolver,
        files::write,
        network::Addresses,
        process::shell,
        software::{
            hierarchy::{Hierarchy, LEVELS},
            resolvers::Recursor,
        },
    },
};

pub fn all() -> Vec<Check> {
    checks![
        a_stub_zone_follows_referrals_in_either_role,
        a_stub_for_the_root_replaces_the_hints,
        private_reverse_zones_stay_here_unless_it_forwards,
        one_ip_version_is_kept_to,
        no_cached_step_gets_past_a_policy,
        anchors_are_read_from_binds_and_ianas_files,
    ]
}

#[track_caller]
fn assert_gists(resolver: &Resolver, cases: &[(&str, &str)]) {
    for (question, expected) in cases {
        assert_eq!(resolver.dig(question).gist(), *expected, "{question}");
    }
}

fn a_stub_zone_follows_referrals_in_either_role() {
    let _running = (Tree::start(), Recursor::Unbound.start(Addresses::SERVER));
    let stub = format!("--stub corp={}:{}", PRIVATE.0.v4(), PRIVATE.1);
    let validating = format!("--validate --trust-anchor {}", Hierarchy::ANCHOR);
    for role in [format!("--recursive {}", Hierarchy::flags()), String::new(), validating] {
        assert_gists(
            &Resolver::start(&format!("{role} {stub}")),
            &[
                ("www.corp", "NOERROR 10.1.0.1"),
                ("no.corp", "NXDOMAIN"),
                ("www.glued.corp", "NOERROR 10.1.0.2"),
                ("www.far.corp", "NOERROR 10.1.0.3"),
                ("out.corp", "NOERROR 198.18.0.1 www.good.example."),
                ("inward.plain.example", "NOERROR 10.1.0.1 www.corp."),
                ("www.good.example", "NOERROR ad 198.18.0.1"),
            ],
        );
    }
}

fn a_stub_for_the_root_replaces_the_hints() {
    let _tree = Tree::start();
    let flags = format!(
        "--recursive --stub .={} --trust-anchor {} --dns64 fd00:64::/96",
        LEVELS[0].v4(),
        Hierarchy::ANCHOR
    );
    let resolver =
        Resolver::start(&format!("{flags} --record '9.0.18.198.in-addr.arpa PTR nas.lan'"));
    assert_gists(&resolver, &[("www.good.example", "NOERROR ad 198.18.0.1")]);
    // The prefix lies in a zone that is otherwise answered here.
    assert!(resolver.dig("-x fd00:64::198.18.0.9").gist().ends_with(" nas.lan."));
}

fn private_reverse_zones_stay_here_unless_it_forwards() {
    let _tree = Tree::start();
    let resolver = Resolver::recursive("");
    assert_gists(
        &resolver,
        &[("-x 10.0.0.1", "NXDOMAIN"), ("x.home.arpa", "NXDOMAIN"), ("-x fd00::1", "NXDOMAIN")],
    );
    assert!(
        resolver.dig("-x 100.64.0.1").has_flag("aa") && resolver.status()["queries"]["local"] == 4
    );
    drop(resolver);
    let leaked = [("-x 10.0.0.1", "NOERROR leaked.example.")];
    for key in ["locally-served-zones = false", "transparent-zone = '10.0.0.0/24'"] {
        assert_gists(&Resolver::recursive(&format!("--config {}", write("config", key))), &leaked);
    }
    assert_gists(&Resolver::start("--upstream 192.0.2.11"), &leaked);
}

fn one_ip_version_is_kept_to() {
    let _running = (Tree::start(), Recursor::Unbound.start(Addresses::SERVER));
    for (flag, other) in [("-4", "ipv6"), ("-6", "ipv4")] {
        shell(&format!(
            "nft 'flush ruleset; table inet count {{ chain out {{ type filter hook output priority 0; \
             oifname ahead meta nfproto {other} meta l4proto {{ udp, tcp }} counter; }}; }}'"
        ));
        for role in [
            format!("--recursive {}", Hierarchy::flags()),
            format!("--upstream {V4},2001:db8:53::53"),
        ] {
            let resolver = Resolver::start(&format!("{role} {flag} --strategy round-robin"));
            assert_gists(
                &resolver,
                &[
                    ("www.good.example", "NOERROR ad 198.18.0.1"),
                    ("www.plain.example", "NOERROR 198.18.0.1"),
                ],
            );
        }
        assert!(shell("nft list ruleset").contains("packets 0 "), "{flag}");
    }
}

fn no_cached_step_gets_past_a_policy() {
    let _tree = Tree::start();
    let list = write("ads.txt", "# ads\nads.plain.example\n");
    let record = "--record 'mine.lan CNAME rebound.good.example'";
    let resolver = Resolver::recursive(&format!(
        "--block {list} --unblock alias.good.example --rebind-protection {record} --log-queries"
    ));
    for _ in ["cold", "cached"] {
        assert_gists(
            &resolver,
            &[
                ("alias.good.example", "NOERROR 198.18.0.2 ads.plain.example."),
                ("ads.plain.example", "NXDOMAIN"),
                ("alias.altered.example", "NXDOMAIN ads.plain.example."),
                ("mine.lan", "NOERROR 192.168.7.7 rebound.good.example."),
                ("+dnssec rebound.good.example", "NOERROR"),
                ("rebound.good.example", "NOERROR"),
                ("www.good.example", "NOERROR ad 198.18.0.1"),
                ("www.altered.example", "SERVFAIL"),
            ],
        );
    }
    let explained = shell(&format!(
        "dnsfit explain --json {} @127.0.0.1 alias.plain.example | jq .warnings",
        Hierarchy::flags()
    ));
    assert!(
        explained.contains("name-filtered") && explained.contains(&format!("{list}, line 2")),
        "{explained}"
    );
    let log = resolver.daemon.log();
    for (question, said) in [
        ("www.good.example", ", secure"),
        ("www.altered.example", ", bogus"),
        ("alias.good.example", ", insecure"),
    ] {
        assert!(
            log.lines().any(|line| line.contains(question) && line.contains(said)),
            "{question}: {log}"
        );
    }
}

fn anchors_are_read_from_binds_and_ianas_files() {
    let _tree = Tree::start();
    let ds = shell(&format!("cut -d' ' -f4- {}", Hierarchy::ANCHOR));
    let [tag, algorithm, kind, digest] = ds.split_whitespace().collect::<Vec<_>>()[..] else {
        panic!("{ds}")
    };
    let xml = format!(
        "<?xml version=\"1.0\"?>\n<TrustAnchor><Zone>.</Zone><KeyDigest id=\"k\" validFrom=\"2017-02-02T00:00:00+00:00\">\
         <KeyTag>{tag}</KeyTag><Algorithm>{algorithm}</Algorithm><DigestType>{kind}</DigestType><Digest>{digest}</Digest></KeyDigest></TrustAnchor>"
    );
    for text in
        [xml, format!("trust-anchors {{ . initial-ds {tag} {algorithm} {kind} \"{digest}\"; }};")]
    {
        let flags = format!(
            "--recursive --root-hints {} --trust-anchor {}",
            Hierarchy::HINTS,
            write("anchors", &text)
        );
        assert_gists(&Resolver::start(&flags), &[("www.good.example", "NOERROR ad 198.18.0.1")]);
    }
    shell("dnsfit serve --check --recursive --trust-anchor /etc/bind/bind.keys");
}
