//! No setting is ignored in silence.

use std::fs;

use super::support::*;
use crate::support::*;

#[test]
fn a_zone_may_be_a_wildcard_or_a_network() {
    let (usual, router) = (upstream(), Mock::start(with_ttl(60, 7)));
    let rest = format!(
        "forward = ['*.lan={0}', '192.168.0.0/23={0}']\ndns64 = '2001:db8:64::/96'",
        router.address
    );
    let resolver = start_with_files(&usual, &[], &rest);
    let names = ["nas.lan", "9.1.168.192.in-addr.arpa", "9.2.168.192.in-addr.arpa"];
    assert_eq!(names.map(|name| gist(&resolver, name)), ["0 7.7.7.7", "0 7.7.7.7", "0 198.18.0.1"]);
    assert_eq!(
        Ask { kind: AAAA, ..ask("a.test") }.at(resolver.address).data(),
        ["2001:db8:64::c612:1"]
    );
}

#[test]
fn check_objects_to_what_does_nothing_and_serve_starts_with_a_warning() {
    for (rest, expected) in [
        ("hosts = 'list'", "give a list of names to block to --block"),
        ("block = 'page'", "no rule that DNS can apply"),
        ("leases = 'list'", "not a lease"),
        ("forward = 'srv*.lan=127.0.0.1:9'", "such as \"lan\""),
        ("local-zone = 'lan'\nforward = 'lan=127.0.0.1:9'", "remove one of the two"),
    ] {
        let resolver =
            start_with_files(&upstream(), &[("list", "ads.test\n"), ("page", "<html>\n")], rest);
        assert!(resolver.log().contains(expected), "{}", resolver.log());
        let checked =
            run(&format!("serve --check --config {}", resolver.path("dnsfit.toml").display()));
        assert!(checked.status == 2 && checked.stderr.contains(expected), "{}", checked.stderr);
    }
    let checked = run("serve --check --upstream 127.0.0.1:9 --unblock a.test --no-minimise");
    assert!(checked.status == 0 && checked.stderr.matches("has no effect without").count() == 2);
}

#[test]
fn import_says_by_its_status_whether_the_result_is_the_same() {
    let home = tempfile::tempdir().unwrap();
    let import = |text: &str| {
        let path = home.path().join("original");
        fs::write(&path, text).unwrap();
        run(&format!("import {}", path.display()))
    };
    let same = import("no-resolv\r\nserver=127.0.0.1#9\r\nlisten-address=127.0.0.1\r\n");
    assert!(
        (same.status, same.stderr.as_str()) == (0, "") && same.stdout.contains("\"127.0.0.1:9\"")
    );
    let other = import("server:\n  verbosity: 1\n  use-caps-for-id: yes\n");
    assert!(
        other.status == 1 && other.stderr.contains("line 3: use-caps-for-id"),
        "{}",
        other.stderr
    );
    let texts = ["include: /dev/null", "include: /dev/zero", "hello, world"];
    assert_eq!(texts.map(|text| import(text).status), [0, 2, 2]);
}
