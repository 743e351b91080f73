//! What a resolver does to a sound zone's answers.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::scene::{Scene, address, failure, is_unchecked};
use crate::{
    wire::{ExtendedError, Flags, Name, Nat64Prefix, Rcode, Record, RecordType, Sections},
    worlds::{DAY, TTL},
};

fn giving(data: &str, ttl: u32) -> Sections {
    Sections {
        answer: vec![Record { ttl, ..address("www.site.test", data) }],
        ..Sections::default()
    }
}

fn gist(said: Sections) -> String {
    Scene::of_one_site().saying("site.test", said).explain("www.site.test").gist()
}

#[test]
fn a_sound_name_has_no_warning_and_shows_both_answers() {
    let explained = Scene::of_one_site().explain("www.site.test");
    assert_eq!(
        (explained.gist().as_str(), &explained.json["dnssec"]),
        ("resolves", &"secure".into())
    );
    assert_eq!(explained.text.matches("203.0.113.1").count(), 2, "{}", explained.text);
}

#[test]
fn a_filter_is_known_by_a_null_address_or_a_denial_of_its_own() {
    assert_eq!(gist(giving("0.0.0.0", 2)), "resolves name-filtered");
    assert_eq!(gist(Sections::default()), "resolves name-filtered");
    let denial = Sections { rcode: Rcode::NXDOMAIN, ..Sections::default() };
    assert_eq!(gist(denial), "does-not-exist name-filtered resolver-disagrees");
}

#[test]
fn private_data_an_old_copy_and_another_location_are_told_apart() {
    assert_eq!(gist(giving("10.0.0.1", TTL)), "resolves split-horizon");
    assert_eq!(
        gist(Sections { flags: Flags::AA, ..giving("203.0.113.9", TTL) }),
        "resolves split-horizon"
    );
    assert_eq!(gist(giving("203.0.113.9", 80_000)), "resolves old-answer");
    assert_eq!(gist(giving("203.0.113.9", 17)), "resolves answer-varies");
    let authority = vec![Record::local_soa(&Name::literal("site.test"), 100)];
    let old_denial = Sections { rcode: Rcode::NXDOMAIN, authority, ..Sections::default() };
    assert_eq!(gist(old_denial), "does-not-exist old-answer resolver-disagrees");
}

#[test]
fn a_removed_private_address_is_no_filter() {
    let mut scene = Scene::of_one_site();
    scene.network.world.add([address("nas.site.test", "192.168.1.2")]);
    let explained = scene.saying("site.test", Sections::default()).explain("nas.site.test");
    assert_eq!(explained.gist(), "resolves private-address-removed");
}

#[test]
fn a_rewritten_denial_is_known_by_a_name_that_is_made_up() {
    let scene = Scene::of_one_site().with_habit(|query, reply| {
        let answer = vec![Record::for_address(query.question.name.clone(), TTL, [203, 0, 113, 80])];
        Some(if reply.rcode == Rcode::NXDOMAIN {
            Sections { flags: Flags::RA, answer, ..Sections::default() }
        } else {
            reply
        })
    });
    assert_eq!(
        scene.explain("typo.site.test").gist(),
        "resolves nxdomain-rewritten resolver-disagrees"
    );
}

#[test]
fn stripped_signatures_a_private_zone_and_a_resolvers_own_validation_are_told_apart() {
    let stripping = Scene::of_one_site().with_habit(|query, mut reply| {
        reply.answer.retain(|record| record.kind != RecordType::RRSIG);
        Some(if is_unchecked(query) { reply } else { failure() })
    });
    assert_eq!(
        stripping.explain("www.site.test").gist(),
        "fails dnssec-stripped/resolver-operator"
    );
    let private = Scene::of_one_site().with_habit(|query, reply| {
        let answer = vec![address("nas.lan", "192.168.1.2")];
        Some(match query.question.name == Name::literal("nas.lan") {
            true if is_unchecked(query) => {
                Sections { flags: Flags::RA, answer, ..Sections::default() }
            }
            true => failure(),
            false => reply,
        })
    });
    assert_eq!(
        private.explain("nas.lan").gist(),
        "fails private-zone-not-exempt/resolver-operator"
    );
    let rejecting = Scene::of_one_site().rejecting("site.test");
    assert_eq!(
        rejecting.explain("www.site.test").gist(),
        "fails fault-behind-server/resolver-operator"
    );
}

#[test]
fn a_resolver_is_blamed_only_if_its_control_fails_too() {
    assert_eq!(gist(failure()), "fails fault-behind-server/unknown");
    let cut_off = Scene::of_one_site().with_habit(|_, _| Some(failure()));
    assert_eq!(
        cut_off.explain("www.site.test").gist(),
        "fails fault-behind-server/resolver-operator"
    );
}

