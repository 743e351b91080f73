//! A scenario file: a network, its faults, a server, and what dnsfit must make of them.

use std::{collections::BTreeMap, fs};

use serde::Deserialize;
use serde_json::Value;

use super::{
    Family,
    filter::Filter,
    network::{Addresses, Network, Topology},
    process::Daemon,
    software::{
        hierarchy::Hierarchy,
        resolvers::Recursor,
        servers::{Server, Software},
    },
};

const DIRECTORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/testnets/scenarios");

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Scenario {
    pub about: String,
    /// One of these two is at the far end.
    server: Option<Software>,
    resolver: Option<Recursor>,
    /// Set if only one family applies.
    pub family: Option<Family>,
    #[serde(default)]
    network: Topology,
    #[serde(default)]
    filters: Vec<Filter>,
    pub probe: Option<ProbeExpectation>,
    pub serve: Option<ServeExpectation>,
}

/// Values of the server's report, by their path with dots.
pub type Fields = BTreeMap<String, Value>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct ProbeExpectation {
    #[serde(default)]
    pub arguments: String,
    /// Whether it runs with CAP_NET_RAW.
    #[serde(default)]
    pub privileged: bool,
    /// Exactly these, sorted. They also decide the exit status.
    pub faults: Vec<String>,
    /// At least these, of any severity.
    #[serde(default)]
    pub findings: Vec<String>,
    #[serde(default)]
    pub both: Fields,
    #[serde(default)]
    pub ipv4: Fields,
    #[serde(default)]
    pub ipv6: Fields,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct ServeExpectation {
    /// The N of each `testN.example.test` that must arrive whole, in order.
    pub names: Vec<usize>,
    pub mode: String,
}

/// A network that is up.
pub struct Lab {
    pub network: Network,
    pub server: Option<Daemon>,
    pub recursion: Option<(Hierarchy, Vec<Daemon>)>,
}

impl Lab {
    /// Faults begin only when the server is known to answer.
    pub fn new(topology: Topology, server: &Server, filters: &[Filter]) -> Self {
        let network = Network::build(topology);
        let server = server.start();
        network.set_filters(filters);
        network.impair();
        Self { network, server, recursion: None }
    }

    /// With a recursive resolver at the far end, under the usual [`Hierarchy`].
    pub fn recursive(topology: Topology, resolver: Recursor, filters: &[Filter]) -> Self {
        let network = Network::build(topology);
        let hierarchy = Hierarchy::start(&Hierarchy::usual_zones());
        let daemons = resolver.start(Addresses::SERVER);
        network.set_filters(filters);
        network.impair();
        Self { network, server: None, recursion: Some((hierarchy, daemons)) }
    }

    pub fn simple(software: Software, filters: &[Filter]) -> Self {
        Self::new(Topology::default(), &Server::new(software), filters)
    }
}

impl Scenario {
    pub fn names() -> Vec<String> {
        let files = fs::read_dir(DIRECTORY)
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<_> =
            files.filter_map(|file| Some(file.strip_suffix(".toml")?.to_owned())).collect();
        names.sort();
        names
    }

    pub fn load(name: &str) -> Self {
        let text = fs::read_to_string(format!("{DIRECTORY}/{name}.toml")).unwrap_or_else(|_| {
            panic!("there is no scenario {name}; choose from {}", Self::names().join(", "))
        });
        toml::from_str(&text).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn build(&self) -> Lab {
        let (topology, filters) = (self.network.clone(), &self.filters);
        match (self.server, self.resolver) {
            (Some(software), None) => Lab::new(topology, &Server::new(software), filters),
            (None, Some(resolver)) => Lab::recursive(topology, resolver, filters),
            _ => panic!("a scenario has either a server or a resolver"),
        }
    }
}
