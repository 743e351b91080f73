//! A resolver on a simulated network.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use rand::RngExt;
use tokio::sync::oneshot;

use crate::{
    dnssec::RootKeys,
    net::{
        simulated::{self, DelayedReply, SimulatedNetwork},
        sys,
    },
    path::Transport,
    resolver::{
        ConfigFile, Settings,
        listeners::{self, Handling, Worker},
        service::Service,
        stack::ActiveConfig,
        stages::forward::Routes,
    },
    worlds::{Client, Expectation, Network, Outcome},
};

impl SimulatedNetwork for Network {
    fn has_route(&self, server: SocketAddr) -> bool {
        self.has_route(server.ip())
    }

    fn over_udp(&self, server: SocketAddr, query: &[u8]) -> Option<DelayedReply> {
        self.over_udp(server.ip(), query)
    }

    fn connect(&self, server: SocketAddr) -> Option<Duration> {
        self.connect(server.ip())
    }

    fn over_tcp(&self, server: SocketAddr, query: &[u8]) -> Option<DelayedReply> {
        self.over_tcp(server.ip(), query)
    }

    fn random(&self) -> u64 {
        self.rng.lock().random()
    }
}

/// `serve --recursive`, from cold.
pub struct SimulatedResolver {
    pub network: Arc<Network>,
    pub worker: Arc<Worker>,
}

/// `config` is added to the defaults.
pub fn simulate<T>(
    network: Network,
    config: &str,
    test: impl AsyncFnOnce(&SimulatedResolver) -> T,
) -> T {
    simulate_with_hints(network.world.root_hints(), network, config, test)
}

pub fn simulate_with_hints<T>(
    hints: String,
    network: Network,
    config: &str,
    test: impl AsyncFnOnce(&SimulatedResolver) -> T,
) -> T {
    let directory = tempfile::tempdir().unwrap();
    let (file, world) = (|name| directory.path().join(name), &network.world);
    let config =
        format!("recursive = true\nroot-hints = 'hints'\ntrust-anchor = 'anchor'\n{config}");
    for (name, text) in [("hints", hints), ("anchor", world.trust_anchor()), ("config", config)] {
        std::fs::write(file(name), text).unwrap();
    }
    let settings = Settings::new(ConfigFile::read(&file("config")).unwrap()).unwrap();
    let service =
        Service::new(ActiveConfig::new(settings, Routes::default(), None, RootKeys::default()));
    let resolver = SimulatedResolver { network: Arc::new(network), worker: Worker::new(&service) };
    simulated::enter(resolver.network.clone());
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    runtime.unwrap().block_on(test(&resolver))
}

impl SimulatedResolver {
    /// One try, with no reload after a failure.
    pub async fn get(&self, question: &str) -> Outcome {
        let outcome = self.ask(&question.parse().unwrap(), &Expectation::Open).await;
        Outcome { expectation: Expectation::Answer, ..outcome }
    }

    pub async fn assert_resolves(&self, question: &str) -> Outcome {
        let outcome = self.get(question).await;
        assert!(outcome.is_right(&self.network.world), "{outcome:?}");
        outcome
    }

    /// How many queries have gone to any of these.
    pub fn queries_to(&self, servers: &[IpAddr]) -> usize {
        self.network.log.lock().iter().filter(|query| servers.contains(&query.address)).count()
    }
}

impl Client for SimulatedResolver {
    async fn exchange(&self, query: Vec<u8>) -> Vec<u8> {
        let client =
            listeners::Client { peer: ([127, 0, 0, 1], 1024).into(), transport: Transport::Udp };
        let (worker, now, mut reply) = (&self.worker, sys::now(), Vec::new());
        let Handling::Miss(miss) =
            worker.begin(&worker.service.active(), &query, client, now, &mut reply)
        else {
            return reply;
        };
        let (sender, reply) = oneshot::channel();
        worker.fetch(miss, now, move |reply| drop(sender.send(reply)));
        reply.await.unwrap()
    }
}