#[test]
fn behind_a_wall_the_chain_is_fetched_through_the_resolver() {
    let walled = || Scene { is_walled: true, ..Scene::of_one_site() };
    let sound = walled().explain("www.site.test");
    assert_eq!(
        (sound.gist().as_str(), &sound.json["dnssec"]),
        ("resolves not-checked", &"secure".into())
    );
    let mut scene = walled().rejecting("site.test");
    let now = scene.network.world.unix_time;
    scene.site().validity = [now - 30 * DAY, now - 2 * DAY];
    let expired = scene.explain("www.site.test");
    assert_eq!(
        (expired.gist().as_str(), &expired.json["dnssec"]),
        ("fails signature-expired/zone-owner not-checked", &"bogus".into())
    );
    let unknown = walled().saying("site.test", failure()).explain("www.site.test");
    assert_eq!(unknown.gist(), "fails not-checked/unknown");
}

#[test]
fn a_denial_without_ra_is_a_filters_and_no_failure() {
    let scene = Scene::of_one_site().with_habit(|query, reply| {
        let denial = Sections { rcode: Rcode::NXDOMAIN, ..Sections::default() };
        Some(if query.question.kind == RecordType::A { denial } else { reply })
    });
    assert_eq!(
        scene.explain("www.site.test").gist(),
        "does-not-exist name-filtered resolver-disagrees"
    );
}

#[test]
fn a_cdn_is_no_old_answer_behind_a_resolver_that_raises_ttls() {
    let mut scene = Scene::of_one_site();
    scene.site().records.iter_mut().for_each(|record| record.ttl = 20);
    let explained = scene.saying("site.test", giving("203.0.113.9", 3000)).explain("www.site.test");
    assert_eq!(explained.gist(), "resolves answer-varies");
}

#[test]
fn a_resolver_that_fails_only_from_cold_is_not_said_to_reject_the_answer() {
    let is_warm = AtomicBool::new(false);
    let scene = Scene::of_one_site().with_habit(move |query, reply| {
        let fails = query.question.kind == RecordType::A && !is_warm.swap(true, Relaxed);
        Some(if fails { failure() } else { reply })
    });
    assert_eq!(scene.explain("www.site.test").gist(), "fails fault-behind-server/unknown");
}

#[test]
fn a_resolver_that_calls_a_valid_signature_out_of_date_has_a_wrong_clock() {
    for code in [ExtendedError::SIGNATURE_EXPIRED, ExtendedError::SIGNATURE_NOT_YET_VALID] {
        let scene = Scene { extended_error: Some(code), ..Scene::of_one_site() };
        assert_eq!(
            scene.rejecting("site.test").explain("www.site.test").gist(),
            "fails resolver-clock-wrong/resolver-operator"
        );
    }
}

#[test]
fn dns64_is_known_under_a_prefix_of_any_length() {
    for len in [32, 40, 48, 56, 64, 96] {
        let prefix: Nat64Prefix = format!("2001:db8::/{len}").parse().unwrap();
        let scene = Scene::of_one_site().with_habit(move |query, reply| {
            let name = query.question.name.clone();
            let is_meant =
                name == Name::literal("www.site.test") && query.question.kind == RecordType::AAAA;
            let made = prefix.embed([203, 0, 113, 1].into())?;
            let answer = vec![Record::for_address(name, TTL, made)];
            Some(if is_meant {
                Sections { flags: Flags::RA, answer, ..Sections::default() }
            } else {
                reply
            })
        });
        assert_eq!(scene.explain("www.site.test/AAAA").gist(), "resolves dns64", "/{len}");
    }
}

#[test]
fn rebind_protection_is_known_by_its_other_effects_too() {
    let scene = |addresses: &[&str]| {
        let mut scene = Scene::of_one_site();
        scene.network.world.add(addresses.iter().map(|own| address("nas.site.test", own)));
        scene
    };
    let dropping_all =
        scene(&["192.168.1.2", "203.0.113.2"]).saying("site.test", Sections::default());
    assert_eq!(dropping_all.explain("nas.site.test").gist(), "resolves private-address-removed");
    let validating_the_rest = scene(&["192.168.1.2"]).with_habit(|query, reply| {
        Some(match query.question == "nas.site.test/A".parse().unwrap() {
            true if is_unchecked(query) => Sections { flags: Flags::RA, ..Sections::default() },
            true => failure(),
            false => reply,
        })
    });
    assert_eq!(
        validating_the_rest.explain("nas.site.test").gist(),
        "fails private-address-removed/resolver-operator"
    );
}
