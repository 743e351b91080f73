use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::{
    server::Quirk,
    story::{outcome, play_all, set_up},
    world::host,
};
use crate::wire::{Flags, Name, Question, Rcode, RecordType, Sections};

#[test]
fn iteration() {
    play_all(include_str!("stories/iteration.txt"));
}

#[test]
fn validation() {
    play_all(include_str!("stories/validation.txt"));
}

#[test]
fn forgery() {
    play_all(include_str!("stories/forgery.txt"));
}

#[test]
fn signers() {
    play_all(include_str!("stories/signers.txt"));
}

#[test]
fn clock() {
    play_all(include_str!("stories/clock.txt"));
}

#[test]
fn private_zones() {
    play_all(include_str!("stories/private.txt"));
}

#[test]
fn limits() {
    play_all(include_str!("stories/limits.txt"));
}

#[test]
fn rollover() {
    play_all(include_str!("stories/rollover.txt"));
}

/// Someone on the path replays genuine records, of any zone, in any mixture and under any code.
#[test]
fn no_mixture_of_genuine_records_changes_a_secure_answer() {
    const NAMES: [&str; 12] = [
        "a.test",
        "www.a.test",
        "no.a.test",
        "w.a.test",
        "x.w.a.test",
        "own.w.a.test",
        "y.own.w.a.test",
        "s.a.test",
        "www.s.a.test",
        "no.s.a.test",
        "alias.a.test",
        "www.d.a.test",
    ];
    let (mut rng, mut accepted) = (StdRng::seed_from_u64(4035), 0);
    let signers = [
        "",
        "in a.test proofs-are compact\n",
        "in a.test proofs-are minimal\n",
        "in a.test proofs-list no-soa-or-ns\n",
    ];
    for (signing, signer) in
        ["nsec", "nsec3"].into_iter().flat_map(|signing| signers.map(|signer| (signing, signer)))
    {
        let mut world = set_up(&format!(
            "zone a.test {signing} 3\n{signer}zone s.a.test {signing} 4\nzone u.a.test unsigned 5\nin s.a.test www.s.a.test A 10.0.0.4\n\
             in a.test www.a.test A 10.0.0.1, *.w.a.test A 10.0.0.2, own.w.a.test A 10.0.0.3, alias.a.test CNAME www.s.a.test, d.a.test DNAME s.a.test"
        ));
        let kinds = [RecordType::A, RecordType::AAAA, RecordType::DS];
        let questions: Vec<_> = NAMES
            .iter()
            .chain(&["u.a.test"])
            .flat_map(|name| kinds.map(|kind| Question::new(Name::literal(name), kind)))
            .collect();
        let genuine: Vec<Sections> = world
            .zones
            .iter()
            .flat_map(|zone| {
                questions
                    .iter()
                    .filter(|question| question.name.is_within(&zone.name))
                    .map(|question| zone.answer(question))
            })
            .collect();
        for question in &questions[..NAMES.len() * kinds.len()] {
            world.servers.values_mut().for_each(|server| server.quirks.clear());
            let truth = outcome(&world.resolve(question));
            assert!(truth.starts_with("secure"), "{question}: {truth}");
            for _ in 0..20 {
                let rcode =
                    *[Rcode::NOERROR, Rcode::NXDOMAIN, Rcode::YXDOMAIN].choose(&mut rng).unwrap();
                let mut forged = Sections { flags: Flags::AA, rcode, ..Sections::default() };
                for reply in genuine.sample(&mut rng, 3) {
                    forged.answer.extend(reply.answer.iter().cloned());
                    forged.authority.extend(
                        reply
                            .authority
                            .iter()
                            .filter(|record| record.kind != RecordType::NS)
                            .cloned(),
                    );
                }
                if rng.random() {
                    forged
                        .answer
                        .iter_mut()
                        .for_each(|record| record.owner = question.name.clone());
                }
                forged.authority.retain(|_| rng.random_ratio(9, 10));
                for number in 2..=4 {
                    world.servers.get_mut(&host(number)).unwrap().quirks =
                        vec![Quirk::Forges(question.clone(), forged.clone())];
                }
                world.elapsed += 1000;
                let result = world.resolve(question);
                assert!(
                    result.is_err() || outcome(&result) == truth,
                    "{question}: {} from {forged:?}",
                    outcome(&result)
                );
                accepted += usize::from(result.is_ok());
            }
        }
    }
    assert!(accepted > 20, "some mixtures are sound, and those should pass: {accepted}");
}
