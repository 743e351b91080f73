//! Each line that `--advice` gives is accepted by its software, and cures the lookup.

use crate::{
    checks::list::{Check, named},
    harness::{
        Family,
        dig::dig,
        filter::{Filter, Loss, Way},
        network::Topology,
        process::{shell, try_shell},
        scenario::Lab,
        software::{
            forwarders::{Forwarder, Setup},
            servers::{Server, Software},
        },
    },
};

struct Fault {
    name: &'static str,
    filters: &'static [Filter],
    narrow_link: Option<u16>,
    /// The N of the `testN` whose answer is lost.
    lost: usize,
    curable: &'static [Forwarder],
}

const FAULTS: [Fault; 6] = [
    Fault {
        name: "no-edns",
        filters: &[Filter::new(Loss::Edns, Way::ToServer)],
        narrow_link: None,
        lost: 0,
        curable: &[Forwarder::Bind],
    },
    Fault {
        name: "no-options",
        filters: &[Filter::new(Loss::Options, Way::ToServer)],
        narrow_link: None,
        lost: 0,
        curable: &[Forwarder::Bind],
    },
    Fault {
        name: "fragments",
        filters: &[crate::checks::list::NO_FRAGMENTS],
        narrow_link: None,
        lost: 159,
        curable: &Forwarder::PEERS,
    },
    Fault {
        name: "replies-over-512",
        filters: &[Filter::new(Loss::UdpOver(512), Way::FromServer)],
        narrow_link: None,
        lost: 50,
        curable: &Forwarder::PEERS,
    },
    Fault {
        name: "no-udp",
        filters: &[Filter::new(Loss::Udp, Way::Both)],
        narrow_link: None,
        lost: 0,
        curable: &[Forwarder::Unbound, Forwarder::Bind],
    },
    Fault {
        name: "black-hole",
        filters: &[Filter::new(Loss::TooBig, Way::Both), crate::checks::list::NO_FRAGMENTS],
        narrow_link: Some(1280),
        lost: 159,
        curable: &[Forwarder::Unbound, Forwarder::Bind],
    },
];

pub fn all() -> Vec<Check> {
    let mut checks = Vec::new();
    for fault in &FAULTS {
        for (&software, family) in
            fault.curable.iter().flat_map(|software| Family::BOTH.map(|family| (software, family)))
        {
            let name = format!("{}::{}::{}", fault.name, software.name(), family.name());
            checks.push(named(module_path!(), &name, move || cures(fault, software, family)));
        }
    }
    checks
}

fn cures(fault: &Fault, software: Forwarder, family: Family) {
    let topology = Topology { routers: 2, narrow_link: fault.narrow_link, ..Topology::default() };
    let _lab = Lab::new(topology, &Server::new(Software::Bind), fault.filters);
    let (server, name) = (family.server(), format!("test{}.example.test", fault.lost));
    assert_eq!(
        dig(&format!("@{server} +bufsize=4096 +time=1 {name}")).status(),
        "",
        "the fault should bite"
    );

    let output = try_shell(&format!(
        "dnsfit probe {server} --name {name} --large {name}/A --advice {}",
        software.name()
    ));
    let output = String::from_utf8(output.stdout).unwrap();
    let (_, advice) = output.split_once("\nFor ").expect(&output);
    let lines = advice.lines().skip(1).map(str::trim).collect::<Vec<_>>().join("\n");
    let _forwarder = software.start(&Setup { extra: &lines, ..Setup::new(5353, server) });

    // A cured lookup loses nothing, so it never waits for a timeout.
    shell(
        "ip netns exec server nft 'table inet seen { chain out { type filter hook output priority 0; udp length > 520 counter; udp length > 1240 counter; }; }'",
    );
    shell(
        "nft 'table inet sent { chain out { type filter hook output priority 0; udp dport 53 counter; }; }'",
    );
    dig(&format!("@127.0.0.1 -p 5353 +bufsize=4096 {name}")).assert_is_test(fault.lost);
    if fault.lost == 0 {
        let sent = shell("nft list table inet sent");
        assert!(sent.contains("packets 0 ") || sent.contains("packets 1 "), "{lines}\n{sent}");
    }
    let limit = if fault.lost == 50 { 520 } else { 1240 };
    let counters = shell("ip netns exec server nft list table inet seen");
    assert!(counters.contains(&format!("> {limit} counter packets 0")), "{lines}\n{counters}");
}
