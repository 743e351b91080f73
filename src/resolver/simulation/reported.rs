//! Situations that are known from reports against resolvers.

use std::{net::IpAddr, time::Duration};

use futures_util::{
    FutureExt,
    future::{join, join_all},
};
use tokio::time::sleep;

use super::{
    building::*,
    resolver::{simulate, simulate_with_hints},
};
use crate::{
    dnssec::SigningKey,
    net::sys,
    wire::{Name, Rcode, Record, RecordType},
    worlds::{Interceptor, Link, Network, Quirk, Reaction, Signing, TTL, World},
};

#[test]
fn silence_on_one_name_costs_the_servers_other_names_and_zones_nothing() {
    let mut world = World::new(sys::unix_time());
    let hosts = add_site_with_glue(&mut world, "a.test", Signing::Unsigned, 1);
    add_site(&mut world, "b.test", Signing::Unsigned, &hosts);
    world.give_quirk(&hosts, &name("a.test"), &Quirk::ToName(name("bad.a.test"), Reaction::Drops));
    simulate(Network::new(world, link(20), 1), "", async |resolver| {
        for round in 0..5 {
            let dropped = join_all(
                ["A", "AAAA", "HTTPS"]
                    .map(async |kind| resolver.get(&format!("bad.a.test/{kind}")).await),
            );
            assert!(
                dropped.await.iter().all(|outcome| outcome.error.ends_with("no server answers"))
            );
            assert!(status(resolver).servers.is_empty());
            let good = (0..10).map(async |number| {
                resolver
                    .assert_resolves(&format!(
                        "h{round}-{number}.{}.test/A",
                        ["a", "b"][number % 2]
                    ))
                    .await
                    .took
            });
            assert!(join_all(good).await.into_iter().all(|took| took.as_millis() < 100));
            sleep(Duration::from_secs(1)).await;
        }
    });
}

#[test]
fn servers_that_all_drop_one_type_stay_ahead_of_dead_ones() {
    let mut world = World::new(sys::unix_time());
    let hosts = add_site_with_glue(&mut world, "a.test", Signing::Unsigned, 6);
    world.give_quirk(&hosts[..1], &name("a.test"), &Quirk::ToOtherTypes(Reaction::Drops));
    world.give_quirk(&hosts[1..], &Name::root(), &SILENT);
    simulate(Network::new(world, link(100), 1), "", async |resolver| {
        resolver.assert_resolves("www.a.test/A").await;
        for number in 0..5 {
            assert!(!resolver.get(&format!("h{number}.a.test/HTTPS")).await.gist.is_answer());
        }
        assert!(resolver.assert_resolves("other.a.test/A").await.took.as_millis() < 150);
    });
}

#[test]
fn a_missing_name_is_denied_for_a_type_that_its_servers_drop_or_reject() {
    for reaction in [Reaction::Drops, Reaction::Says(Rcode::NOTIMP)] {
        let mut world = World::new(sys::unix_time());
        let hosts = world.add_zone_with_glue(&name("a.test"), Signing::Unsigned, 2);
        world.add([Record::for_address(name("www.a.test"), TTL, [203, 0, 113, 1])]);
        world.give_quirk(&hosts, &name("a.test"), &Quirk::ToOtherTypes(reaction));
        simulate(Network::new(world, link(20), 1), "", async |resolver| {
            resolver.assert_resolves("missing.a.test/HTTPS").await;
            assert!(!resolver.get("www.a.test/HTTPS").await.gist.is_answer());
        });
    }
}

#[test]
fn a_flood_at_a_silent_server_fails_no_other_lookup_and_sends_few_queries() {
    const FLOOD: usize = 10_000;
    let mut world = chain(42);
    let hosts = add_site_with_glue(&mut world, "dead.test", Signing::Unsigned, 1);
    world.give_quirk(&hosts, &name("dead.test"), &SILENT);
    let silent = addresses(&mut world, &hosts);
    simulate(Network::new(world, link(160), 1), "", async |resolver| {
        let flood = async {
            for number in 0..FLOOD {
                resolver.get(&format!("h{number}.dead.test/A")).now_or_never();
                if number % 2 == 0 {
                    sleep(Duration::from_millis(1)).await;
                }
            }
        };
        let ordinary = (0..43).map(async |number| {
            sleep(Duration::from_millis(100) * number).await;
            resolver.assert_resolves(&format!("other.z{number}.test/A")).await
        });
        join(flood, join_all(ordinary)).await;
        sleep(Duration::from_secs(15)).await;
        assert!(resolver.queries_to(&silent) < FLOOD / 10, "{}", resolver.queries_to(&silent));
    });
}

