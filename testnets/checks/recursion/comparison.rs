//! Generated zones, sound and broken, on real servers: dnsfit must say what Unbound says.

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::{
    checks::list::{Check, named},
    harness::{
        dig::Reply,
        dnsfit::Resolver,
        files::write,
        network::{Network, Topology},
        process::shell,
        software::{
            hierarchy::{Hierarchy, Zone},
            resolvers::Recursor,
            servers::Software,
            signing::{Algorithm, Denial, Signing},
        },
    },
};

const ZONES: usize = 14;
const LABELS: [&str; 4] = ["a", "b", "c", "*"];

pub fn all() -> Vec<Check> {
    (1..=3)
        .map(|seed| {
            named(
                module_path!(),
                &format!("answers_are_those_of_unbound::seed_{seed}"),
                move || compare(seed),
            )
        })
        .collect()
}

fn some_name(labels: &[&str], rng: &mut StdRng) -> String {
    let below: String = (0..rng.random_range(0..3))
        .map(|_| format!("{}.", LABELS[..3].choose(rng).unwrap()))
        .collect();
    format!("{}.{below}", labels.choose(rng).unwrap())
}

fn some_records(own: usize, rng: &mut StdRng) -> String {
    let (mut owners, mut text) =
        (Vec::new(), format!("www A 198.18.0.1\nold DNAME z{}.test.\n", (own + 1) % ZONES));
    for host in 0..8 {
        let owner = some_name(&LABELS, rng).trim_end_matches('.').to_owned();
        if !owners.contains(&owner) {
            // An alias leads to a later zone, so that none loops.
            text += &match rng.random_range(0..4) {
                0 if own + 1 < ZONES => format!(
                    "{owner} CNAME {}z{}.test.\n",
                    some_name(&["a", "www"], rng),
                    rng.random_range(own + 1..ZONES)
                ),
                1 => format!("{owner} MX 1 Mail.Example.Test.\n"),
                _ => format!("{owner} A 198.18.1.{host}\n"),
            };
            owners.push(owner);
        }
    }
    text
}

fn some_zone(number: usize, rng: &mut StdRng) -> Zone {
    use Algorithm::*;
    let algorithm =
        *[Rsa(1024), RsaSha1, RsaSha512, EcdsaP256, EcdsaP384, Ed25519].choose(rng).unwrap();
    let signing = Signing {
        algorithm,
        denial: *[Denial::Nsec, Denial::Nsec3, Denial::OptOut].choose(rng).unwrap(),
        ..Signing::SMALL
    };
    let zone = Zone::new(&format!("z{number}.test"), &some_records(number, rng), Some(signing));
    let valid = |validity| Some(Signing { validity, ..signing });
    // Only NSD serves a zone however it is broken.
    match number {
        0 => Zone { signing: valid([-20 * 86_400, -5 * 86_400]), ..zone },
        1 => Zone { signing: valid([5 * 86_400, 20 * 86_400]), ..zone },
        2 => Zone { tamper: |file| file.replace("198.18.0.1\n", "198.18.6.6\n"), ..zone },
        3 => Zone {
            delegate: |records| {
                records.replace(" 2 ", " 2 00")[..records.len() - 1].to_owned() + "\n"
            },
            ..zone
        },
        4 => Zone {
            signing: Some(Signing { denial: Denial::Nsec, ..signing }),
            tamper: |file| {
                file.lines()
                    .filter(|line| !line.contains("NSEC"))
                    .flat_map(|line| [line, "\n"])
                    .collect()
            },
            ..zone
        },
        5 => Zone {
            delegate: |records| {
                records
                    .lines()
                    .filter(|line| !line.contains(" DS "))
                    .flat_map(|line| [line, "\n"])
                    .collect()
            },
            ..zone
        },
        6 => Zone { signing: None, ..zone },
        _ => zone.at(
            [Software::Nsd, Software::BindDefault, Software::Knot][number % 3],
            20 + number as u8,
        ),
    }
}

fn compare(seed: u64) {
    let (_network, mut rng) = (Network::build(Topology::default()), StdRng::seed_from_u64(seed));
    let _tree = Hierarchy::below_test((0..ZONES).map(|number| some_zone(number, &mut rng)));
    // When it minimises, Unbound 1.17 takes a dangling alias above a name for that name's answer.
    let _resolvers =
        (Recursor::Unbound.start_here(2, "", " qname-minimisation: no\n"), Resolver::recursive(""));
    let question = |number| {
        let name = match rng.random_range(0..8) {
            0 => String::new(),
            1 => "www.".into(),
            2 => some_name(&["a", "www"], &mut rng) + "old.",
            _ => some_name(&["a", "b", "c", "d"], &mut rng),
        };
        format!(
            "{name}z{}.test {}",
            number % ZONES,
            ["A", "A", "MX", "DS"].choose(&mut rng).unwrap()
        )
    };
    let questions: Vec<_> = (0..25 * ZONES).map(question).collect();
    let file = write("questions", &questions.join("\n"));
    let [ours, theirs] = [1, 2].map(|host| {
        let text =
            shell(&format!("sed 's/^/@127.0.0.{host} +tries=1 +time=8 /' {file} | dig -f -"));
        text.split("; <<>> DiG")
            .skip(1)
            .map(|text| Reply { text: text.into() }.gist())
            .collect::<Vec<_>>()
    });
    assert_eq!([ours.len(), theirs.len()], [questions.len(); 2]);
    let differences: Vec<_> = questions
        .iter()
        .zip(ours.iter().zip(&theirs))
        .filter(|(_, (ours, theirs))| ours != theirs)
        .collect();
    assert!(differences.is_empty(), "{differences:#?}");
    for kind in ["SERVFAIL", "NXDOMAIN ad", "NOERROR ad 198", "NOERROR 198"] {
        assert!(ours.iter().any(|gist| gist.starts_with(kind)), "no answer was {kind}");
    }
}
