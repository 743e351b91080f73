//! A host whose name server is Unbound behind a router's proxy, 20 ms away, with any mix of faults.

use std::sync::OnceLock;

use hickory_proto::{
    op::{Message, ResponseCode},
    rr::{RData, Record, RecordType, rdata::A},
};

use crate::{
    checks::recursion::explain::zone,
    harness::{
        V4,
        files::write,
        filter::{Filter, Loss, Way},
        network::{Addresses, Network, Topology},
        process::{Daemon, shell},
        software::{hierarchy::Hierarchy, proxy, resolvers::Recursor},
    },
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    FragmentsBlocked,
    DeadFirstServer,
    DeadServer,
    ServerUdpBlocked,
    ServerTcpBlocked,
    SignaturesStripped,
    DenialsRewritten,
    Intercepted,
    OnlyOwnResolver,
    RootUdpBlocked,
    RootTcpBlocked,
    BrokenIpv6,
    SlowClock,
    FastClock,
    DnsNotUsed,
    NoNetwork,
}

use Fault::*;

/// Each with the code and severity that it must draw when it is alone.
pub const FAULTS: [(Fault, &str); 16] = [
    (FragmentsBlocked, "fragments-blocked fault"),
    (DeadFirstServer, "resolver-unreachable fault"),
    (DeadServer, "resolver-unreachable fault"),
    (ServerUdpBlocked, "udp-blocked fault"),
    (ServerTcpBlocked, "tcp-blocked fault"),
    (SignaturesStripped, "dnssec-stripped warning"),
    (DenialsRewritten, "nxdomain-rewritten fault"),
    (Intercepted, "dns-intercepted warning"),
    (OnlyOwnResolver, "root-unreachable info"),
    (RootUdpBlocked, "root-udp-blocked info"),
    (RootTcpBlocked, "root-tcp-blocked info"),
    (BrokenIpv6, "ip-version-silent warning"),
    (SlowClock, "clock-wrong fault"),
    (FastClock, "clock-wrong fault"),
    (DnsNotUsed, "dns-not-used fault"),
    (NoNetwork, "no-network fault"),
];

/// Each test has a process of its own.
static PRESENT: OnceLock<Vec<Fault>> = OnceLock::new();

/// As a proxy that has these faults passes it on.
pub fn spoilt(reply: Vec<u8>, faults: &[Fault]) -> Option<Vec<u8>> {
    let has = |fault| faults.contains(&fault);
    let Ok(mut message) = Message::from_vec(&reply) else { return Some(reply) };
    let asked = message.queries.first().filter(|query| query.query_type() == RecordType::A);
    if let Some(query) = asked.filter(|_| {
        has(DenialsRewritten) && message.metadata.response_code == ResponseCode::NXDomain
    }) {
        message.answers =
            vec![Record::from_rdata(query.name().clone(), 60, RData::A(A::new(198, 18, 6, 6)))];
        message.authorities.clear();
        (message.metadata.response_code, message.metadata.authentic_data) =
            (ResponseCode::NoError, false);
    } else if has(SignaturesStripped) {
        for section in [&mut message.answers, &mut message.authorities, &mut message.additionals] {
            section.retain(|record| {
                ![RecordType::RRSIG, RecordType::NSEC, RecordType::NSEC3]
                    .contains(&record.record_type())
            });
        }
        message.metadata.authentic_data = false;
    } else {
        return Some(reply);
    }
    message.to_vec().ok()
}

pub struct FaultyHost {
    /// Goes before each command of dnsfit.
    pub launcher: String,
    _running: (Network, Hierarchy, Vec<Daemon>),
}

impl FaultyHost {
    pub fn build(faults: &[Fault]) -> Self {
        let has = |fault| faults.contains(&fault);
        // A link with a delay has a relay in it, which keeps its carrier when the far end goes down.
        let network = Network::build(Topology {
            delay_ms: (!has(NoNetwork)).then_some(10),
            ..Topology::default()
        });
        let tree = Hierarchy::below_test([zone("sound")]);
        let resolver = Recursor::Unbound.start(Addresses::SERVER);
        PRESENT.set(faults.into()).unwrap();
        let server = if has(SignaturesStripped) || has(DenialsRewritten) {
            proxy::start(|proxied| spoilt(proxied.reply, PRESENT.get().unwrap()))
        } else {
            V4.into()
        };
        network.impair();
        network.set_filters(&Vec::from_iter(
            has(FragmentsBlocked).then_some(Filter::new(Loss::Fragments, Way::Both)),
        ));

        let listed =
            [("192.0.2.99", has(DeadFirstServer) || has(DeadServer)), (&server, !has(DeadServer))];
        let lines = listed
            .iter()
            .filter(|(_, is_listed)| *is_listed)
            .map(|(address, _)| format!("nameserver {address}\n"));
        std::fs::write("/etc/resolv.conf", lines.collect::<String>()).unwrap();
        let sources = if has(DnsNotUsed) { "hosts: files\n" } else { "hosts: files dns\n" };
        shell(&format!("mount --bind {} /etc/nsswitch.conf", write("nsswitch.conf", sources)));

        let to_others = |protocols: &str| {
            format!(
                "ip daddr != {server} meta l4proto {{ {protocols} }} drop; meta nfproto ipv6 meta l4proto {{ {protocols} }} drop"
            )
        };
        let rules = [
            (ServerUdpBlocked, format!("ip daddr {server} meta l4proto udp drop")),
            (ServerTcpBlocked, format!("ip daddr {server} meta l4proto tcp drop")),
            (OnlyOwnResolver, to_others("udp, tcp")),
            (RootUdpBlocked, to_others("udp")),
            (RootTcpBlocked, to_others("tcp")),
            (BrokenIpv6, "meta nfproto ipv6 drop".into()),
        ];
        let rules: String = rules
            .iter()
            .filter(|(fault, _)| has(*fault))
            .map(|(_, rule)| format!("{rule}; "))
            .collect();
        shell(&format!(
            "ip netns exec r1 nft 'table inet doctor {{ chain through {{ type filter hook forward priority 0; \
             oifname behind accept; ip daddr 192.0.2.99 drop; {rules}}}; }}'"
        ));
        if has(Intercepted) {
            shell(&format!(
                "ip netns exec r1 nft 'table inet nat {{ chain in {{ type nat hook prerouting priority -100; \
                 iifname behind ip daddr != 192.0.2.99 th dport 53 dnat ip to {server}; }}; \
                 chain through {{ type filter hook forward priority 0; meta nfproto ipv6 reject; }}; }}'; \
                 ip -6 route del 2001:db8:53::/64"
            ));
        }
        if has(NoNetwork) {
            shell("ip netns exec r1 ip link set behind down");
        }
        let offset =
            [(SlowClock, "-30d"), (FastClock, "+400d")].into_iter().find(|(fault, _)| has(*fault));
        let launcher = offset.map_or(String::new(), |(_, offset)| {
            format!("env FAKETIME={offset} DONT_FAKE_MONOTONIC=1 LD_PRELOAD=$(ls /usr/lib/*/faketime/libfaketime.so.1)")
        });
        Self { launcher, _running: (network, tree, resolver) }
    }
}
