//! Special-use names, records, hosts files and leases.

use std::{fs, sync::Arc};

use super::support::*;
use crate::support::*;

#[test]
fn special_use_names_stay_here_unless_a_zone_is_configured() {
    let (upstream, tor) = (Mock::good(), Mock::start(with_ttl(60, 2)));
    let resolver =
        Resolver::start(&[&upstream], &format!("probe = false\n{}", zone_table("own.onion", &tor)));
    for (name, kind, rcode, data) in [
        ("App.LocalHost", A, 0, "127.0.0.1"),
        ("localhost", AAAA, 0, "::1"),
        ("1.0.0.127.in-addr.arpa", PTR, 0, "localhost."),
        ("a.invalid", A, NXDOMAIN, ""),
        ("a.onion", A, NXDOMAIN, ""),
        ("_dns.resolver.arpa", 64, 0, ""),
        ("a.own.onion", A, 0, "2.2.2.2"),
    ] {
        let got = Ask { kind, ..ask(name) }.at(resolver.address);
        assert_eq!((got.rcode(), got.data().concat().as_str()), (rcode, data), "{name}");
    }
    assert!(upstream.seen("").is_empty());
    ["a.test", "1.0.0.10.in-addr.arpa"].iter().for_each(|name| drop(resolver.get(name)));
    assert_eq!((upstream.seen("").len(), &resolver.status()["queries"]["local"]), (2, &6.into()));
}

#[test]
fn a_hosts_file_is_answered_from_and_read_again_when_it_changes() {
    let (home, upstream) = (Arc::new(tempfile::tempdir().unwrap()), Mock::good());
    let hosts = home.path().join("hosts");
    fs::write(&hosts, "\u{feff}192.0.2.7\tNAS.lan nas # storage\r\n2001:db8::7 nas").unwrap();
    let resolver = Resolver::start_in(home, &config(&[&upstream], "hosts = 'hosts'"), dnsfit());
    let get = |name, kind| Ask { kind, ..ask(name) }.at(resolver.address);
    assert_eq!(
        [get("nas.lan", A), get("nas", AAAA), get("7.2.0.192.in-addr.arpa", PTR)]
            .map(|got| got.data()),
        [["192.0.2.7"], ["2001:db8::7"], ["nas.lan."]]
    );
    let other_type = get("nas.lan", AAAA);
    assert_eq!((other_type.rcode(), other_type.data().len(), upstream.seen("").len()), (0, 0, 0));

    assert_eq!(get("ads.test", A).data(), ["198.18.0.0"]);
    fs::write(&hosts, "0.0.0.0 ads.test\n").unwrap();
    wait_until("the cached answer is displaced", || get("ads.test", A).data() == ["0.0.0.0"]);
    assert_eq!(get("nas.lan", A).data(), ["198.18.0.0"]);

    fs::remove_file(&hosts).unwrap();
    resolver.logged_after("the names read before stay in force");
    assert_eq!(get("ads.test", A).data(), ["0.0.0.0"]);
}

#[test]
fn a_hosts_file_that_is_missing_or_over_the_limit_is_refused_at_the_start() {
    let home = tempfile::tempdir().unwrap();
    fs::File::create(home.path().join("huge")).unwrap().set_len(1 << 30).unwrap();
    for (name, cause) in
        [("missing", "No such file"), ("huge", "the limit is 128 MiB"), (".", "not a regular file")]
    {
        let ran = run(&format!(
            "serve --check --upstream 127.0.0.1:9 --hosts {}",
            home.path().join(name).display()
        ));
        assert!(ran.status == 2 && ran.stderr.contains(cause), "{}", ran.stderr);
    }
}

#[test]
fn records_and_local_zones_are_answered_here_and_follow_a_reload() {
    let upstream = upstream();
    let rest = "local-zone = '*.lan'\nhosts = 'hosts'\nhosts-domain = 'lan'\n\
                record = ['out.lan CNAME a.test', '*.apps.lan CNAME nas.lan', 'lan MX 5 nas.lan', 'b.test 192.0.2.2']";
    let resolver =
        start_with_files(&upstream, &[("hosts", "10.0.0.5 nas\n10.0.0.6 *.home.lan")], rest);
    for (name, expected) in [
        ("nas.lan", "0 10.0.0.5"),
        ("x.y.home.lan", "0 10.0.0.6"),
        ("wiki.apps.lan", "0 nas.lan. 10.0.0.5"),
        ("out.lan", "0 a.test. 198.18.0.1"),
        ("missing.lan", "3"),
        ("to.b.test", "0 b.test. 192.0.2.2"),
    ] {
        assert_eq!(gist(&resolver, name), expected, "{name}");
    }
    assert_eq!(Ask { kind: 15, ..ask("lan") }.at(resolver.address).data(), ["5 nas.lan."]);
    assert_eq!(
        Ask { kind: PTR, ..ask("5.0.0.10.in-addr.arpa") }.at(resolver.address).data(),
        ["nas.lan."]
    );
    assert!(upstream.seen("lan").is_empty());

    resolver.reload(&config(&[&upstream], "record = 'a.test A 192.0.2.1'"));
    assert_eq!(gist(&resolver, "to.b.test"), "0 b.test. 198.18.0.1");
    assert_eq!(
        [gist(&resolver, "out.lan"), gist(&resolver, "a.test")],
        ["0 198.18.0.1", "0 192.0.2.1"]
    );
}

#[test]
fn leases_are_answered_as_they_come_and_go() {
    let resolver = start_with_files(
        &upstream(),
        &[],
        "leases = 'leases'\nleases-domain = 'lan'\nlocal-zone = 'lan'",
    );
    assert_eq!(gist(&resolver, "laptop.lan"), "3");
    fs::write(
        resolver.path("leases"),
        "0 aa:bb:cc:00:00:01 10.0.0.7 Laptop *\n5 aa:bb:cc:00:00:02 10.0.0.8 old *\n",
    )
    .unwrap();
    wait_until("the lease is read", || gist(&resolver, "laptop.lan") == "0 10.0.0.7");
    assert_eq!(gist(&resolver, "old.lan"), "3");
    fs::write(resolver.path("leases"), "").unwrap();
    wait_until("the lease is gone", || gist(&resolver, "laptop.lan") == "3");
}
