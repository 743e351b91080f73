//! Which upstreams serve which zone.

use std::{
    collections::HashMap,
    sync::{Arc, atomic::AtomicUsize},
};

use super::{Settings, selection::Strategy, upstream::Upstream};
use crate::{
    input::Server,
    wire::{Name, Question, RecordType},
};

pub struct Group {
    pub upstreams: Vec<Arc<Upstream>>,
    pub strategy: Strategy,
    pub turn: AtomicUsize,
}

#[derive(Default)]
pub struct Routes {
    by_zone: HashMap<Box<[u8]>, Group>,
    /// Each upstream once, in the order of the config.
    pub upstreams: Vec<Arc<Upstream>>,
}

impl Routes {
    /// `obtain` gives the upstream for a server that is first met in the given zone.
    pub fn new(
        settings: &Settings,
        system: &[Server],
        mut obtain: impl FnMut(&Server, &Name) -> Arc<Upstream>,
    ) -> Self {
        let root = Name::root();
        let from_system = (!system.is_empty()).then_some((&root, system, settings.strategy));
        let configured =
            settings.zones.iter().map(|zone| (&zone.name, zone.servers.as_slice(), zone.strategy));
        let mut routes = Self::default();
        for (zone, servers, strategy) in from_system.into_iter().chain(configured) {
            let mut upstreams: Vec<Arc<Upstream>> = Vec::new();
            for server in servers {
                let is_it = |upstream: &&Arc<Upstream>| upstream.address == server.address;
                if upstreams.iter().find(is_it).is_none() {
                    let known = routes.upstreams.iter().find(is_it).cloned();
                    upstreams.push(known.unwrap_or_else(|| {
                        routes.upstreams.push_mut(obtain(server, zone)).clone()
                    }));
                }
            }
            routes.by_zone.insert(
                zone.wire().into(),
                Group { upstreams, strategy, turn: AtomicUsize::new(0) },
            );
        }
        routes
    }

    pub fn is_elsewhere(&self, name: &Name, group: &Group) -> bool {
        name.suffixes().find_map(|zone| self.by_zone.get(zone)).is_some_and(|other| {
            !other.upstreams.iter().map(Arc::as_ptr).eq(group.upstreams.iter().map(Arc::as_ptr))
        })
    }

    /// The group of the closest zone. A DS record lives in the zone above its name.
    pub fn group_for(&self, question: &Question) -> Option<&Group> {
        let closest = |skipped| {
            question.name.suffixes().skip(skipped).find_map(|zone| self.by_zone.get(zone))
        };
        (question.kind == RecordType::DS).then(|| closest(1)).flatten().or_else(|| closest(0))
    }
}
