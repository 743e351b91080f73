//! Hundreds of generated worlds. `WORLD=SEED` runs one alone, and shows its traffic.

use std::ops::Range;

use super::resolver::simulate;
use crate::{
    net::sys,
    worlds::{Client, Expectation, FaultKind, Link, Network, Outcome, World},
};

/// What the extended error must say of a fault.
fn true_error(kind: FaultKind) -> &'static str {
    match kind {
        FaultKind::AllServersSilent => "no server answers",
        FaultKind::AllServersLame => "lame delegation",
        FaultKind::AllServersFail => "its servers give errors",
        FaultKind::GlueMissing => "the delegation has no glue",
        FaultKind::SignaturesExpired => "a signature has expired",
        FaultKind::DsMatchesNoKey => "no key matches",
        _ => panic!("{kind:?} is not fatal"),
    }
}

fn complaint(outcome: &Outcome, world: &World, link: &Link) -> Option<&'static str> {
    let has = |kind| world.faults.iter().any(|fault| fault.kind == kind);
    // Where some packets are lost, it is true that some servers cannot be reached.
    let is_mixed = has(FaultKind::PacketLoss) || has(FaultKind::Ipv6Silent);
    match &outcome.expectation {
        _ if !outcome.is_right(world) => Some("is wrong"),
        // Three tries may all be lost, and there may be no TCP to turn to.
        Expectation::Answer if outcome.needed_reload && !(link.blocks_tcp && link.loss > 0.0) => {
            Some("failed at first")
        }
        Expectation::Failure(kind, _)
            if !(outcome.error.contains(true_error(*kind))
                || is_mixed && outcome.error.contains("the others cannot be reached")) =>
        {
            Some("has a false error")
        }
        _ => None,
    }
}

fn check(seeds: Range<u64>) {
    let only = std::env::var("WORLD").ok().map(|seed| seed.parse::<u64>().unwrap());
    let mut complaints = Vec::new();
    for seed in seeds.filter(|&seed| only.is_none_or(|only| only == seed)) {
        simulate(Network::generate(seed, sys::unix_time()), "", async |resolver| {
            let (world, link) = (&resolver.network.world, *resolver.network.link.lock());
            let outcomes = resolver.visit(world).await;
            if only.is_some() {
                println!("{}", resolver.network.describe());
            }
            let wrong = outcomes
                .iter()
                .filter_map(|outcome| Some((outcome, complaint(outcome, world, &link)?)));
            complaints.extend(wrong.map(
                |(Outcome { question, gist, error, took, .. }, complaint)| {
                    format!(
                        "world {seed}: {question} {complaint}: {} {error} after {took:?}",
                        gist.rcode
                    )
                },
            ));
        });
    }
    assert!(complaints.is_empty(), "{}", complaints.join("\n"));
}

#[test]
fn each_name_is_answered_rightly_or_fails_for_its_true_cause_in_worlds_below_200() {
    check(0..200);
}

#[test]
fn each_name_is_answered_rightly_or_fails_for_its_true_cause_in_worlds_from_200() {
    check(200..400);
}
