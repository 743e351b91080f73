//! Forwarding over TLS and HTTPS: the time of a warm lookup, and the CPU of a miss.

use std::{net::SocketAddr, time::Instant};

use super::{
    efficiency::{OTHER_CORE, SERVER_CORE},
    tools::client::look_up,
    tools::dnsperf::{Load, questions},
    tools::table::{median, print_header},
};
use crate::harness::{
    V4,
    files::write,
    network::{Network, Topology},
    process::{Daemon, shell, wait_until},
    software::{
        encrypted::{AUTHORITY, Certificate, EncryptedServer, NAME},
        forwarders::UNBOUND_BASICS,
    },
};

const ENTRANTS: [(&str, &str); 3] = [("dnsfit", "tls"), ("dnsfit", "https"), ("unbound", "tls")];
/// The server answers by itself, so that its own upstream adds no time.
const ANSWERS: &str =
    "server:\n local-zone: any.test. redirect\n local-data: \"any.test. A 198.18.0.1\"";

fn start((software, scheme): (&str, &str)) -> Daemon {
    let command = match software {
        "dnsfit" => format!(
            "dnsfit serve --listen 127.0.0.1:5353 --state-dir state --upstream {scheme}://{V4}#{NAME} --tls-ca {AUTHORITY}"
        ),
        _ => format!(
            "unbound -d -c {}",
            write(
                "client.conf",
                &format!(
                    "server:\n interface: 127.0.0.1@5353\n{UNBOUND_BASICS}\n module-config: iterator\n local-zone: test. nodefault\n tls-cert-bundle: {AUTHORITY}\n\
             forward-zone:\n name: .\n forward-tls-upstream: yes\n forward-addr: {V4}@853#{NAME}\n"
                )
            )
        ),
    };
    let daemon = Daemon::start(&format!("{SERVER_CORE} {command}"));
    wait_until("the forwarder listens", || !shell("ss -Hlnu sport = :5353").is_empty());
    daemon
}

pub fn lookups() {
    let network = Network::build(Topology { delay_ms: Some(10), ..Topology::default() });
    let _server = EncryptedServer::Unbound.start(Certificate::Good, ANSWERS);
    network.impair();
    print_header(&["Forwarder, at 20 ms", "First lookup, ms", "Warm, ms"]);
    for entrant in ENTRANTS {
        let _forwarder = start(entrant);
        let time = |number| {
            let start = Instant::now();
            look_up(SocketAddr::from(([127, 0, 0, 1], 5353)), &format!("h{number}.any.test"))
                .unwrap();
            start.elapsed().as_secs_f64() * 1000.0
        };
        println!(
            "| {}, {} | {:.0} | {:.1} |",
            entrant.0,
            entrant.1,
            time(0),
            median((1..30).map(time))
        );
    }
}

pub fn cpu() {
    super::efficiency::share_the_servers_addresses();
    let _server = EncryptedServer::Unbound.start(Certificate::Good, ANSWERS);
    let file = questions("names", (0..1_000_000).map(|number| format!("h{number}.any.test A")));
    let measure = |entrant| {
        let forwarder = start(entrant);
        let before = forwarder.cpu_time();
        Load::run(OTHER_CORE, &format!("-d {file} -n 1 -q 100 -l 3")).answers()
            / (forwarder.cpu_time() - before).as_secs_f64()
    };
    let rounds: Vec<_> = (0..3).map(|_| ENTRANTS.map(measure)).collect();
    print_header(&["Forwarder", "Misses a CPU second"]);
    for (row, (software, scheme)) in ENTRANTS.into_iter().enumerate() {
        println!("| {software}, {scheme} | {:.0} |", median(rounds.iter().map(|round| round[row])));
    }
}
