//! Faults of zones that the generator does not make.

use std::time::Duration;

use super::scene::{Scene, address, failure};
use crate::{
    wire::{Name, Rcode, Record, RecordType},
    worlds::{Quirk, Reaction, Signer, Signing, TTL},
};

#[test]
fn an_operator_whose_servers_are_all_silent_is_named_even_over_a_satellite() {
    for round_trip in [20, 600] {
        let mut scene = Scene::of_one_site().saying("shop.beta", failure());
        let world = &mut scene.network.world;
        let domains = ["dns.test", "dns.alpha", "dns.beta"].map(Name::literal);
        let hosts: Vec<_> = domains.iter().flat_map(|domain| world.new_hosts(domain, 4)).collect();
        domains
            .iter()
            .chain([&Name::literal("shop.beta")])
            .for_each(|zone| world.add_zone(zone, Signing::Unsigned, &hosts));
        world.give_quirk(&hosts, &Name::root(), &Quirk::ToAll(Reaction::Drops));
        scene.network.link.lock().round_trip = Duration::from_millis(round_trip);
        let explained = scene.explain("www.shop.beta");
        assert_eq!(
            (explained.gist().as_str(), &explained.json["cause"]["zone"]),
            ("fails no-server-answers/zone-owner", &"shop.beta.".into())
        );
        assert!(
            round_trip > 20 || explained.took < Duration::from_secs(10),
            "{:?}",
            explained.took
        );
    }
}

#[test]
fn old_glue_is_named() {
    let mut scene = Scene::of_one_site();
    let record =
        scene.site().records.iter_mut().find(|record| record.kind == RecordType::A).unwrap();
    record.data = vec![198, 18, 9, 9];
    assert_eq!(scene.explain("www.site.test").gist(), "resolves dead-server glue-differs");
}

#[test]
fn a_wide_loop_of_delegations_ends_with_its_name() {
    let mut scene = Scene::of_one_site().saying("beta", failure());
    for (zone, other) in [("a.beta", "b.beta"), ("b.beta", "c.beta"), ("c.beta", "a.beta")] {
        let server = |number| Name::literal(other).child(&format!("ns{number}")).unwrap();
        let ns = (0..4).map(|number| {
            Record::new(Name::literal(zone), RecordType::NS, TTL, server(number).wire())
        });
        scene.network.world.add(ns);
    }
    assert_eq!(scene.explain("www.a.beta").gist(), "fails delegation-loop/zone-owner");
}

#[test]
fn each_problem_cites_steps_that_are_there() {
    let mut scene = Scene::of_one_site();
    let (world, zone) = (&mut scene.network.world, Name::literal("shop.beta"));
    let hosts = world.add_zone_with_glue(&zone, Signing::Unsigned, 2);
    world.add([address("www.shop.beta", "203.0.113.2")]);
    world.give_quirk(&hosts[..1], &zone, &Quirk::TrailingBytes);
    let json = scene.explain("www.shop.beta").json;
    let (warning, steps) = (&json["warnings"][0], json["steps"].as_array().unwrap());
    let cited = warning["evidence"]
        .as_array()
        .unwrap()
        .iter()
        .map(|id| steps.iter().find(|step| step["id"] == *id).unwrap());
    assert!(warning["code"] == "trailing-bytes" && cited.clone().count() > 0, "{warning}");
    assert!(cited.clone().all(|step| step["zone"] == "shop.beta."));
}

#[test]
fn a_child_on_one_of_its_parents_servers_has_no_lame_one() {
    for seed in 0..4 {
        let mut scene = Scene::of_one_site();
        let (world, parent) = (&mut scene.network.world, Name::literal("shop.beta"));
        let hosts = world.add_zone_with_glue(&parent, Signing::Unsigned, 2);
        world.add_zone(&Name::literal("eu.shop.beta"), Signing::Unsigned, &hosts[seed % 2..][..1]);
        assert_eq!(scene.explain(&format!("no{seed}.eu.shop.beta")).gist(), "does-not-exist");
    }
}