#[test]
fn a_flood_of_questions_that_a_server_drops_leaves_it_its_others() {
    for flood in ["hN.a.test/HTTPS", "hN.bad.a.test/A"] {
        let mut world = World::new(sys::unix_time());
        let hosts = add_site_with_glue(&mut world, "a.test", Signing::Unsigned, 1);
        for quirk in [
            Quirk::ToOtherTypes(Reaction::Drops),
            Quirk::ToName(name("bad.a.test"), Reaction::Drops),
        ] {
            world.give_quirk(&hosts, &name("a.test"), &quirk);
        }
        simulate(Network::new(world, link(20), 1), "", async |resolver| {
            for number in 0..2500 {
                resolver.get(&flood.replace('N', &number.to_string())).now_or_never();
                sleep(Duration::from_millis(2)).await;
            }
            assert!(resolver.assert_resolves("www.a.test/A").await.took.as_millis() < 100);
        });
    }
}

#[test]
fn a_flood_over_many_zones_sends_their_one_silent_server_few_queries() {
    const FLOOD: usize = 3000;
    let mut world = World::new(sys::unix_time());
    add_site_with_glue(&mut world, "a.beta", Signing::Unsigned, 1);
    let victim = world.new_hosts(&name("a.beta"), 1);
    world.publish(&victim);
    world.give_quirk(&victim, &Name::root(), &SILENT);
    let zone = |number| name(&format!("z{number}.a.beta"));
    world.add(
        (0..FLOOD / 10)
            .map(|number| Record::new(zone(number), RecordType::NS, TTL, victim[0].0.wire())),
    );
    let silent = addresses(&mut world, &victim);
    simulate(Network::new(world, link(20), 1), "", async |resolver| {
        for number in 0..FLOOD {
            resolver.get(&format!("h{number}.{}/A", zone(number / 10))).now_or_never();
            sleep(Duration::from_millis(1)).await;
        }
        sleep(Duration::from_secs(15)).await;
        assert!(resolver.queries_to(&silent) < FLOOD / 2, "{}", resolver.queries_to(&silent));
    });
}

#[test]
fn a_synthetic_addresss_name_is_found_over_a_slow_link() {
    let mut world = chain(3);
    world.add_zone_with_glue(&name("8.in-addr.arpa"), Signing::Nsec, 1);
    world.add_alias(&name("1.2.3.8.in-addr.arpa"), &name("www.z0.test"));
    simulate(
        Network::new(world, link(600), 1),
        "[dns64]\nprefix = '64:ff9b::/96'",
        async |resolver| {
            let reverse = Name::reverse("64:ff9b::8.3.2.1".parse::<IpAddr>().unwrap());
            let outcome = resolver.get(&format!("{reverse}/PTR")).await;
            assert!(outcome.gist.is_answer() && outcome.took.as_secs() > 4, "{outcome:?}");
        },
    );
}

#[test]
fn a_lookup_that_gets_further_goes_on_unless_there_is_a_deadline_and_retries_join_it() {
    for (aliases, round_trip) in [(3, 250), (3, 600), (9, 600)] {
        simulate(Network::new(chain(aliases), link(round_trip), 1), "", async |resolver| {
            assert!(resolver.assert_resolves("www.z0.test/A").await.took.as_secs() >= 4);
            let last = format!("www.z{aliases}.test/A").parse().unwrap();
            assert_eq!(
                resolver.network.log.lock().iter().filter(|query| query.question == last).count(),
                1
            );
        });
    }
    simulate(Network::new(chain(3), link(600), 1), "deadline = '4s'", async |resolver| {
        let outcome = resolver.get("www.z0.test/A").await;
        assert_eq!(outcome.took.as_secs(), 4);
        assert!(outcome.error.ends_with("the lookup ran out of time here"), "{outcome:?}");
    });
}

#[test]
fn a_dead_zone_fails_before_a_stub_gives_up_and_its_silence_is_named() {
    for servers in [1, 4, 13] {
        let mut world = World::new(sys::unix_time());
        let domains = ["op.test", "op.alpha", "op.beta"].map(name);
        let operator: Vec<_> =
            domains.iter().flat_map(|domain| world.new_hosts(domain, servers.min(4))).collect();
        domains.iter().for_each(|domain| world.add_zone(domain, Signing::Unsigned, &operator));
        add_site(&mut world, "customer.test", Signing::Nsec, &operator);
        let deep = world.new_hosts(&name("in.dead.test"), 4);
        add_site(&mut world, "deep.test", Signing::Nsec, &deep);
        let own = add_site_with_glue(&mut world, "dead.test", Signing::Nsec, servers);
        world.give_quirk(&[own, operator].concat(), &Name::root(), &SILENT);
        simulate(Network::new(world, link(20), 1), "", async |resolver| {
            for question in
                ["www.dead.test/A", "a.b.c.dead.test/A", "www.customer.test/A", "a.b.deep.test/A"]
            {
                let outcome = resolver.get(question).await;
                assert!(
                    outcome.took.as_secs() < 5 && outcome.error.ends_with("no server answers"),
                    "{outcome:?}"
                );
            }
        });
    }
}

