//! Block lists and rebind protection.

use std::fs;

use nix::sys::signal::Signal;

use super::support::*;
use crate::support::*;

#[test]
fn a_listed_name_is_blocked_behind_an_alias_too_and_the_reply_names_the_line() {
    let upstream = upstream();
    let list = "\u{feff}! ads\r\n||ads.test^\r\n@@||ok.ads.test^\r\nexample.test##.banner\r\n";
    let zone = "$TTL 60\nquiet.test CNAME *.\nmoved.test CNAME *.garden.test.\nown.test A 192.0.2.9\ngone.test CNAME rpz-drop.";
    let rest =
        "block = ['ads', 'rpz']\nunblock = 'to.x.ads.test'\nrecord = 'mine.ads.test A 192.0.2.1'";
    let resolver = start_with_files(&upstream, &[("ads", list), ("rpz", zone)], rest);
    assert!(resolver.logged_after("/ads: ").starts_with("2 rules, and 1 skipped"));
    for _ in ["a miss", "a hit"] {
        for (name, expected) in [
            ("X.Ads.test", "3"),
            ("to.to.ads.test.x", "0 to.ads.test.x. ads.test.x. 198.18.0.1"),
            ("ok.ads.test", "0 198.18.0.1"),
            ("example.test", "0 198.18.0.1"),
            ("mine.ads.test", "0 192.0.2.1"),
            ("to.x.ads.test", "0 x.ads.test. 198.18.0.1"),
            ("quiet.test", "0"),
            ("own.test", "0 192.0.2.9"),
            ("to.own.test", "0 own.test. 192.0.2.9"),
            ("cut.gone.test", "3 gone.test."),
            ("moved.test", "0 moved.test.garden.test. 198.18.0.1"),
        ] {
            assert_eq!(gist(&resolver, name), expected, "{name}");
        }
        let (code, text) = resolver.get("to.own.test").note().unwrap();
        assert!(code == 15 && text.ends_with("/rpz, line 4"), "{text}");
    }
    assert!(
        upstream
            .seen("")
            .iter()
            .all(|query| !["x.ads.test", "gone.test"].contains(&query.name.as_str()))
    );
    assert_eq!(resolver.status()["queries"]["blocked"], 14);
    assert_eq!(upstream.seen("cut.gone.test").len(), 1);

    let socket = udp_client(resolver.address);
    [ask("gone.test"), Ask { id: 2, ..ask("own.test") }]
        .iter()
        .for_each(|query| drop(socket.send(&query.bytes())));
    assert_eq!(receive(&socket).id(), 2);
}

#[test]
fn a_changed_list_takes_effect_on_cached_answers_and_a_spoilt_one_does_not() {
    let upstream = upstream();
    let resolver = start_with_files(&upstream, &[("list", "0.0.0.0 a.test")], "block = 'list'");
    let rcodes = || ["to.a.test", "to.b.test", "b.test"].map(|name| resolver.get(name).rcode());
    let replace = |text| {
        fs::write(resolver.path("new"), text).unwrap();
        fs::rename(resolver.path("new"), resolver.path("list")).unwrap();
    };
    assert_eq!(rcodes(), [NXDOMAIN, 0, 0]);
    replace("0.0.0.0 b.test");
    wait_until("the new list holds", || rcodes() == [0, NXDOMAIN, NXDOMAIN]);
    replace("<html>Too many requests</html>");
    resolver.logged_after("the names read before stay in force");
    resolver.signal(Signal::SIGHUP);
    resolver.logged_after("not reloading");
    assert_eq!(rcodes(), [0, NXDOMAIN, NXDOMAIN]);
    resolver.reload(&config(&[&upstream], ""));
    assert_eq!(rcodes(), [0; 3]);
}

#[test]
fn only_a_public_name_loses_its_private_addresses() {
    let upstream = upstream();
    let resolver = start_with_files(&upstream, &[], "");
    assert_eq!(gist(&resolver, "private.test"), "0 10.0.0.1");
    let rest = format!(
        "rebind-protection = true\nprivate-domains = 'private.ok.test'\n\
         record = ['nas.test A 10.0.0.2', 'mine.test CNAME private.test']\n{}",
        zone_table("corp.test", &upstream)
    );
    resolver.reload(&config(&[&upstream], &rest));
    for (name, expected) in [
        ("private.test", "0"),
        ("public.test", "0 198.18.0.1"),
        ("private.ok.test", "0 10.0.0.1"),
        ("private.corp.test", "0 10.0.0.1"),
        ("private.lan", "0 10.0.0.1"),
        ("mine.test", "0 private.test. 10.0.0.1"),
        ("to.nas.test", "0 nas.test."),
    ] {
        assert_eq!(gist(&resolver, name), expected, "{name}");
    }
    assert_eq!(resolver.get("private.test").note().unwrap().0, 15);
    let rest = "rebind-protection = true\nprivate-networks = '198.18.0.0/15'";
    resolver.reload(&config(&[&upstream], rest));
    let gists = ["private.test", "public.test"].map(|name| gist(&resolver, name));
    assert_eq!(gists, ["0 10.0.0.1", "0"]);
}
