//! Keeps the addresses of upstreams that are given by name up to date.

use std::{
    collections::{BTreeMap, BTreeSet},
    future::pending,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use futures_util::{
    FutureExt,
    future::{BoxFuture, join_all},
};

use super::{Settings, stages::forward::ZoneSettings};
use crate::{
    input::{NamedServer, Scheme, Server, ServerList, name_servers},
    wire::Name,
};

const RENEWAL: Duration = Duration::from_secs(3600);
/// While a name has no address, or all of them fail. It doubles each time.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(60);

type Addresses = BTreeMap<Name, Vec<IpAddr>>;

/// The last addresses that each name had.
#[derive(Default)]
pub struct NamedUpstreams {
    known: Addresses,
    looking: Option<BoxFuture<'static, Addresses>>,
    last_start: Option<Instant>,
    retries: u32,
}

impl NamedUpstreams {
    /// `is_failing` says whether an encrypted upstream is down at all of its addresses.
    pub fn look_up_if_due(&mut self, settings: &Settings, is_failing: bool, now: Instant) {
        let names: BTreeSet<_> = settings
            .all_zones()
            .flat_map(|zone| &zone.named)
            .map(|named| named.host.clone())
            .collect();
        let is_urgent = is_failing || names.iter().any(|name| !self.known.contains_key(name));
        self.retries *= u32::from(is_urgent);
        let wait = if is_urgent {
            LAST_RETRY.min(FIRST_RETRY * (1 << self.retries.min(6)))
        } else {
            RENEWAL
        };
        if names.is_empty()
            || self.looking.is_some()
            || self.last_start.is_some_and(|last| now < last + wait)
        {
            return;
        }
        (self.last_start, self.retries) = (Some(now), if is_urgent { self.retries + 1 } else { 0 });
        let (bootstrap, hosts) = (settings.bootstrap.clone(), settings.lists.hosts.clone());
        let listing = match bootstrap.given.is_empty() {
            true => name_servers(&bootstrap.resolv_conf).unwrap_or_default(),
            false => ServerList { servers: bootstrap.given.clone(), ..ServerList::default() },
        };
        let resolvers = settings.usable(listing).servers;
        let look_up = async move {
            let found =
                join_all(names.iter().map(|name| bootstrap.find(name, &hosts, &resolvers))).await;
            names.into_iter().zip(found).collect()
        };
        self.looking = Some(look_up.boxed());
    }

    /// The next look-up is due at once.
    pub fn on_reload(&mut self) {
        (self.looking, self.last_start, self.retries) = (None, None, 0);
    }

    /// The later tries are far enough apart for a resolver at rest.
    pub fn retries_soon(&self) -> bool {
        (1..=4).contains(&self.retries)
    }

    pub fn is_looking(&self) -> bool {
        self.looking.is_some()
    }

    /// Waits until a look-up has ended. Safe to cancel.
    pub async fn next_result(&mut self) {
        let Some(looking) = &mut self.looking else { return pending().await };
        let found = looking.await;
        self.looking = None;
        for (name, addresses) in found {
            match addresses.is_empty() {
                true => tracing::warn!(
                    "cannot find the address of the upstream {name}; will keep trying. To need no look-up, write tls://ADDRESS#{name}"
                ),
                false => {
                    // The question for one IP version may have been lost.
                    let known = self.known.entry(name).or_default();
                    known.retain(|old| addresses.iter().all(|new| new.is_ipv4() != old.is_ipv4()));
                    known.extend(addresses);
                }
            }
        }
    }

    /// The zone with a server for each address of its named ones.
    pub fn resolved(&self, zone: &ZoneSettings) -> ZoneSettings {
        let servers_of = |NamedServer { host, port, encryption }: &NamedServer| -> Vec<_> {
            let server = |&ip| Server {
                address: SocketAddr::new(ip, *port),
                scheme: Scheme::Encrypted(encryption.clone()),
                name: None,
            };
            self.known.get(host).into_iter().flatten().map(server).collect()
        };
        ZoneSettings {
            servers: zone
                .servers
                .iter()
                .cloned()
                .chain(zone.named.iter().flat_map(servers_of))
                .collect(),
            ..zone.clone()
        }
    }
}
