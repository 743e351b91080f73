//! Special-use names and hosts files.

use std::{fs, sync::Arc};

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
