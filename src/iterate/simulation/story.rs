//! Plays the stories. `stories/README.md` has their words.

use super::{
    server::Quirk,
    world::{World, host},
};
use crate::{
    dnssec::SigningKey,
    input::parse_zone_text,
    lookup::{Failure, ZoneFault},
    wire::{ChainEnd, Flags, Question, Record, RecordType, Response, Sections},
    worlds::{DAY, Signer, Signing, TTL, TypeList},
};

/// As a story writes it.
pub fn outcome(result: &Result<Response, Failure>) -> String {
    let response = match result {
        Ok(response) => response,
        Err(Failure::InZone(_, ZoneFault::TooMuchWork)) => return "TooMuchWork".into(),
        Err(Failure::InZone(zone, fault)) => return format!("{zone} {fault:?}"),
        Err(failure) => return format!("{failure:?}"),
    };
    let addresses: Vec<_> = response
        .answer
        .iter()
        .filter_map(Record::address)
        .map(|address| address.to_string())
        .collect();
    let content = match response.ending {
        ChainEnd::Data if addresses.is_empty() => "data".into(),
        ChainEnd::Data => addresses.join(" "),
        _ => response.rcode.to_string().replace("NOERROR", "NODATA"),
    };
    format!("{} {content}", if response.authentic { "secure" } else { "insecure" })
}

fn records(words: &[&str]) -> Vec<Record> {
    let text = words.join(" ").replace(',', "\n").replace("\n ", "\n");
    parse_zone_text(&text)
        .unwrap()
        .into_iter()
        .map(|record| Record { ttl: TTL, ..record })
        .collect()
}

fn signing(word: &str) -> Signing {
    match word.split_once(':').unwrap_or((word, "0")) {
        ("unsigned", _) => Signing::Unsigned,
        ("nsec", _) => Signing::Nsec,
        (kind @ ("nsec3" | "opt-out"), iterations) => {
            Signing::Nsec3 { iterations: iterations.parse().unwrap(), opts_out: kind == "opt-out" }
        }
        _ => panic!("{word} is no way to sign"),
    }
}

fn parsed<T: std::str::FromStr>(word: &str) -> T {
    word.parse().unwrap_or_else(|_| panic!("cannot read {word}"))
}

fn quirk(world: &mut World, words: &[&str]) -> Quirk {
    match *words {
        ["is-silent"] => Quirk::Silent,
        ["is-lame"] => Quirk::Lame,
        ["caches"] => Quirk::Caches,
        ["alters-addresses"] => Quirk::AltersAddresses,
        ["refers-down"] => Quirk::RefersDown,
        ["says", rcode] => Quirk::Says(parsed(rcode)),
        ["says", rcode, "for-empty-names"] => Quirk::EmptyNames(parsed(rcode)),
        ["strips", kind] => Quirk::Strips(parsed(kind)),
        ["adds", count, "bad-signatures"] => Quirk::BadSignatures(parsed(count)),
        ["adds", count, "colliding-keys"] => Quirk::CollidingKeys(parsed(count)),
        ["adds", ref added @ ..] => Quirk::Adds(records(added)),
        ["refers-to", count, "in", victim] => Quirk::RefersTo(parsed(count), parsed(victim)),
        ["answers", asked, rcode, "with-the-proofs-of", zone, "for", other] => {
            let mut genuine = world.zone_of(&parsed(zone)).answer(&parsed(other));
            genuine.authority.retain(|record| record.kind != RecordType::NS);
            Quirk::Forges(
                parsed(asked),
                Sections {
                    flags: Flags::AA,
                    rcode: parsed(rcode),
                    authority: genuine.authority,
                    ..Sections::default()
                },
            )
        }
        ["keeps-answering", asked] => {
            let asked: Question = parsed(asked);
            let reply = world.zone_of(&asked.name).answer(&asked);
            Quirk::Forges(asked, reply)
        }
        ["alters-signatures-of", asked] => {
            let asked: Question = parsed(asked);
            let mut reply = world.zone_of(&asked.name).answer(&asked);
            let signatures =
                reply.answer.iter_mut().filter(|record| record.kind == RecordType::RRSIG);
            signatures.for_each(|signature| *signature.data.last_mut().unwrap() ^= 1);
            Quirk::Forges(asked, reply)
        }
        ["answers", asked, "as", other] => {
            let (asked, other): (Question, Question) = (parsed(asked), parsed(other));
            let mut reply = world.zone_of(&other.name).answer(&other);
            reply.answer.iter_mut().for_each(|record| record.owner = asked.name.clone());
            Quirk::Forges(asked, reply)
        }
        ["answers", asked, "with", ref answer @ ..] => Quirk::Forges(
            parsed(asked),
            Sections { flags: Flags::AA, answer: records(answer), ..Sections::default() },
        ),
        _ => panic!("{words:?} is no quirk"),
    }
}

