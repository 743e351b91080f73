//! What is remembered of zone cuts, and of the servers' addresses.

use std::{
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::{
    delegation::{Delegation, MAX_TTL},
    lame::LameServers,
};
use crate::{
    lookup::{Expiring, NameCache},
    wire::{Name, RecordType, Response},
};

const CUTS_BYTES: usize = 8 << 20;
const HOSTS_BYTES: usize = 1 << 20;
const LAME_BYTES: usize = 3 << 20;
/// What a zone's servers have said is forgotten after this.
const LAME_TIME: Duration = Duration::from_secs(600);
/// With a dozen servers. Most zones have two that are ever asked.
const LAME_BYTES_OF_A_ZONE: usize = 768;

/// A delegation, and when it came and goes.
#[derive(Clone)]
pub struct KnownZone {
    pub delegation: Arc<Delegation>,
    received: Instant,
    expires: Instant,
}

impl KnownZone {
    /// It lasts no longer than its parent's, or a revoked zone could live on in its subzones.
    pub fn new(delegation: Delegation, parent: Option<&Self>, now: Instant) -> Self {
        let expires = now + Duration::from_secs(delegation.ttl.max(1).into());
        let parent = parent.filter(|parent| !parent.delegation.zone.is_root());
        let expires = parent.map_or(expires, |parent| parent.expires.min(expires));
        Self { delegation: Arc::new(delegation), received: now, expires }
    }

    /// `None` if the referral said nothing of DS, or that has expired.
    pub fn ds_response(&self, now: Instant) -> Option<Response> {
        let age = u32::try_from(now.saturating_duration_since(self.received).as_secs()).ok()?;
        let mut response = self.delegation.ds_response();
        for record in response.answer.iter_mut().chain(&mut response.proof) {
            record.ttl = record.ttl.checked_sub(age)?;
        }
        response.lowest_ttl().map(|_| response)
    }
}

/// The iterator's memory.
pub struct InfrastructureCache {
    /// `None` for a name that is known to be no zone cut.
    cuts: NameCache<Option<KnownZone>>,
    /// For A and AAAA.
    hosts: [NameCache<Arc<[IpAddr]>>; 2],
    lame: NameCache<Arc<Mutex<LameServers>>>,
}

impl InfrastructureCache {
    pub fn new() -> Self {
        Self {
            cuts: NameCache::new(CUTS_BYTES),
            hosts: [(); 2].map(|()| NameCache::new(HOSTS_BYTES)),
            lame: NameCache::new(LAME_BYTES),
        }
    }

    pub fn zone(&self, name: &Name, now: Instant) -> Option<KnownZone> {
        self.cuts.get(name.wire(), now)?.value
    }

    /// The closest zone of `name`, and how many of its labels are known to hold no further cut.
    pub fn closest(&self, name: &Name, now: Instant) -> Option<(KnownZone, usize)> {
        let mut known = None;
        for (suffix, labels) in name.suffixes().zip((0..=name.label_count()).rev()) {
            let Some(entry) = self.cuts.get(suffix, now) else { continue };
            let known = *known.get_or_insert(labels);
            if let Some(zone) = entry.value {
                return Some((zone, known));
            }
        }
        None
    }

    pub fn keep_zone(&self, zone: &KnownZone) {
        let entry = Expiring { value: Some(zone.clone()), expires: zone.expires };
        self.cuts.insert(zone.delegation.zone.clone(), entry, zone.delegation.heap_size());
    }

    pub fn keep_no_cut(&self, name: Name, within: &KnownZone, ttl: u32, now: Instant) {
        let expires = within.expires.min(now + Duration::from_secs(ttl.into()));
        self.cuts.insert(name, Expiring { value: None, expires }, 0);
    }

    fn hosts(&self, kind: RecordType) -> &NameCache<Arc<[IpAddr]>> {
        &self.hosts[usize::from(kind == RecordType::AAAA)]
    }

    pub fn addresses(&self, host: &Name, kind: RecordType, now: Instant) -> Option<Arc<[IpAddr]>> {
        Some(self.hosts(kind).get(host.wire(), now)?.value)
    }

    pub fn keep_addresses(
        &self,
        host: Name,
        kind: RecordType,
        addresses: &[IpAddr],
        ttl: u32,
        now: Instant,
    ) {
        let expires = now + Duration::from_secs(ttl.min(MAX_TTL).into());
        self.hosts(kind).insert(
            host,
            Expiring { value: addresses.into(), expires },
            size_of_val(addresses),
        );
    }

    /// The addresses that came with the delegation of the zone that `host` is in.
    pub fn own_glue(&self, host: &Name, now: Instant) -> Vec<IpAddr> {
        let Some((zone, _)) = self.closest(host, now) else { return Vec::new() };
        let own = zone.delegation.servers.iter().filter(|server| server.name == *host);
        own.flat_map(|server| server.glue.iter().copied()).collect()
    }

    pub fn lame_servers(&self, zone: &Name, now: Instant) -> Arc<Mutex<LameServers>> {
        let begin = || {
            let value = Arc::new(Mutex::new(LameServers::new(now)));
            let entry = Expiring { value, expires: now + LAME_TIME };
            self.lame.insert(zone.clone(), entry.clone(), LAME_BYTES_OF_A_ZONE);
            entry
        };
        self.lame.get(zone.wire(), now).unwrap_or_else(begin).value
    }

    pub fn forget_lame_servers(&self) {
        self.lame.forget(&Name::root());
    }

    pub fn forget(&self, zone: &Name) {
        self.cuts.forget(zone);
        self.hosts.iter().for_each(|hosts| hosts.forget(zone));
        self.lame.forget(zone);
    }
}