#[test]
fn server_names_in_a_refusing_domain_fail_no_cold_start_and_are_not_tried_for_each_name() {
    for seed in 0..40 {
        let mut world = World::new(sys::unix_time());
        let refusing = world.add_zone_with_glue(&name("gone.test"), Signing::Unsigned, 8);
        world.give_quirk(&refusing, &Name::root(), &REFUSING);
        let hosts =
            [world.new_hosts(&name("gone.test"), 4), add_provider(&mut world, "good.test", 2)]
                .concat();
        add_site(&mut world, "a.test", Signing::Unsigned, &hosts);
        let lame = addresses(&mut world, &refusing);
        simulate(Network::new(world, link(20), seed), "", async |resolver| {
            resolver.assert_resolves("www.a.test/A").await;
            assert!(resolver.get("www.gone.test/A").await.error.contains("lame delegation"));
            let before = resolver.queries_to(&lame);
            for number in 0..20 {
                resolver.assert_resolves(&format!("h{number}.a.test/A")).await;
                assert!(
                    resolver
                        .get(&format!("h{number}.gone.test/A"))
                        .await
                        .error
                        .contains("lame delegation")
                );
            }
            assert!(resolver.queries_to(&lame) - before < 10);
        });
    }
}

#[test]
fn a_server_that_refuses_some_names_still_serves_the_others() {
    let mut world = World::new(sys::unix_time());
    let hosts = add_site_with_glue(&mut world, "a.test", Signing::Unsigned, 1);
    world.give_quirk(
        &hosts,
        &name("a.test"),
        &Quirk::ToName(name("no.a.test"), Reaction::Says(Rcode::REFUSED)),
    );
    simulate(Network::new(world, link(20), 1), "", async |resolver| {
        for round in 0..3 {
            assert!(!resolver.get(&format!("h{round}.no.a.test/A")).await.gist.is_answer());
            join_all((0..20).map(async |number| {
                resolver.assert_resolves(&format!("h{round}-{number}.a.test/A")).await
            }))
            .await;
        }
    });
}

#[test]
fn a_zone_whose_only_server_is_a_resolver_is_asked_to_recurse() {
    let mut world = World::new(sys::unix_time());
    let hosts = add_site_with_glue(&mut world, "a.test", Signing::Nsec, 1);
    world.give_quirk(&hosts, &name("a.test"), &Quirk::Recurses);
    simulate(Network::new(world, link(20), 1), "", async |resolver| {
        resolver.assert_resolves("www.a.test/A").await;
        assert!(!status(resolver).recursion.unwrap().intercepted);
    });
}

#[test]
fn a_truncated_key_set_costs_its_server_two_queries() {
    let mut world = World::new(sys::unix_time());
    let hosts = add_site_with_glue(&mut world, "a.test", Signing::Nsec, 1);
    world.zone_of(&name("a.test")).keys =
        (0..40).map(|number| SigningKey::new(&name("a.test"), number)).collect();
    let server = addresses(&mut world, &hosts);
    simulate(Network::new(world, link(20), 1), "", async |resolver| {
        resolver.assert_resolves("www.a.test/A").await;
        sleep(Duration::from_secs(60)).await;
        let log = resolver.network.log.lock();
        let asked = log.iter().filter(|query| server.contains(&query.address));
        let kinds: Vec<_> = asked.map(|query| query.question.kind).collect();
        assert_eq!(kinds, [RecordType::A, RecordType::DNSKEY, RecordType::DNSKEY]);
    });
}