/// Returns what was expected and what was found, if the line checks something.
fn play_line(world: &mut World, line: &str) -> Option<(String, String)> {
    let (action, expected) = line.split_once(" -> ").unwrap_or((line, ""));
    let check = |found: String| Some((expected.to_owned(), found));
    match action.split_whitespace().collect::<Vec<_>>()[..] {
        ["zone", name, way, ref hosts @ ..] => world.add_zone(
            parsed(name),
            signing(way),
            &hosts.iter().map(|number| host(parsed(number))).collect::<Vec<_>>(),
        ),
        ["in", zone, "remove", owner, kind] => world
            .zone_of(&parsed(zone))
            .records
            .retain(|record| (&record.owner, record.kind) != (&parsed(owner), parsed(kind))),
        ["in", zone, "keys", ref keys @ ..] => {
            let zone = world.zone_of(&parsed(zone));
            let key = |word: &&str| SigningKey {
                flags: if word.ends_with('!') { 385 } else { 257 },
                ..SigningKey::new(&zone.name, parsed(word.trim_end_matches('!')))
            };
            zone.keys = keys.iter().map(key).collect();
        }
        ["in", zone, "valid", from, "to", until] => {
            let now = world.unix_time();
            world.zone_of(&parsed(zone)).validity =
                [from, until].map(|seconds| now.saturating_add_signed(parsed(seconds)));
        }
        ["in", zone, "proofs-are", signer] => {
            world.zone_of(&parsed(zone)).signer =
                if signer == "compact" { Signer::Compact } else { Signer::MinimalCovers }
        }
        ["in", zone, "proofs-list", list] => {
            world.zone_of(&parsed(zone)).type_list = match list {
                "no-a" => TypeList::LacksA,
                "no-soa-or-ns" => TypeList::LacksSoaAndNs,
                _ => TypeList::OnlyTxt,
            }
        }
        ["in", zone, ref added @ ..] => world.zone_of(&parsed(zone)).records.extend(records(added)),
        ["server", number, "serves", zone] => {
            world.servers.entry(host(parsed(number))).or_default().zones.push(parsed(zone))
        }
        ["clock", "is-set-during", question] => world.sets_clock = Some(parsed(question)),
        ["server", number, "is-mended"] => {
            world.servers.get_mut(&host(parsed(number)))?.quirks.clear()
        }
        ["server", number, ref words @ ..] => {
            let quirk = quirk(world, words);
            world.servers.entry(host(parsed(number))).or_default().quirks.push(quirk);
        }
        ["trust", zone] => world.trust(&parsed(zone)),
        ["distrust", zone] => world.anchors.add_negative(parsed(zone)),
        ["forward", zone] => world.anchors.add_forwarded(parsed(zone)),
        ["clock", "behind", seconds] => world.clock_behind = parsed(seconds),
        ["no-aggressive-nsec"] => world.is_aggressive = false,
        ["no-minimise"] => world.minimises = false,
        ["wait", days, "days"] => world.elapsed += DAY * parsed::<u64>(days),
        ["wait", seconds] => world.elapsed += parsed::<u64>(seconds),
        ["restart"] => world.restart(),
        ["ask", question] => {
            world.log.lock().clear();
            let deep =
                |(count, rest): (&str, &str)| format!("{}{rest}", "x.".repeat(parsed(count)));
            return check(outcome(
                &world.resolve(&parsed(&question.split_once("*x.").map_or(question.into(), deep))),
            ));
        }
        ["queries"] => return check(world.log.lock().len().to_string()),
        ["queries", "at-most", most] => {
            return Some((most.into(), world.log.lock().len().max(parsed(most)).to_string()));
        }
        ["asked", number] => {
            let log = world.log.lock();
            let asked: Vec<_> = log
                .iter()
                .filter(|(server, _)| *server == host(parsed(number)))
                .map(|(_, question)| question.to_string())
                .collect();
            return check(if asked.is_empty() { "nothing".into() } else { asked.join(" ") });
        }
        _ => panic!("cannot read {line:?}"),
    }
    None
}

pub fn set_up(lines: &str) -> World {
    let mut world = World::new();
    lines.lines().for_each(|line| assert_eq!(play_line(&mut world, line.trim()), None));
    world
}

/// Plays every story of a file, and fails with all the checks that do.
pub fn play_all(text: &str) {
    let mut wrong = Vec::new();
    for story in text.split("\n\n") {
        let (title, lines) = story.split_once('\n').unwrap();
        let mut world = World::new();
        let checks: Vec<_> = lines
            .lines()
            .filter_map(|line| Some((line, play_line(&mut world, line.trim())?)))
            .collect();
        assert!(!checks.is_empty(), "{title} checks nothing");
        let failed = checks.into_iter().filter(|(_, (expected, found))| expected != found);
        wrong.extend(
            failed.map(|(line, (_, found))| format!("{title}\n{line}\n  but found: {found}")),
        );
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