#[test]
fn ds_records_are_validated_in_the_parent() {
    let explained = Scene::of_one_site().explain("site.test/DS");
    assert_eq!(
        (explained.gist().as_str(), &explained.json["dnssec"]),
        ("resolves", &"secure".into())
    );
}

#[test]
fn a_server_that_denies_what_another_has_is_named() {
    for stale in 0..2 {
        let mut scene = Scene::of_one_site();
        let (world, zone) = (&mut scene.network.world, Name::literal("shop.beta"));
        let hosts = world.add_zone_with_glue(&zone, Signing::Unsigned, 2);
        world.add([address("www.shop.beta", "203.0.113.2")]);
        let denies = Quirk::ToName(Name::literal("www.shop.beta"), Reaction::Says(Rcode::NXDOMAIN));
        world.give_quirk(&hosts[stale..][..1], &zone, &denies);
        assert_eq!(
            scene.explain("www.shop.beta").gist(),
            "resolves denial-without-soa servers-disagree"
        );
    }
}

#[test]
fn what_is_odd_but_allowed_draws_a_note_and_no_warning() {
    let mut scene = Scene::of_one_site();
    scene.site().signer = Signer::Compact;
    let world = &mut scene.network.world;
    let hosts = world.add_zone_with_glue(&Name::literal("shop.beta"), Signing::Unsigned, 2);
    world.add_zone(&Name::literal("eu.shop.beta"), Signing::Unsigned, &hosts);
    world.add_alias(&Name::literal("www.eu.shop.beta"), &Name::literal("www.site.test"));
    let explained = scene.explain("www.eu.shop.beta/MX");
    assert_eq!(explained.gist(), "resolves");
    for code in ["child-on-parents-server", "proofs-made-for-each-question"] {
        assert!(explained.has_note(code), "{code}: {}", explained.json["notes"]);
    }
}

#[test]
fn a_child_that_its_signed_parent_does_not_delegate_is_the_parents_fault() {
    let (mut scene, child) =
        (Scene::of_one_site().rejecting("eu.shop.test"), Name::literal("eu.shop.test"));
    let world = &mut scene.network.world;
    let hosts = world.add_zone_with_glue(&Name::literal("shop.test"), Signing::Nsec, 2);
    world.add_zone(&child, Signing::Unsigned, &hosts);
    world.add([address("www.eu.shop.test", "203.0.113.2")]);
    world.parent_of(&child).records.retain(|record| record.owner != child);
    let explained = scene.explain("www.eu.shop.test");
    assert_eq!(
        (explained.gist().as_str(), &explained.json["cause"]["zone"]),
        ("fails delegation-not-signed/zone-owner", &"shop.test.".into())
    );
}

#[test]
fn a_ds_of_another_algorithm_is_never_put_down_to_the_resolver() {
    const ED448: u8 = 16;
    let with_ds = |is_alone: bool, scene: fn() -> Scene| {
        let mut scene = scene();
        let records = &mut scene.network.world.parent_of(&Name::literal("site.test")).records;
        let at = records.iter().position(|record| record.kind == RecordType::DS).unwrap();
        let mut other = if is_alone { records.remove(at) } else { records[at].clone() };
        other.data[2] = ED448;
        records.push(other);
        scene.explain("www.site.test")
    };
    let rejecting = || Scene::of_one_site().rejecting("site.test");
    assert_eq!(with_ds(false, rejecting).gist(), "fails ds-algorithm-unused/zone-owner");
    assert_eq!(with_ds(true, rejecting).gist(), "fails unsupported-algorithm/unknown");
    let accepted = with_ds(true, Scene::of_one_site);
    assert!(
        accepted.gist() == "resolves" && !accepted.text.contains("not signed"),
        "{}",
        accepted.text
    );
}

#[test]
fn an_alias_for_a_missing_name_is_no_misspelling() {
    let mut scene = Scene::of_one_site();
    scene.network.world.add_alias(&Name::literal("old.site.test"), &Name::literal("www.gone.beta"));
    let explained = scene.explain("old.site.test");
    assert!(
        explained.has_note("alias-target-missing") && !explained.text.contains("spelling"),
        "{}",
        explained.text
    );
}
