//! `dnsfit bench`, at rates that any machine sustains.

use std::{net::UdpSocket, sync::Arc};

use crate::support::*;

const BRIEF: &str = "--duration 200ms --timeout 500ms --repeat 1 --max-rate 32 --json";

#[test]
fn it_drives_a_dns64_server_through_its_own_responder() {
    // An address of its own, so that nothing else takes the port meanwhile.
    let responder = UdpSocket::bind("127.82.19.1:0").unwrap().local_addr().unwrap();
    let config = format!(
        "listen = '127.0.0.1:0'\nstate-dir = 'state'\nupstream = '{responder}'\n[dns64]\nprefix = '64:ff9b::/96'"
    );
    let resolver = Resolver::start_in(Arc::new(tempfile::tempdir().unwrap()), &config, dnsfit());
    let shares = format!("--aaaa-share 30 --cached-share 50% --pid {}", resolver.child.id());
    let result =
        run(&format!("bench {} --listen {responder} {shares} {BRIEF}", resolver.address)).json();
    assert_eq!(
        (&result["median"], &result["reached_max_rate"]),
        (&32.into(), &true.into()),
        "{result}"
    );
    assert_eq!(
        (result["departures"].as_array().unwrap().len(), result["cpu"].as_array().unwrap().len()),
        (3, 3)
    );
    assert!(resolver.status()["queries"]["cache_hit"].as_u64() > Some(5));
}

#[test]
fn a_missed_answer_fails_a_trial_unless_the_acceptance_level_allows_it() {
    let mut count = 0;
    let lossy = Mock::start(move |query| {
        count += 1;
        if count % 4 == 0 {
            query.reply(SERVFAIL)
        } else {
            query.reply(0).with(0, "", AAAA, 60, &[0x20; 16])
        }
        .send()
    });
    let median = |accept| {
        run(&format!("bench {} --listen 127.0.0.1:0 --accept {accept} {BRIEF}", lossy.address))
            .json()["median"]
            .as_u64()
    };
    assert!(median(100) < Some(16));
    assert_eq!(median(50), Some(32));
}

#[test]
fn a_server_without_dns64_is_explained_and_not_loaded() {
    let plain = Mock::good();
    let ran = run(&format!("bench {} --listen 127.0.0.1:0 {BRIEF}", plain.address));
    assert!(
        ran.status == 2 && ran.stderr.contains("have it do DNS64") && plain.seen("").len() == 2
    );
}
