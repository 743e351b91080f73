//! A validating forwarder, whose upstream gives no signatures at all.

use std::{fs, sync::Arc};

use crate::support::*;

fn validating(upstream: &Mock, rest: &str) -> Resolver {
    let home = Arc::new(tempfile::tempdir().unwrap());
    fs::write(home.path().join("anchors"), "signed.test DS 1 13 2 AB").unwrap();
    Resolver::start_in(
        home,
        &config(&[upstream], &format!("validate = true\ntrust-anchor = 'anchors'\n{rest}")),
        dnsfit(),
    )
}

#[test]
fn a_chain_that_stops_short_of_a_signed_zone_is_no_answer() {
    let upstream = Mock::start(|query| match query.name.as_str() {
        "alias.test" => query.reply(0).with(0, "", CNAME, 60, &wire_name("www.signed.test")).send(),
        _ => query.reply(REFUSED).send(),
    });
    assert_eq!(validating(&upstream, "").get("alias.test").rcode(), SERVFAIL);
}

#[test]
fn an_alias_that_is_dropped_as_foreign_is_not_followed() {
    const DS: u16 = 43;
    let upstream = Mock::start(|query| match query.kind {
        DS if query.name == "corp.signed.test" => {
            query.reply(0).with(0, "", CNAME, 60, &wire_name("other.test")).send()
        }
        _ => query.reply(NXDOMAIN).with_soa(60).send(),
    });
    let resolver = validating(&upstream, &zone_table("corp.signed.test", &Mock::good()));
    assert_eq!(Ask { kind: DS, ..ask("corp.signed.test") }.at(resolver.address).rcode(), SERVFAIL);
}

#[test]
fn bad_hints_anchors_and_combinations_are_refused_with_the_cause() {
    let home = tempfile::tempdir().unwrap();
    let file = home.path().join("file");
    fs::write(&file, "; nothing\n. NS a.test.").unwrap();
    for (flags, cause) in [
        ("--recursive --root-hints", "no root server has an address"),
        ("--recursive --trust-anchor", "no DS or DNSKEY record"),
        ("--upstream 127.0.0.1:9 --trust-anchor", "add --validate"),
        ("--upstream 127.0.0.1:9 --add-trust-anchor", "add --validate"),
        ("--recursive --forward .=127.0.0.1:9 --hosts", "has no upstream"),
    ] {
        let ran = run(&format!("serve --check {flags} {}", file.display()));
        assert!(ran.status == 2 && ran.stderr.contains(cause), "{}", ran.stderr);
    }
}

#[test]
fn each_anchor_whose_algorithm_is_lacking_draws_a_warning() {
    let home = tempfile::tempdir().unwrap();
    let file = home.path().join("file");
    fs::write(&file, "a.test DS 1 16 2 AB\nb.test DS 2 13 2 AB\nb.test DNSKEY 257 3 16 AAAA")
        .unwrap();
    let ran = run(&format!(
        "serve --check --upstream 127.0.0.1:9 --validate --add-trust-anchor {}",
        file.display()
    ));
    let endings: Vec<_> =
        ran.stderr.lines().filter_map(|line| line.split("supported, so ").nth(1)).collect();
    assert_eq!(
        (ran.status, endings),
        (0, vec!["that zone is not validated", "it is not used"]),
        "{}",
        ran.stderr
    );
}
