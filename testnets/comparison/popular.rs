//! Cold lookups of names that are shaped like popular ones, beside Unbound and BIND.

use std::{
    net::Ipv4Addr,
    sync::Arc,
    time::{Duration, UNIX_EPOCH},
};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::sockets::{UdpClient, serve};
use crate::{
    harness::{dnsfit::Resolver, files::write, software::resolvers::Recursor},
    wire::{Name, Question, Record, RecordType},
    worlds::{Client, Expectation, Host, Link, Network, Signing, TTL, World},
};

pub const ROUND_TRIP: Duration = Duration::from_millis(40);
const TOP_LEVEL_DOMAINS: [&str; 3] = ["test", "alpha", "beta"];

/// What one cold lookup has cost.
#[derive(Clone, Copy)]
pub struct Cost {
    pub millis: f64,
    pub queries: f64,
}

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

/// Four to thirteen servers, with names in one domain or spread over several.
fn provider(world: &mut World, number: usize, random: &mut StdRng) -> Vec<Host> {
    let domains = if random.random_bool(0.5) { 1 } else { TOP_LEVEL_DOMAINS.len() };
    let (count, first) =
        (random.random_range(4..=13usize), random.random_range(0..TOP_LEVEL_DOMAINS.len()));
    let mut hosts = Vec::new();
    for index in 0..domains {
        let domain = name(&format!(
            "dns{number}.{}",
            TOP_LEVEL_DOMAINS[(first + index) % TOP_LEVEL_DOMAINS.len()]
        ));
        world.add_zone_with_glue(&domain, Signing::Unsigned, 2);
        let pool = if random.random_bool(0.3) { domain.child("pool").unwrap() } else { domain };
        hosts.extend(world.new_hosts(&pool, (count + index) / domains));
    }
    world.publish(&hosts);
    hosts
}

/// Three to nine aliases across zones that have no glue. Some zones share a provider.
fn world(seed: u64) -> (World, Question) {
    let (mut world, random) =
        (World::new(UNIX_EPOCH.elapsed().unwrap().as_secs()), &mut StdRng::seed_from_u64(seed));
    let (mut providers, mut names) = (Vec::<Vec<Host>>::new(), Vec::new());
    for number in 0..=3 + seed as usize % 7 {
        let shared = providers.choose(random).filter(|_| random.random_bool(0.3)).cloned();
        let hosts = shared
            .unwrap_or_else(|| providers.push_mut(provider(&mut world, number, random)).clone());
        let zone = format!("site{number}.{}", TOP_LEVEL_DOMAINS.choose(random).unwrap());
        world.add_zone(
            &name(&zone),
            if random.random_bool(0.3) { Signing::Nsec } else { Signing::Unsigned },
            &hosts,
        );
        names.push(name(&format!(
            "{}.{zone}",
            if random.random_bool(0.3) { "e1.edge" } else { "www" }
        )));
    }
    names.array_windows().for_each(|[alias, target]| world.add_alias(alias, target));
    world.add([Record::for_address(names.last().unwrap().clone(), TTL, [203, 0, 113, 1])]);
    (world, Question::new(names.swap_remove(0), RecordType::A))
}

/// For dnsfit, Unbound and BIND in turn, within a sandbox of its own. The first figure is the number of zones.
pub fn cold_lookups(seed: u64) -> (usize, [Cost; 3]) {
    let (world, question) = world(seed);
    write("root.hints", &world.root_hints());
    write("root.ds", &world.trust_anchor());
    let network =
        Arc::new(Network::new(world, Link { round_trip: ROUND_TRIP, ..Link::default() }, seed));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let costs = runtime.block_on(async {
        serve(&network).await;
        let mut costs = Vec::new();
        for (number, peer) in [(1, None), (2, Some(Recursor::Unbound)), (3, Some(Recursor::Bind))] {
            let start = move || {
                peer.map_or_else(
                    || Resolver::recursive("").daemon,
                    |peer| peer.start_cold(number, "", ""),
                )
            };
            let _running = tokio::task::spawn_blocking(start).await.unwrap();
            network.log.lock().clear();
            let outcome = UdpClient(Ipv4Addr::new(127, 0, 0, number))
                .ask(&question, &Expectation::Open)
                .await;
            let millis = if outcome.gist.data.is_empty() {
                f64::INFINITY
            } else {
                outcome.took.as_secs_f64() * 1000.0
            };
            costs.push(Cost { millis, queries: network.log.lock().len() as f64 });
        }
        costs
    });
    (4 + seed as usize % 7, [0, 1, 2].map(|index| costs[index]))
}
