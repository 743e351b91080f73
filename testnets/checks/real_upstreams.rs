//! The forwarder behind resolvers as Debian ships them.

use std::time::Duration;

use super::list::{Check, checks};
use crate::harness::{
    V4,
    dnsfit::Resolver,
    files::{WORK, write},
    filter::{Filter, Loss, Way},
    network::{Addresses, Network, Topology},
    process::{AS_NOBODY, Daemon, try_shell, wait_at_most},
    software::{
        hierarchy::{Hierarchy, Zone},
        resolvers::Recursor,
        servers::{Server, Software},
        signing::Signing,
    },
};

pub fn all() -> Vec<Check> {
    checks![
        dns64_does_not_hide_a_bare_servfail_for_bogus_data,
        cookies_on_some_names_need_no_tcp,
        only_the_owner_may_flush
    ]
}

fn dns64_does_not_hide_a_bare_servfail_for_bogus_data() {
    let _network = Network::build(Topology::default());
    let mut zones = Hierarchy::usual_zones();
    let zone =
        Zone::new("altered.test", "www A 198.18.0.1\nwww AAAA 2001:db8::1", Some(Signing::SMALL));
    zones.push(Zone { tamper: |file| file.replace("2001:db8::1\n", "2001:db8::666\n"), ..zone });
    let _servers = (Hierarchy::start(&zones), Recursor::Unbound.start(Addresses::SERVER));
    let resolver = Resolver::start("--dns64 2001:db8:64::/96");
    let reply = resolver.dig("www.altered.test AAAA");
    assert!(reply.status() == "SERVFAIL" && reply.text.contains("EDE: 6"), "{}", reply.text);
    assert_eq!(resolver.dig("www.signed.test AAAA").answers()[0][4], "2001:db8:64::c612:1");
}

/// dnsmasq passes BIND's cookies on, and sends none with its own names.
fn cookies_on_some_names_need_no_tcp() {
    let network = Network::build(Topology::default());
    let behind = Addresses::of_host(54);
    behind.add_to_server();
    let _bind = Server { addresses: behind, ..Server::new(Software::Bind) }.start();
    let config = format!(
        "no-resolv\nno-hosts\nbind-interfaces\nlisten-address={V4}\nserver={}\naddress=/lan/198.18.0.9\n",
        behind.v4()
    );
    let command = format!(
        "ip netns exec server dnsmasq -k -x /run/dnsmasq.pid -8 - -C {}",
        write("proxy", &config)
    );
    let proxy = Daemon::start(&command);
    wait_at_most(Duration::from_secs(10), "dnsmasq runs", || proxy.log().contains("started"));
    network.set_filters(&[Filter::new(Loss::Tcp, Way::Both)]);
    let resolver = Resolver::start("");
    for n in 0..4 {
        resolver.assert_resolves(n);
        assert_eq!(resolver.dig(&format!("h{n}.lan")).answers()[0][4], "198.18.0.9");
    }
    assert_ne!(resolver.status()["servers"][0]["counters"]["discarded"], 0, "cookies were in use");
}

fn only_the_owner_may_flush() {
    let _resolver = Resolver::start(&format!("--upstream {V4}"));
    let flush = |launcher| try_shell(&format!("{launcher} dnsfit flush --state-dir {WORK}/state"));
    let refused = flush(AS_NOBODY);
    assert_eq!((refused.status.code(), flush("").status.code()), (Some(2), Some(0)));
    assert!(String::from_utf8_lossy(&refused.stderr).contains("only the resolver's own user"));
}
