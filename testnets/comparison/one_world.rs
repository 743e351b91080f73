//! Five cold resolvers in one world.

use std::{net::Ipv4Addr, sync::Arc, time::UNIX_EPOCH};

use futures_util::future::join_all;

use super::{
    score::{Counts, RESOLVERS, Score},
    sockets::{UdpClient, serve},
};
use crate::{
    harness::{dnsfit::Resolver, files::write, software::resolvers::Recursor},
    worlds::{Client, Expectation, Network, Outcome, World, client::Gist},
};

const PEERS: [Recursor; 4] =
    [Recursor::Unbound, Recursor::Bind, Recursor::KnotResolver, Recursor::Powerdns];

/// Runs `work` while the world is served, with dnsfit at 127.0.0.1 and the peers at .2 to .5.
pub fn with_resolvers<T>(seed: u64, work: impl AsyncFnOnce(&World) -> T) -> (Arc<Network>, T) {
    let network = Arc::new(Network::generate(seed, UNIX_EPOCH.elapsed().unwrap().as_secs()));
    write("root.hints", &network.world.root_hints());
    write("root.ds", &network.world.trust_anchor());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let result = runtime.block_on(async {
        serve(&network).await;
        // The servers must answer meanwhile, since some resolvers ask the root as they start.
        let start = || {
            let peers: Vec<_> =
                (2..).zip(PEERS).map(|(number, peer)| peer.start_cold(number, "", "")).collect();
            (Resolver::recursive(""), peers)
        };
        let _running = tokio::task::spawn_blocking(start).await.unwrap();
        work(&network.world).await
    });
    (network, result)
}

/// Within a sandbox of its own.
pub fn compare(seed: u64) -> Score {
    let (network, outcomes) = with_resolvers(seed, async |world| {
        let visit = async |number| UdpClient(Ipv4Addr::new(127, 0, 0, number)).visit(world).await;
        join_all((1..=RESOLVERS.len() as u8).map(visit)).await
    });
    let world = &network.world;
    let differences = (0..outcomes[0].len()).filter_map(|index| {
        let all: Vec<_> = outcomes.iter().map(|outcomes| &outcomes[index]).collect();
        Some(format!("world {seed}: {}", difference(all[0], &all[1..], world)?))
    });
    let misses = RESOLVERS.iter().zip(&outcomes).flat_map(|(resolver, outcomes)| {
        let missed = outcomes.iter().filter(|outcome| !is_right(outcome, world));
        missed.map(move |outcome| {
            format!("{resolver}: {}: {} {}", outcome.question, outcome.gist.rcode, outcome.error)
        })
    });
    let faults = world.faults.iter().map(ToString::to_string);
    Score {
        details: [format!("{:?}", network.link.lock())]
            .into_iter()
            .chain(faults)
            .chain(misses)
            .collect(),
        worlds: 1,
        answerable: outcomes[0]
            .iter()
            .filter(|outcome| outcome.expectation == Expectation::Answer)
            .count(),
        counts: std::array::from_fn(|index| count(&outcomes[index], world)),
        differences: differences.collect(),
    }
}

/// A peer that leaves AD out has still answered.
fn is_right(outcome: &Outcome, world: &World) -> bool {
    let with_ad = Gist { is_authentic: true, ..outcome.gist.clone() };
    outcome.is_right(world) || Outcome { gist: with_ad, ..outcome.clone() }.is_right(world)
}

fn count(outcomes: &[Outcome], world: &World) -> Counts {
    let (right, other): (Vec<_>, Vec<_>) =
        outcomes.iter().partition(|outcome| is_right(outcome, world));
    let answered = || right.iter().filter(|outcome| outcome.expectation == Expectation::Answer);
    Counts {
        right_at_first: answered().filter(|outcome| !outcome.needed_reload).count(),
        right_after_reload: answered().count(),
        wrong: other.iter().filter(|outcome| outcome.gist.is_answer()).count(),
        worlds_all_right: other.is_empty().into(),
    }
}

fn difference(ours: &Outcome, peers: &[&Outcome], world: &World) -> Option<String> {
    let are_alike = |one: &Gist, other: &Gist| (one.rcode, &one.data) == (other.rcode, &other.data);
    let votes = |gist: &Gist| {
        peers.iter().filter(|peer| gist.is_answer() && are_alike(&peer.gist, gist)).count()
    };
    let is_outvoted = votes(&ours.gist) < 2 && peers.iter().any(|peer| votes(&peer.gist) >= 2);
    let brief =
        |outcome: &Outcome| format!("{} with {}", outcome.gist.rcode, outcome.gist.data.len());
    // Peers that agree may all be misled, as by a proof that omits a type.
    let is_the_zones =
        are_alike(&ours.gist, &Gist::of(&ours.question, &world.resolve(&ours.question)));
    (is_outvoted && !is_the_zones || !ours.is_right(world)).then(|| {
        let theirs: Vec<_> = peers.iter().map(|peer| brief(peer)).collect();
        format!(
            "{} ({:?}): {} ({}), but {}",
            ours.question,
            ours.expectation,
            brief(ours),
            ours.error,
            theirs.join(", ")
        )
    })
}
