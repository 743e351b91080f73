//! A public tree, and a private name server beside it.

use crate::harness::{
    network::{Addresses, Network, Topology},
    process::Daemon,
    software::{
        hierarchy::{Hierarchy, Zone},
        servers::{Server, Software},
        signing::Signing,
    },
};

/// The private server has `corp`, at port 53 and at this one.
pub const PRIVATE: (Addresses, u16) = (Addresses::of_host(20), 5300);

pub struct Tree {
    _hierarchy: Hierarchy,
    _private: Vec<Daemon>,
    _network: Network,
}

impl Tree {
    pub fn start() -> Self {
        let network = Network::build(Topology::default());
        let records = "@ A 198.18.0.9\n@ MX 1 www\nwww A 198.18.0.1\nwww AAAA 3fff::1\nwww TXT public\nrebound A 192.168.7.7\n\
                       ads A 198.18.0.2\nx.ads A 198.18.0.3\nalias CNAME ads.plain.example.\ninward CNAME www.corp.\nns A 192.0.2.21";
        let zones = [
            Zone::new(".", "", Some(Signing::ROOT)),
            Zone::new("test", "www A 198.18.0.8", Some(Signing::SMALL)),
            Zone::new("example", "", Some(Signing::SMALL)),
            Zone::new("arpa", "1.0.0.10.in-addr PTR leaked.example.\nx.home A 198.18.0.7", None),
            Zone::new("good.example", records, Some(Signing::SMALL)),
            Zone::new("plain.example", records, None),
            Zone {
                tamper: |file| file.replace("198.18.0.1\n", "198.18.6.6\n"),
                ..Zone::new("altered.example", records, Some(Signing::SMALL))
            },
        ];
        let hierarchy = Hierarchy::start(&zones);
        let zone = |name: &str, records: &str| {
            (
                name.into(),
                format!(
                    "$ORIGIN {name}.\n$TTL 300\n@ SOA ns a 1 1 1 1 60\n@ NS ns\nns A 192.0.2.20\n{records}\n"
                ),
            )
        };
        let parent = "www A 10.1.0.1\nout CNAME www.good.example.\nglued NS ns.glued\nns.glued A 192.0.2.21\nfar NS ns.plain.example.";
        let servers = [
            Server {
                addresses: PRIVATE.0,
                zones: vec![zone("corp", parent)],
                statements: format!("server:\n ip-address: {}@{}\n", PRIVATE.0.v4(), PRIVATE.1),
                ..Server::new(Software::Nsd)
            },
            Server {
                addresses: Addresses::of_host(21),
                zones: vec![
                    zone("glued.corp", "www A 10.1.0.2"),
                    zone("far.corp", "www A 10.1.0.3"),
                ],
                ..Server::new(Software::Nsd)
            },
        ];
        let start = |server: &Server| {
            server.addresses.add_to_server();
            server.start()
        };
        Self {
            _hierarchy: hierarchy,
            _private: servers.iter().filter_map(start).collect(),
            _network: network,
        }
    }
}
