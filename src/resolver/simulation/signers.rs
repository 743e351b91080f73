//! Signed answers on their way through the cache.

use std::time::{Duration, SystemTime};

use tokio::time::sleep;

use super::{
    building::*,
    resolver::{SimulatedResolver, simulate},
};
use crate::{
    net::sys,
    wire::{Edns, Flags, Message, Query, Record, RecordType, Sections, testing::question},
    worlds::{Client, Link, Network, Quirk, Signer, Signing, TTL, World},
};

async fn reply(
    resolver: &SimulatedResolver,
    asked: &str,
    flags: Flags,
    dnssec_ok: bool,
) -> Sections {
    let edns = Some(Edns::new(4096).with_dnssec(dnssec_ok));
    let query = Query { question: Some(question(asked)), flags: Flags::RD | flags, edns };
    let bytes = resolver.exchange(query.encode(1, None, SystemTime::UNIX_EPOCH).bytes).await;
    Sections::read(&question(asked), true, &Message::parse(&bytes).unwrap())
}

#[test]
fn an_alias_does_not_carry_its_targets_proof_to_the_next_type() {
    for (signer, owner, proofs) in [(Signer::Compact, "www", 1), (Signer::MinimalCovers, "*", 2)] {
        let mut world = World::new(sys::unix_time());
        world.add_zone_with_glue(&name("a.test"), Signing::Nsec, 1);
        world.zone_of(&name("a.test")).signer = signer;
        world.add_alias(&name(&format!("{owner}.a.test")), &name("host.a.test"));
        world.add([Record::new(name("host.a.test"), RecordType::TXT, TTL, [0])]);
        simulate(Network::new(world, link(20), 1), "", async |resolver| {
            for flags in [Flags::CD, Flags::NONE] {
                for kind in ["A", "AAAA", "HTTPS"] {
                    let reply = reply(resolver, &format!("www.a.test/{kind}"), flags, true).await;
                    let nsec =
                        reply.authority.iter().filter(|record| record.kind == RecordType::NSEC);
                    assert_eq!(nsec.count(), proofs, "{signer:?} {kind}: {reply:?}");
                }
            }
        });
    }
}

#[test]
fn a_target_whose_proof_is_botched_is_asked_for_by_itself_and_still_validated() {
    let mut world = World::new(sys::unix_time());
    let hosts = add_site_with_glue(&mut world, "a.test", Signing::Nsec, 1);
    world.add([Record::new(name("old.a.test"), RecordType::DNAME, TTL, name("z.a.test").wire())]);
    world.give_quirk(&hosts, &name("a.test"), &Quirk::BotchesTargetsProof);
    simulate(Network::new(world, link(20), 1), "", async |resolver| {
        assert!(resolver.assert_resolves("www.old.a.test/A").await.gist.is_authentic);
        assert!(
            resolver
                .network
                .log
                .lock()
                .iter()
                .any(|query| query.question == question("www.z.a.test/A"))
        );
    });
}

#[test]
fn a_denial_from_the_cache_ends_with_its_oldest_proof() {
    let mut world = World::new(sys::unix_time());
    world.add_zone_with_glue(&name("a.test"), Signing::Nsec, 1);
    world.add(
        ["c.a.test", "m.a.test"]
            .map(|owner| Record::for_address(name(owner), TTL, [203, 0, 113, 1])),
    );
    simulate(Network::new(world, link(20), 1), "", async |resolver| {
        resolver.assert_resolves("z1.a.test/A").await;
        sleep(Duration::from_secs(200)).await;
        // This renews the SOA, and the proof that there is no wildcard.
        resolver.assert_resolves("d.a.test/A").await;
        let asked = resolver.network.log.lock().len();
        let denial = reply(resolver, "z2.a.test/A", Flags::NONE, false).await;
        assert_eq!(
            (resolver.network.log.lock().len(), denial.authority[0].ttl),
            (asked, TTL - 201)
        );
    });
}

#[test]
fn a_stale_answer_has_ad_only_while_its_signature_lasts() {
    let mut world = World::new(sys::unix_time());
    add_site_with_glue(&mut world, "a.test", Signing::Nsec, 1);
    world.zone_of(&name("a.test")).validity[1] = sys::unix_time() + 1000;
    simulate(Network::new(world, link(20), 1), "", async |resolver| {
        resolver.assert_resolves("www.a.test/A").await;
        *resolver.network.link.lock() = Link { loss: 1.0, blocks_tcp: true, ..link(20) };
        for has_ad in [true, false] {
            sleep(Duration::from_secs(600)).await;
            let stale = resolver.get("www.a.test/A").await.gist;
            assert_eq!((stale.data.len(), stale.is_authentic), (1, has_ad));
        }
    });
}
