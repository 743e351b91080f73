//! A thousand generated worlds. `WORLD=SEED` runs one alone, and shows its traffic.

use std::{collections::HashMap, ops::Range, time::Duration};

use super::scene::{Explained, LOCAL, REMOTE, Scene, failure};
use crate::{
    net::sys,
    wire::Question,
    worlds::{Expectation, FaultKind, Grades, Network},
};

/// At one address, for a name that has no alias. Lookups of servers' addresses come on top.
const MOST_QUERIES: usize = 12;

/// The resolver fails where BIND is known to, and where a zone's servers give no sound reply.
fn explain(
    seed: u64,
    network: Network,
    (question, expectation): &(Question, Expectation),
) -> Explained {
    let faults = network.world.faults_on_the_way(question);
    let has_unknown_servers =
        faults.iter().any(|fault| fault.kind == FaultKind::ChildsServerNamesDoNotExist);
    let (asked, fails) = (
        question.clone(),
        has_unknown_servers && seed.is_multiple_of(3) || *expectation == Expectation::Open,
    );
    let scene = Scene::new(network, if seed % 4 < 2 { LOCAL } else { REMOTE });
    scene
        .with_habit(move |query, reply| {
            Some(if fails && query.question == asked { failure() } else { reply })
        })
        .explain_question(question)
}

/// What a user would hold against it, besides a wrong word.
fn complaints(explained: &Explained, is_sound: bool) -> Vec<String> {
    let (network, mut complaints) = (&explained.scene.network, Vec::new());
    let limit = Duration::from_secs(if is_sound { 1 } else { 10 });
    if network.link.lock().round_trip <= Duration::from_millis(20) && explained.took > limit {
        complaints.push(format!("took {:?}", explained.took));
    }
    if explained.text.lines().count() > 24 || explained.text.lines().any(|line| line.len() > 80) {
        complaints.push(format!("is more than a screen:\n{}", explained.text));
    }
    let mut counts = HashMap::new();
    network
        .log
        .lock()
        .iter()
        .filter(|query| !query.question.name.to_string().starts_with("ns"))
        .for_each(|query| *counts.entry(query.address).or_insert(0) += 1);
    let is_plain = explained.json["zones"].as_array().unwrap().len() <= 3;
    if let Some(most) =
        counts.into_values().max().filter(|&most| is_sound && is_plain && most > MOST_QUERIES)
    {
        complaints.push(format!("has sent one address {most} queries"));
    }
    complaints
}

fn check(seeds: Range<u64>) {
    let only = std::env::var("WORLD").ok().map(|seed| seed.parse::<u64>().unwrap());
    let grade = |seed: u64| {
        let network = Network::generate(seed, sys::unix_time());
        let case = network.world.questions_to_explain(seed)[(seed / 10 % 2) as usize].clone();
        let explained = explain(seed, network, &case);
        let (network, label) = (&explained.scene.network, format!("world {seed}"));
        only.inspect(|_| println!("{}{}", network.describe(), explained.text));
        let mut grades = network.world.grade(&case, &explained.json, &label);
        let complaints = complaints(&explained, grades.sound > 0);
        grades
            .mistakes
            .extend(complaints.iter().map(|complaint| format!("{label}: {} {complaint}", case.0)));
        grades
    };
    let grades: Grades =
        seeds.filter(|&seed| only.is_none_or(|only| only == seed)).map(grade).sum();
    println!("{grades:#?}");
    assert!(grades.mistakes.is_empty(), "{}", grades.mistakes.join("\n"));
    assert!(grades.true_causes * 100 >= grades.failures * 95, "{}", grades.unknown.join("\n"));
}

#[test]
fn the_true_cause_is_named_and_nobody_is_blamed_wrongly_in_worlds_below_500() {
    check(0..500);
}

#[test]
fn the_true_cause_is_named_and_nobody_is_blamed_wrongly_in_worlds_from_500() {
    check(500..1000);
}
