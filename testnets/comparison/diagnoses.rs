//! `dnsfit explain` behind each of four resolvers, and DNSViz, in one world.

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use super::{dnsviz::DnsvizScore, one_world::with_resolvers, score::RESOLVERS, sockets::json_of};
use crate::{harness::software::hierarchy::Hierarchy, worlds::Grades};

/// The grades behind each peer, over any number of worlds.
#[derive(Default, Serialize, Deserialize)]
pub struct Diagnoses {
    pub worlds: usize,
    pub grades: [Grades; RESOLVERS.len() - 1],
    pub dnsviz: DnsvizScore,
}

impl std::iter::Sum for Diagnoses {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, one| {
            let mut more = one.grades.into_iter();
            Self {
                worlds: sum.worlds + one.worlds,
                grades: sum.grades.map(|grades| [grades].into_iter().chain(more.next()).sum()),
                dnsviz: sum.dnsviz + one.dnsviz,
            }
        })
    }
}

/// Within a sandbox of its own.
pub fn diagnose(seed: u64) -> Diagnoses {
    let (_, diagnoses) = with_resolvers(seed, async |world| {
        let cases = world.questions_to_explain(seed);
        let behind = async |(number, peer): (u8, &&str)| {
            let mut grades = Vec::new();
            for case in cases {
                let (name, kind) = (case.0.name.absolute(), case.0.kind);
                let command = format!(
                    "dnsfit explain --json {} @127.0.0.{number} {name} {kind}",
                    Hierarchy::flags()
                );
                let explanation = json_of(command).await;
                assert!(explanation.is_object(), "{name} {kind} should be explained");
                grades.push(world.grade(case, &explanation, &format!("world {seed}, {peer}")));
            }
            grades
        };
        let all = join_all((2..).zip(&RESOLVERS[1..]).map(behind)).await;
        let dnsviz = DnsvizScore::of(world, &cases[0].0, &all[0][0]).await;
        let grades: Vec<_> = all.into_iter().map(|grades| grades.into_iter().sum()).collect();
        Diagnoses { worlds: 1, grades: grades.try_into().unwrap(), dnsviz }
    });
    diagnoses
}

impl Diagnoses {
    pub fn mistakes(&self) -> impl Iterator<Item = &String> {
        self.grades.iter().flat_map(|grades| &grades.mistakes)
    }

    pub fn print(&self) {
        self.grades.iter().flat_map(|grades| &grades.unknown).for_each(|line| println!("{line}"));
        println!(
            "\n| Behind, in {} worlds | Failures | True cause | Unknown | Wrong party | Faults named | Sound names warned of |",
            self.worlds
        );
        println!("|---|---|---|---|---|---|---|");
        for (name, grades) in RESOLVERS[1..].iter().zip(&self.grades) {
            let Grades {
                failures,
                true_causes,
                unknown_causes,
                wrong_parties,
                named,
                faults,
                sound_but_warned,
                sound,
                ..
            } = grades;
            println!(
                "| {name} | {failures} | {true_causes} | {unknown_causes} | {wrong_parties} | {named} of {faults} | {sound_but_warned} of {sound} |"
            );
        }
        println!("\n{}\nMistakes: {}", self.dnsviz, self.mistakes().count());
    }
}