#[test]
fn interception_is_lived_with_and_shown_for_as_long_as_it_lasts() {
    for interceptor in [Interceptor::Refuses, Interceptor::RefersUp, Interceptor::Recurses] {
        let mut world = chain(1);
        add_site_with_glue(&mut world, "bogus.test", Signing::Nsec, 1);
        world.zone_of(&name("bogus.test")).keys = vec![SigningKey::new(&name("bogus.test"), 1)];
        simulate(Network::new(world, link(20), 1), "", async |resolver| {
            for (round, interceptor) in
                [Some(interceptor), None, Some(interceptor), None].into_iter().enumerate()
            {
                resolver.network.link.lock().interceptor = interceptor;
                let lookups = (0..10).map(async |number| {
                    resolver.assert_resolves(&format!("h{round}-{number}.z1.test/A")).await
                });
                assert!(
                    join_all(lookups)
                        .await
                        .iter()
                        .all(|outcome| outcome.gist.is_authentic && outcome.took.as_secs() == 0)
                );
                assert!(
                    resolver
                        .get(&format!("h{round}.bogus.test/A"))
                        .await
                        .error
                        .contains("no key matches")
                );
                assert_eq!(
                    status(resolver).to_text().contains("DNS is intercepted"),
                    interceptor.is_some()
                );
            }
        });
    }
}

#[test]
fn an_outage_does_not_end_the_belief_in_interception() {
    let intercepted = Link { interceptor: Some(Interceptor::Refuses), ..link(20) };
    simulate(Network::new(chain(0), intercepted, 1), "", async |resolver| {
        resolver.assert_resolves("one.z0.test/A").await;
        *resolver.network.link.lock() = Link { loss: 1.0, blocks_tcp: true, ..intercepted };
        assert!(resolver.get("two.z0.test/A").await.error.contains("intercepted"));
        sleep(Duration::from_secs(9)).await;
        *resolver.network.link.lock() = intercepted;
        resolver.assert_resolves("three.z0.test/A").await;
    });
}

#[test]
fn after_an_outage_the_next_try_is_answered() {
    simulate(Network::new(chain(0), link(20), 1), "", async |resolver| {
        *resolver.network.link.lock() = Link { loss: 1.0, blocks_tcp: true, ..link(20) };
        assert_eq!(resolver.get("www.z0.test/A").await.error, "zone .: no server answers");
        *resolver.network.link.lock() = link(20);
        sleep(Duration::from_secs(1)).await;
        assert!(resolver.assert_resolves("www.z0.test/A").await.took.as_secs() == 0);
    });
}

#[test]
fn a_server_that_serves_its_own_domain_is_asked_as_soon_as_its_glue_comes() {
    let mut world = World::new(sys::unix_time());
    let hosts = world.add_zone_with_glue(&name("provider.alpha"), Signing::Unsigned, 4);
    add_site(&mut world, "site.beta", Signing::Unsigned, &hosts);
    let known = ["warm.alpha", "warm.beta"];
    for zone in known {
        add_site_with_glue(&mut world, zone, Signing::Unsigned, 1);
    }
    simulate(Network::new(world, link(100), 1), "", async |resolver| {
        for zone in known {
            resolver.assert_resolves(&format!("www.{zone}/A")).await;
        }
        assert_eq!(resolver.assert_resolves("www.site.beta/A").await.took.as_millis() / 100, 3);
    });
}

#[test]
fn priming_costs_the_first_lookup_no_round_trip() {
    let mut world = World::new(sys::unix_time());
    add_site_with_glue(&mut world, "site.alpha", Signing::Unsigned, 1);
    simulate(Network::new(world, link(100), 1), "", async |resolver| {
        assert_eq!(resolver.assert_resolves("www.site.alpha/A").await.took.as_millis() / 100, 3);
    });
}

#[test]
fn a_former_root_server_is_believed_only_about_the_present_ones() {
    let mut world = World::new(sys::unix_time());
    add_site_with_glue(&mut world, "site.alpha", Signing::Unsigned, 1);
    let former = world.new_hosts(&name("former.test"), 1);
    world.server(former[0].1).zones.push(Name::root());
    let denies = Quirk::ToName(name("alpha"), Reaction::Says(Rcode::NXDOMAIN));
    world.give_quirk(&former, &Name::root(), &denies);
    let hints = format!(". NS old.\nold. A {}", addresses(&mut world, &former)[0]);
    simulate_with_hints(
        hints,
        Network::new(world, link(20), 1),
        "validate = false",
        async |resolver| {
            resolver.assert_resolves("www.site.alpha/A").await;
        },
    );
}

#[test]
fn a_root_that_drops_the_priming_query_holds_up_no_lookup() {
    let mut world = World::new(sys::unix_time());
    add_site_with_glue(&mut world, "site.alpha", Signing::Unsigned, 1);
    let roots = world.servers.iter_mut().filter(|server| server.zones.contains(&Name::root()));
    roots.for_each(|root| root.quirks.push((Name::root(), Quirk::ToOtherTypes(Reaction::Drops))));
    simulate(Network::new(world, link(20), 1), "validate = false", async |resolver| {
        assert_eq!(resolver.assert_resolves("www.site.alpha/A").await.took.as_secs(), 0);
    });
}
