//! Cold lookups of names that are shaped like popular ones, beside Unbound and BIND.

use std::{
    collections::HashSet,
    net::Ipv4Addr,
    sync::Arc,
    time::{Duration, UNIX_EPOCH},
};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde::{Deserialize, Serialize};

use super::sockets::{UdpClient, serve};
use crate::{
    harness::{dnsfit::Resolver, files::write, software::resolvers::Recursor},
    wire::{Name, Question, Record, RecordType},
    worlds::{Client, Expectation, Host, Link, Network, Signing, TTL, World},
};

pub const ROUND_TRIP: Duration = Duration::from_millis(40);
const TOP_LEVEL_DOMAINS: [&str; 3] = ["test", "alpha", "beta"];

/// What one cold lookup has cost.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Cost {
    /// `f64::MAX` if no address came.
    pub millis: f64,
    pub queries: f64,
}

/// The cold lookups of one name.
#[derive(Deserialize, Serialize)]
pub struct ColdLookups {
    pub zones: usize,
    pub least_round_trips: usize,
    /// Of dnsfit, Unbound and BIND.
    pub costs: [Cost; 3],
}

/// A name on the way, and the servers of its zone.
struct Step {
    name: Name,
    hosts: Vec<Host>,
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
fn world(seed: u64) -> (World, Vec<Step>) {
    let (mut world, random) =
        (World::new(UNIX_EPOCH.elapsed().unwrap().as_secs()), &mut StdRng::seed_from_u64(seed));
    let (mut providers, mut steps) = (Vec::<Vec<Host>>::new(), Vec::new());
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
        let labels = if random.random_bool(0.3) { "e1.edge" } else { "www" };
        steps.push(Step { name: name(&format!("{labels}.{zone}")), hosts });
    }
    steps.array_windows().for_each(|[alias, target]| world.add_alias(&alias.name, &target.name));
    world.add([Record::for_address(steps.last().unwrap().name.clone(), TTL, [203, 0, 113, 1])]);
    (world, steps)
}

/// For a resolver that neither primes nor minimises, and asks all that it can at once. Each reply
/// that is counted names what the next query is about, or where it must go.
fn least_round_trips(steps: &[Step]) -> usize {
    let mut known = HashSet::new();
    // The referrals to a name's top-level domain and to its own, and then the answer.
    let way_to = |name: &Name| [name.ancestor(1), name.ancestor(2), name.clone()];
    let mut round_trips = 0;
    for Step { name, hosts } in steps {
        round_trips += way_to(name).into_iter().filter(|step| known.insert(step.clone())).count();
        let ways: Vec<_> = hosts.iter().map(|(host, _)| way_to(host)).collect();
        let left = ways.iter().map(|way| way.iter().filter(|&step| !known.contains(step)).count());
        round_trips += left.min().unwrap();
        known.extend(ways.into_iter().flatten());
    }
    round_trips
}

/// Call it within a sandbox of its own. dnsfit's queries are shown on stderr.
pub fn cold_lookups(seed: u64) -> ColdLookups {
    let (world, steps) = world(seed);
    let question = Question::new(steps[0].name.clone(), RecordType::A);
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
                f64::MAX
            } else {
                outcome.took.as_secs_f64() * 1000.0
            };
            if peer.is_none() {
                eprint!("{}", network.describe());
            }
            costs.push(Cost { millis, queries: network.log.lock().len() as f64 });
        }
        costs
    });
    let costs = [0, 1, 2].map(|index| costs[index]);
    ColdLookups { zones: steps.len(), least_round_trips: least_round_trips(&steps), costs }
}
