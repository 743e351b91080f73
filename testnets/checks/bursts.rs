//! Encrypted upstreams under many queries at once, on a cold connection.

use std::{net::UdpSocket, time::Duration};

use super::list::{Check, checks, named};
use crate::{
    harness::{
        V4,
        dnsfit::{Resolver, probe},
        network::Topology,
        process::{Daemon, shell},
        scenario::Lab,
        software::{
            encrypted::{AUTHORITY, Certificate, EncryptedServer, NAME, nginx_backend},
            servers::{Server, Software},
        },
    },
    wire::{Header, Query, Question, Rcode},
};

pub fn all() -> Vec<Check> {
    let mut all = checks![
        goaway_in_a_burst_costs_one_connection_each_time,
        a_rate_limit_is_waited_out,
        retry_after_and_age_are_heeded,
        the_probe_says_that_a_server_has_only_http_1,
        one_rejected_query_ends_no_other_on_its_port,
    ];
    for server in EncryptedServer::ALL {
        for scheme in ["tls", "https"] {
            let name = format!("none_of_500_is_lost::{server:?}_{scheme}").to_lowercase();
            all.push(named(module_path!(), &name, move || none_of_500_is_lost(server, scheme)));
        }
    }
    all
}

fn lab() -> (Lab, Daemon) {
    let lab = Lab::new(
        Topology { delay_ms: Some(10), ..Topology::default() },
        &Server::new(Software::Nsd),
        &[],
    );
    shell(
        "nft 'table inet watch { counter opened {}; chain out { type filter hook output priority 0; oifname != lo tcp flags == syn counter name opened; }; }'",
    );
    (lab, nginx_backend())
}

fn connections() -> usize {
    let text = shell("nft list counter inet watch opened");
    text.split_once("packets ").unwrap().1.split(' ').next().unwrap().parse().unwrap()
}

fn resolver(scheme: &str) -> Resolver {
    Resolver::start(&format!("--upstream '{scheme}://{V4}#{NAME}' --tls-ca {AUTHORITY}"))
}

/// Sends a query for each label at once, and returns how many are not answered or denied.
fn lost_of(labels: impl IntoIterator<Item = String>) -> usize {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket2::SockRef::from(&socket).set_recv_buffer_size(1 << 20).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(6))).unwrap();
    let send = |label| {
        let question: Question = format!("{label}.example.test/A").parse().unwrap();
        let query = Query::recursive(question, None).encode(1, None, std::time::UNIX_EPOCH);
        socket.send_to(&query.bytes, "127.0.0.1:53").unwrap();
    };
    let (sent, mut reply) = (labels.into_iter().map(send).count(), [0; 512]);
    let rcodes =
        (0..sent).map_while(|_| socket.recv(&mut reply).ok().and_then(|_| Header::read(&reply)));
    sent - rcodes
        .filter(|header| [Rcode::NOERROR, Rcode::NXDOMAIN].contains(&header.flags.rcode()))
        .count()
}

pub fn lost_of_new_names(count: usize) -> usize {
    lost_of((0..count).map(|number| format!("h{number}")))
}

fn none_of_500_is_lost(server: EncryptedServer, scheme: &str) {
    let (_lab, _server) = (lab(), server.start(Certificate::Good, ""));
    let resolver = resolver(scheme);
    assert_eq!(lost_of_new_names(500), 0, "{}", resolver.daemon.log());
    assert!(connections() <= 8, "{} connections", connections());
}

fn goaway_in_a_burst_costs_one_connection_each_time() {
    let (_lab, _server) =
        (lab(), EncryptedServer::Nginx.start(Certificate::Good, "keepalive_requests 100;"));
    let resolver = resolver("https");
    assert_eq!(lost_of_new_names(500), 0, "{}", resolver.daemon.log());
    assert!((5..=10).contains(&connections()), "{} connections", connections());
}

fn a_rate_limit_is_waited_out() {
    let limit = "limit_req zone=all burst=20 nodelay; limit_req_status 429;";
    let (_lab, _server) = (lab(), EncryptedServer::Nginx.start(Certificate::Good, limit));
    let resolver = resolver("https");
    assert_eq!((lost_of_new_names(50), connections()), (0, 1), "{}", resolver.daemon.log());
}

fn retry_after_and_age_are_heeded() {
    let _lab = lab();
    let server = EncryptedServer::Nginx
        .start(Certificate::Good, "add_header Retry-After 30 always; return 503;");
    let refused = resolver("https");
    for name in ["test0", "test1"] {
        let reply = refused.dig(&format!("{name}.example.test"));
        assert!(reply.status() == "SERVFAIL" && reply.text.contains("503"), "{}", reply.text);
    }
    assert_eq!(shell("grep -c POST /run/testnet/tls/access.log").trim(), "1");
    drop((refused, server));

    let ttl = |reply: crate::harness::dig::Reply| reply.answers()[0][1].parse::<u32>().unwrap();
    let _server = EncryptedServer::Nginx.start(Certificate::Good, "add_header Age 20;");
    let whole = ttl(crate::harness::dig::dig(&format!("@{V4} test0.example.test")));
    let aged = ttl(resolver("https").dig("test0.example.test"));
    assert!((whole - 22..=whole - 20).contains(&aged), "{aged} of {whole}");
}

fn the_probe_says_that_a_server_has_only_http_1() {
    let (_lab, _server) = (lab(), EncryptedServer::Nginx.start(Certificate::Good, ""));
    let probed = probe(&format!("'https://{V4}:8443#{NAME}' --tls-ca {AUTHORITY}"));
    assert!(probed.report.to_string().contains("only HTTP/1.1"), "{}", probed.report);
}

fn one_rejected_query_ends_no_other_on_its_port() {
    let _lab = lab();
    // The label "bad" follows the header.
    shell(
        "ip netns exec r1 nft 'table inet picky { chain through { type filter hook forward priority 0; tcp dport 53 drop; udp dport 53 @ih,96,32 0x03626164 reject; }; }'",
    );
    let resolver = Resolver::start(&format!("--upstream {V4}"));
    resolver.assert_resolves(0);
    assert_eq!(
        lost_of(["bad".into()].into_iter().chain((0..20).map(|number| format!("h{number}")))),
        1
    );
}
