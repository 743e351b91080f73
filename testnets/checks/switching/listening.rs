//! Links and addresses that come and go.

use std::net::UdpSocket;

use nix::sys::signal::Signal;

use crate::{
    checks::list::{Check, checks},
    harness::{
        dnsfit::Resolver,
        files::write,
        network::{Network, Topology},
        process::{shell, try_shell, wait_until},
    },
};

pub fn all() -> Vec<Check> {
    checks![
        an_address_need_not_be_up_yet,
        a_links_addresses_and_clients_are_followed,
        a_links_address_that_is_taken_is_an_error_and_loses_no_cache
    ]
}

/// The response code that a client on `host` gets, or nothing.
fn status_at(host: &str, arguments: &str) -> String {
    let launcher = if host.is_empty() { String::new() } else { format!("ip netns exec {host}") };
    let reply = try_shell(&format!("{launcher} dig +tries=1 +time=1 {arguments} localhost"));
    let text = String::from_utf8_lossy(&reply.stdout).into_owned();
    text.split_once("status: ")
        .and_then(|(_, rest)| rest.split(',').next())
        .unwrap_or_default()
        .into()
}

fn an_address_need_not_be_up_yet() {
    let resolver = Resolver::start("--listen 10.9.0.1,fd09::1 --allow 10.9.0.1 --allow fd09::1");
    assert!(resolver.daemon.log().contains("this host has no address 10.9.0.1 now"));
    shell("ip address add 10.9.0.1/32 dev lo; ip address add fd09::1/128 dev lo nodad");
    assert_eq!(
        ["@10.9.0.1", "+tcp @10.9.0.1", "@fd09::1"].map(|server| status_at("", server)),
        ["NOERROR"; 3]
    );
}

fn a_links_addresses_and_clients_are_followed() {
    let config = write("config", "interface = 'ahead'\nallow-interface = 'ahead'\nthreads = 2");
    let resolver = Resolver::start(&format!("--config {config}"));
    let _network = Network::build(Topology::default());
    wait_until("the link is served", || status_at("r1", "@198.51.100.1") == "NOERROR");
    wait_until("so is its IPv6 address", || status_at("r1", "+tcp @2001:db8::1") == "NOERROR");
    assert_eq!(
        [status_at("server", "@198.51.100.1"), status_at("", "@127.0.0.1")],
        ["REFUSED", "NOERROR"]
    );

    let is_bound = |address: &str| !shell(&format!("ss -Hlntu src {address}:53")).is_empty();
    shell("ip address add 10.8.0.1/24 dev ahead; ip address add 10.7.0.1/24 dev lo");
    wait_until("a new address is served", || status_at("", "@10.8.0.1") == "NOERROR");
    shell("ip address del 10.8.0.1/24 dev ahead");
    wait_until("one that has gone is closed", || !is_bound("10.8.0.1"));
    assert!(!is_bound("10.7.0.1"));

    write("config", "interface = '!ahead'\nallow = '10.0.0.0/8'\nthreads = 2");
    resolver.daemon.signal(Signal::SIGHUP);
    wait_until("a reload changes the links", || {
        status_at("", "@10.7.0.1") == "NOERROR" && !is_bound("198.51.100.1")
    });
}

fn a_links_address_that_is_taken_is_an_error_and_loses_no_cache() {
    let _network = Network::build(Topology::default());
    let _taken = UdpSocket::bind("198.51.100.1:53").unwrap();
    let saved = write("state/cache", "saved");
    let failed = try_shell(
        "timeout 10 dnsfit serve --state-dir state --save-cache --upstream 192.0.2.53 --interface ahead",
    );
    let said = String::from_utf8_lossy(&failed.stderr);
    assert!(failed.status.code() == Some(2) && said.contains("198.51.100.1"), "{said}");
    assert!(std::fs::exists(saved).unwrap());
}
