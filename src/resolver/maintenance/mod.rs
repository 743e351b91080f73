//! The work beside lookups: probes, changes of route and resolv.conf, reloads and saving.

mod schedule;

use std::{
    collections::HashMap,
    net::SocketAddr,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::{
    sync::{Notify, mpsc},
    task::JoinHandle,
    time::sleep_until,
};

use self::schedule::{Schedule, WATCH_INTERVAL};
use super::{
    Settings,
    listeners::InterfaceListeners,
    lists::ListsWatch,
    named_upstreams::NamedUpstreams,
    outdated::forget_outdated,
    saved_cache,
    service::Service,
    stack::ActiveConfig,
    stages::{
        fallback::Fallback,
        forward::{Routes, ZoneSettings},
    },
    status::{RootKeyFile, StateDirectory, StatusSnapshot},
    validator_watch::ValidatorWatch,
};
use crate::{
    input::{RESOLVED_UPSTREAMS, Server, ServerList},
    net::{listen::ListenError, sys},
    probe::judge::Plan,
    upstream::{ServerRole, Upstream, probe_upstream},
    wire::Name,
};

/// The background thread's state.
pub struct Maintenance {
    pub service: Arc<Service>,
    state_directory: StateDirectory,
    root_keys: RootKeyFile,
    validator: ValidatorWatch,
    news: Arc<Notify>,
    plan: Arc<Plan>,
    probes: HashMap<SocketAddr, JoinHandle<()>>,
    /// What resolv.conf said when it was last read.
    system_listing: Option<ServerList>,
    /// The last servers that it named, which outlast a time when it names none.
    system_servers: Vec<Server>,
    slept: Duration,
    lists: ListsWatch,
    interfaces: Option<InterfaceListeners>,
    named: NamedUpstreams,
    is_cache_unread: bool,
}

fn files_to_watch(settings: &Settings) -> impl Iterator<Item = &Path> {
    let lists = settings.lists.sources().into_iter().flat_map(|sources| &sources.paths);
    let system = settings.resolv_conf.iter().flat_map(|path| [path, Path::new(RESOLVED_UPSTREAMS)]);
    // Its folder would be /run otherwise, where much comes and goes.
    let is_in_use = |path: &&Path| *path != Path::new(RESOLVED_UPSTREAMS) || path.exists();
    lists.map(AsRef::as_ref).chain(system.filter(is_in_use))
}

impl Maintenance {
    pub fn new(settings: Settings, state_directory: StateDirectory) -> Self {
        let root_keys = RootKeyFile::open(&state_directory);
        let mut maintenance = Self {
            service: Service::new(ActiveConfig::new(
                settings.clone(),
                Routes::default(),
                None,
                root_keys.saved.clone(),
            )),
            state_directory,
            root_keys,
            validator: ValidatorWatch::new(),
            news: Arc::default(),
            plan: Arc::new(Plan::quick()),
            probes: HashMap::new(),
            system_listing: None,
            system_servers: Vec::new(),
            slept: sys::time_asleep(),
            lists: ListsWatch::default(),
            interfaces: None,
            named: NamedUpstreams::default(),
            is_cache_unread: false,
        };
        maintenance.read_resolv_conf(&settings);
        maintenance.install(settings);
        maintenance.validator.look(&maintenance.service);
        maintenance
    }

    /// So that the first queries find their upstreams.
    pub async fn find_named_upstreams(&mut self) {
        let settings = self.service.active().settings.clone();
        self.named.look_up_if_due(&settings, false, Instant::now());
        if self.named.is_looking() {
            self.named.next_result().await;
            self.install(settings);
        }
    }

    /// At boot the main upstreams may not be known yet, and the saved cache then waits for them.
    pub fn restore_cache(&mut self) {
        let settings = &self.service.active().settings;
        let mut of_root = settings.zones.iter().filter(|zone| zone.name.is_root());
        let lacks_upstreams = settings.resolv_conf.is_some() && self.system_servers.is_empty()
            || of_root.any(|zone| self.named.resolved(zone).servers.is_empty());
        self.is_cache_unread = lacks_upstreams && settings.saves_cache;
        let is_due = settings.saves_cache && !lacks_upstreams;
        if let Some(directory) = self.state_directory.for_writing().filter(|_| is_due) {
            saved_cache::restore(&self.service, &self.system_servers, directory);
        }
    }

    pub fn discard_saved_cache(&self) {
        if let Some(directory) =
            self.state_directory.for_writing().filter(|_| !self.is_cache_unread)
        {
            saved_cache::discard(&self.service, directory);
        }
    }

    fn save_cache(&mut self) {
        self.flush_after_suspend();
        // What was accepted by a slow clock must go once that is set, and the next run would not know.
        let is_clock_behind = self.validator.look(&self.service);
        let is_wanted =
            self.service.active().settings.saves_cache && !self.is_cache_unread && !is_clock_behind;
        if let Some(directory) = self.state_directory.for_writing().filter(|_| is_wanted) {
            saved_cache::save(&self.service, &self.system_servers, directory);
        }
    }

    /// Runs until `reloads` is closed.
    pub async fn run(mut self, mut reloads: mpsc::Receiver<Settings>) {
        let (mut schedule, service) = (Schedule::new(), Arc::clone(&self.service));
        loop {
            let next_probe = self.start_probes();
            self.state_directory
                .save_if_changed(StatusSnapshot::saved_paths(&self.service), || {
                    StatusSnapshot::take(&self.service).0
                });
            if self.state_directory.has_work() {
                schedule.look_soon();
            }
            tokio::select! {
                reload = reloads.recv() => match reload {
                    Some(settings) => self.reload(settings),
                    None => break,
                },
                lists = self.lists.reread() => self.install(Settings { lists, ..self.service.active().settings.clone() }),
                () = self.named.next_result() => self.install(self.service.active().settings.clone()),
                () = self.news.notified() => {}
                () = sleep_until(next_probe.unwrap_or_else(Instant::now).into()), if next_probe.is_some() => {}
                () = schedule.next_look(&service.activity) => {
                    schedule.watch(files_to_watch(&service.active().settings));
                    let has_work = self.watch() | self.validator.look(&service);
                    self.save_root_keys().await;
                    sys::return_free_memory();
                    schedule.on_look(&service.activity, has_work);
                    continue;
                }
            }
            schedule.look_soon();
        }
        self.save_cache();
        self.save_root_keys().await;
        self.state_directory.close(StatusSnapshot::take(&self.service)).await;
    }

    /// Returns whether the servers have changed.
    fn read_resolv_conf(&mut self, settings: &Settings) -> bool {
        let listing = settings.system_servers();
        if listing == self.system_listing {
            return false;
        }
        self.system_listing = listing.clone();
        let Some(ServerList { servers, warnings, .. }) = listing else {
            self.system_servers.clear();
            return true;
        };
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        match (servers.is_empty(), self.system_servers.is_empty()) {
            (true, true) => tracing::warn!(
                "resolv.conf names no other server, so lookups fail until it does; name one with --upstream"
            ),
            (true, false) => tracing::warn!(
                "resolv.conf names no other server; keeping the upstreams that it named before"
            ),
            (false, _) => {
                return std::mem::replace(&mut self.system_servers, servers) != self.system_servers;
            }
        }
        false
    }

    /// They are not probed, since nothing is to go to them while the usual way is open.
    fn fallback_servers(&self, settings: &Settings, old: &ActiveConfig) -> Routes {
        let zone = settings.fallback.as_ref().map(|zone| self.named.resolved(zone));
        let former = old.fallback.iter().flat_map(|fallback| &fallback.servers.upstreams);
        Routes::new(&zone, |server, zone| {
            let mut own = settings.for_server(server);
            own.policy.probes = false;
            match former.clone().find(|upstream| {
                upstream.is(server) && settings.authorities == old.settings.authorities
            }) {
                Some(upstream) => {
                    upstream.reconfigure(own);
                    Arc::clone(upstream)
                }
                None => Upstream::new(
                    server.address,
                    zone.clone(),
                    own,
                    sys::route_to(server.address).ok(),
                    None,
                    ServerRole::Recursive(Arc::default()),
                ),
            }
        })
    }

    /// Upstreams that stay keep all that is known of them.
    fn install(&mut self, settings: Settings) {
        let old = self.service.active();
        let from_system = (!self.system_servers.is_empty()).then(|| ZoneSettings {
            name: Name::root(),
            servers: self.system_servers.clone(),
            named: Vec::new(),
            strategy: settings.strategy,
        });
        let zones: Vec<_> = settings.zones.iter().map(|zone| self.named.resolved(zone)).collect();
        let routes = Routes::new(from_system.iter().chain(&zones), |server, zone| {
            let (address, own) = (server.address, settings.for_server(server));
            let may_stay = own.tls.is_none() || settings.authorities == old.settings.authorities;
            match old.routes.upstreams.iter().find(|upstream| may_stay && upstream.is(server)) {
                Some(upstream) => {
                    upstream.reconfigure(own);
                    Arc::clone(upstream)
                }
                None => {
                    let (route, saved) =
                        (sys::route_to(address).ok(), self.state_directory.saved(address));
                    Upstream::new(
                        address,
                        zone.clone(),
                        own,
                        route,
                        saved,
                        ServerRole::Recursive(Arc::clone(&self.news)),
                    )
                }
            }
        });
        let addresses = |routes: &Routes| {
            routes.upstreams.iter().map(|upstream| upstream.address).collect::<Vec<_>>()
        };
        if addresses(&routes) != addresses(&old.routes) {
            tracing::info!(
                "upstreams: {}",
                routes
                    .upstreams
                    .iter()
                    .map(|upstream| upstream.label())
                    .collect::<Vec<_>>()
                    .join(", ")
            );
        }
        let is_plain_at = |address| {
            routes
                .upstreams
                .iter()
                .any(|upstream| upstream.address == address && upstream.encryption().is_none())
        };
        self.probes
            .extract_if(|&address, _| !is_plain_at(address))
            .for_each(|(_, probe)| probe.abort());
        let root_keys = old
            .validator
            .as_ref()
            .map_or_else(|| self.root_keys.saved.clone(), |validator| validator.root_keys());
        let fallback = self.fallback_servers(&settings, &old);
        let new = ActiveConfig::new(settings, routes, Some(&old), root_keys)
            .with_fallback(fallback, &old);
        self.service.replace(new.clone());
        if !new.routes.is_like(&old.routes) {
            new.fallback.iter().for_each(Fallback::on_new_route);
        }
        forget_outdated(&self.service, &old, &new);
        if self.is_cache_unread {
            self.restore_cache();
            self.discard_saved_cache();
        }
    }

    /// An address that cannot be had at the start is an error. Later it is a warning.
    pub fn listen_on_interfaces(
        &mut self,
        listeners: InterfaceListeners,
    ) -> Result<(), ListenError> {
        self.interfaces = Some(listeners);
        self.follow_interfaces().pop().map_or(Ok(()), Err)
    }

    fn follow_interfaces(&mut self) -> Vec<ListenError> {
        let active = self.service.active();
        if let Some(access) = active.settings.access.renewed() {
            self.install(Settings { access, ..active.settings.clone() });
        }
        let both = self.interfaces.as_mut().zip(active.settings.interface_addresses());
        both.map(|(listeners, wanted)| listeners.follow(&wanted)).unwrap_or_default()
    }

    fn reload(&mut self, mut settings: Settings) {
        let old = self.service.active();
        if settings.startup != old.settings.startup {
            tracing::warn!("listen, threads, state-dir and metrics change only on a restart");
            settings.startup = old.settings.startup.clone();
        }
        self.service.cache.store.resize(settings.cache.size);
        self.lists = ListsWatch::default();
        self.named.on_reload();
        self.named.look_up_if_due(&settings, false, Instant::now());
        self.read_resolv_conf(&settings);
        self.install(settings);
        self.follow_interfaces().iter().for_each(|error| tracing::warn!("{error}"));
        tracing::info!("configuration reloaded");
    }

    /// TTLs count on a clock that stands still while the machine sleeps.
    fn flush_after_suspend(&mut self) {
        let slept = sys::time_asleep();
        if slept > std::mem::replace(&mut self.slept, slept) + WATCH_INTERVAL {
            self.service.flush(&Name::root());
        }
    }

    /// Returns whether something is to be tried again.
    fn watch(&mut self) -> bool {
        self.flush_after_suspend();
        let (active, mut has_new_route) = (self.service.active(), false);
        let fallbacks = || active.fallback.iter().flat_map(|fallback| &fallback.servers.upstreams);
        for upstream in active.routes.upstreams.iter().chain(fallbacks()) {
            // No route at all is an outage, which changes nothing.
            let is_new_path =
                sys::route_to(upstream.address).is_ok_and(|route| upstream.on_route(route));
            has_new_route |= is_new_path;
            if is_new_path && let Some(probe) = self.probes.remove(&upstream.address) {
                probe.abort();
            }
        }
        if let (Some(recursion), Some(settings)) = (&active.recursion, &active.settings.recursion) {
            let roots = settings.iteration.hints.one_of_each_family();
            if roots.filter(|&root| recursion.servers.watch_route(root)).count() > 0 {
                recursion.iteration.on_new_route();
                has_new_route = true;
            }
        }
        match &active.fallback {
            Some(fallback) if has_new_route => fallback.on_new_route(),
            Some(fallback) => fallback.try_the_usual_way(),
            None => {}
        }
        if self.read_resolv_conf(&active.settings) {
            self.install(active.settings.clone());
        }
        let upstreams = || active.routes.upstreams.iter().chain(fallbacks());
        let is_failing = upstreams().filter_map(|upstream| upstream.encryption()).any(|name| {
            upstreams().all(|other| other.encryption() != Some(name) || other.rank().is_down)
        });
        self.named.look_up_if_due(&active.settings, is_failing, Instant::now());
        self.lists.look_for_change(&active.settings.lists, &active.settings.remarks);
        self.follow_interfaces().iter().for_each(|error| tracing::warn!("{error}"));
        self.named.retries_soon()
            || active.fallback.as_ref().is_some_and(Fallback::is_in_use)
            || self.interfaces.as_ref().is_some_and(InterfaceListeners::has_failures)
    }

    async fn save_root_keys(&mut self) {
        if let Some(validator) = &self.service.active().validator {
            let result = self.root_keys.save(validator.root_keys()).await;
            self.state_directory.on_root_keys_saved(result);
        }
    }

    /// Returns when the next one is due.
    fn start_probes(&mut self) -> Option<Instant> {
        let active = self.service.active();
        let upcoming = active.routes.upstreams.iter().filter_map(|upstream| {
            let (questions, next) = upstream.with_path(|path, now| {
                (path.start_probe(now), path.next_probe(now).filter(|&at| at > now))
            });
            if let Some(questions) = questions {
                let probe = probe_upstream(Arc::clone(upstream), Arc::clone(&self.plan), questions);
                self.probes.insert(upstream.address, tokio::spawn(probe));
            }
            next
        });
        upcoming.min()
    }
}
