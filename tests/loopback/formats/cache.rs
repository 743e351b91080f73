//! `--save-cache`.

use std::{fs, os::unix::fs::PermissionsExt};

use nix::sys::signal::Signal;

use crate::support::*;

const ON: &str = "save-cache = true";

fn stop(resolver: &mut Resolver) {
    resolver.signal(Signal::SIGTERM);
    assert!(resolver.child.wait().unwrap().success());
}

fn restart(resolver: &Resolver, upstream: &Mock, rest: &str) -> Resolver {
    Resolver::start_in(resolver.home.clone(), &config(&[upstream], rest), dnsfit())
}

/// One that has stopped, with `a.test` and `b.test` in its cache.
fn used(upstream: &Mock, rest: &str) -> Resolver {
    let mut resolver = Resolver::start(&[upstream], rest);
    assert_eq!(["a.test", "b.test"].map(|name| resolver.get(name).ttl()), [300; 2]);
    stop(&mut resolver);
    resolver
}

#[test]
fn after_a_restart_the_first_lookup_is_a_hit_with_less_ttl_and_only_if_asked_for() {
    let upstream = Mock::start(with_ttl(300, 1));
    assert!(!used(&upstream, "").path("state/cache").exists());
    let first = used(&upstream, ON);
    assert_eq!(
        fs::metadata(first.path("state/cache")).unwrap().permissions().mode() & 0o777,
        0o600
    );
    upstream.set(with_ttl(300, 2));
    let mut second = restart(&first, &upstream, ON);
    assert!((1..300).contains(&second.get("a.test").ttl()));
    assert_eq!(upstream.seen("a.test").len(), 2);
    stop(&mut second);
    let third = restart(&second, &upstream, "");
    assert!(third.get("a.test").ttl() == 300 && !third.path("state/cache").exists());
}

#[test]
fn other_settings_or_damage_bring_fresh_answers() {
    let (upstream, other) = (Mock::start(with_ttl(300, 1)), Mock::start(with_ttl(300, 2)));
    for (rest, cause) in [
        (zone_table("a.test", &other), "other settings"),
        ("rebind-protection = true".into(), "other settings"),
        (String::new(), "damaged"),
    ] {
        let first = used(&upstream, ON);
        let saved = fs::read(first.path("state/cache")).unwrap();
        fs::write(first.path("state/cache"), &saved[..saved.len() - usize::from(rest.is_empty())])
            .unwrap();
        let second = restart(&first, &upstream, &format!("{ON}\n{rest}"));
        assert!(second.log().contains(cause) && second.get("a.test").ttl() == 300, "{rest}");
    }
}

#[test]
fn a_new_block_list_or_record_holds_and_the_rest_stays() {
    let upstream = Mock::start(with_ttl(300, 1));
    for (rest, data) in
        [("block = 'list'", &[][..]), ("record = 'a.test A 10.0.0.1'", &["10.0.0.1"])]
    {
        let first = used(&upstream, ON);
        fs::write(first.path("list"), "a.test\n").unwrap();
        let second = restart(&first, &upstream, &format!("{ON}\n{rest}"));
        assert_eq!(second.get("a.test").data(), data);
        assert!(second.get("b.test").ttl() < 300);
    }
}

#[test]
fn a_flush_reaches_a_file_that_still_waits_for_the_upstreams() {
    let (upstream, bootstrap) = (Mock::good(), Mock::start(|query| query.reply(NXDOMAIN).send()));
    let first = used(&Mock::start(with_ttl(300, 1)), ON);
    let waiting = config(&[&upstream], &format!("{ON}\nbootstrap = '{}'", bootstrap.address))
        .replace(&upstream.address.to_string(), "tls://gone.test");
    let second = Resolver::start_in(first.home.clone(), &waiting, dnsfit());
    assert!(second.path("state/cache").exists());
    assert_eq!(run(&format!("flush --state-dir {}", second.path("state").display())).status, 0);
    assert!(!second.path("state/cache").exists());
}

#[test]
fn one_zones_upstream_that_cannot_be_found_does_not_hold_up_the_rest() {
    let upstream = Mock::start(with_ttl(300, 1));
    let bootstrap = Mock::start(|query| query.reply(NXDOMAIN).send());
    let rest = format!(
        "{ON}\nbootstrap = '{}'\n[[zone]]\nname = 'corp'\nupstream = 'tls://gone.test'",
        bootstrap.address
    );
    assert!(restart(&used(&upstream, &rest), &upstream, &rest).get("a.test").ttl() < 300);
}

#[test]
fn what_a_crash_leaves_of_a_save_is_removed() {
    let upstream = Mock::start(with_ttl(300, 1));
    for rest in [ON, ""] {
        let first = used(&upstream, ON);
        fs::rename(first.path("state/cache"), first.path("state/cache.new")).unwrap();
        assert!(!restart(&first, &upstream, rest).path("state/cache.new").exists());
    }
}

#[test]
fn answers_that_came_under_one_key_are_not_given_under_another() {
    let upstream = Mock::start(with_ttl(300, 1));
    let first = used(&upstream, ON);
    let key = "key guest { algorithm hmac-sha256; secret \"c2VjcmV0\"; };";
    fs::write(first.path("key"), key).unwrap();
    let second = restart(&first, &upstream, &format!("{ON}\nkey-file = 'key'"));
    assert!(second.log().contains("other settings"));
}
