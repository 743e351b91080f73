//! Makes a world from a seed.

mod breakage;
mod sites;
mod tamper;
mod zones;

use std::time::Duration;

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use self::zones::Generator;
use super::{
    between::{Interceptor, Ipv6, Link, Network},
    fault::{Fault, FaultKind},
    world::World,
};

/// One world in so many has no fault at all.
const SOUND_ONE_IN: u64 = 10;

impl Network {
    /// The same seed gives the same world, but for the times in its signatures.
    pub fn generate(seed: u64, unix_time: u64) -> Self {
        let (mut rng, is_sound) = (StdRng::seed_from_u64(seed), seed.is_multiple_of(SOUND_ONE_IN));
        let link = some_link(is_sound, &mut rng);
        let mut world = World::new(unix_time);
        let network_faults = [
            (link.loss > 0.0, FaultKind::PacketLoss),
            (link.ipv6 == Ipv6::Silent, FaultKind::Ipv6Silent),
            (link.drops_fragments, FaultKind::FragmentsDropped),
            (link.blocks_tcp, FaultKind::TcpBlocked),
            (link.interceptor.is_some(), FaultKind::Intercepted),
        ];
        let kinds =
            network_faults.into_iter().filter_map(|(is_there, kind)| is_there.then_some(kind));
        world.faults.extend(kinds.map(|kind| Fault { kind, zone: None, servers: Vec::new() }));
        // An interceptor here holds every zone itself, so their servers' faults would not show.
        let mut generator =
            Generator { world, rng, link, has_faults: !is_sound && link.interceptor.is_none() };
        for _ in 0..generator.rng.random_range(3..=5) {
            generator.add_site();
        }
        if generator.rng.random_ratio(1, 4) {
            generator.add_reverse_name();
        }
        if link.interceptor.is_some() {
            generator.add_some_tampering();
        }
        Self::new(generator.world, link, seed)
    }
}

fn some_link(is_sound: bool, rng: &mut StdRng) -> Link {
    let round_trip =
        Duration::from_millis(*[10, 20, 20, 40, 40, 80, 150, 250, 600].choose(rng).unwrap());
    let ipv6 = *[Ipv6::Works, Ipv6::Works, Ipv6::NoRoute].choose(rng).unwrap();
    let sound = Link { round_trip, ipv6, ..Link::default() };
    if is_sound {
        return sound;
    }
    let drops_fragments = rng.random_ratio(1, 3);
    let interceptors = [Interceptor::Refuses, Interceptor::RefersUp, Interceptor::Recurses];
    Link {
        loss: *[0.0, 0.0, 0.0, 0.01, 0.02, 0.05].choose(rng).unwrap(),
        ipv6: if rng.random_ratio(1, 8) { Ipv6::Silent } else { ipv6 },
        drops_fragments,
        blocks_tcp: !drops_fragments && rng.random_ratio(1, 8),
        interceptor: interceptors.choose(rng).copied().filter(|_| rng.random_ratio(1, 12)),
        ..sound
    }
}
