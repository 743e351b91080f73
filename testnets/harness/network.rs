//! The topology: the sandbox's own namespace is the client, then `r1` to `rN`, then `server`.

use std::time::Duration;

use serde::Deserialize;

use super::{
    V4, V6,
    filter::{Filter, Loss},
    process::shell,
    relay::Relay,
};
use crate::harness::files::write;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Topology {
    pub routers: usize,
    /// Of every link.
    pub mtu: u16,
    /// The MTU of the link between the first two routers.
    pub narrow_link: Option<u16>,
    /// Each way.
    pub delay_ms: Option<u64>,
    pub loss_percent: f64,
    pub seed: u64,
}

impl Default for Topology {
    fn default() -> Self {
        Self {
            routers: 1,
            mtu: 1500,
            narrow_link: None,
            delay_ms: None,
            loss_percent: 0.0,
            seed: 1,
        }
    }
}

/// The two addresses of a host on the server's link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Addresses(u8);

impl Addresses {
    /// [`V4`] and [`V6`].
    pub const SERVER: Self = Self(53);

    pub const fn of_host(number: u8) -> Self {
        Self(number)
    }

    pub fn v4(self) -> String {
        format!("192.0.2.{}", self.0)
    }

    pub fn v6(self) -> String {
        format!("2001:db8:53::{}", self.0)
    }

    /// They are deprecated, so that the kernel does not choose them as a source.
    pub fn add_to_server(self) {
        shell(&format!(
            "ip -n server address replace {}/24 dev behind && ip -n server address replace {}/64 dev behind nodad preferred_lft 0",
            self.v4(),
            self.v6()
        ));
    }
}

pub struct Network {
    topology: Topology,
    pub relay: Option<Relay>,
}

/// Runs `script` on the host at this distance from the client.
fn on(host: usize, routers: usize, script: &str) {
    match host {
        0 => shell(&format!("set -e; {script}")),
        _ => shell(&format!("ip netns exec {} sh -ec '{script}'", name(host, routers))),
    };
}

fn name(host: usize, routers: usize) -> String {
    if host > routers { "server".into() } else { format!("r{host}") }
}

impl Network {
    /// Each host has the device `behind` toward the client, and `ahead` toward the server. On link n,
    /// the end nearer the client is 198.51.100.(4n+1) and 2001:db8:n::1, and the other is one higher.
    pub fn build(topology: Topology) -> Self {
        let routers = topology.routers;
        let has_relay = topology.delay_ms.is_some() || topology.loss_percent > 0.0;
        let relay = has_relay.then(|| Relay::start("ahead", "behind"));
        for host in 0..=routers + 1 {
            if host > 0 {
                shell(&format!("ip netns add {}", name(host, routers)));
            }
            // Addresses are then usable at once.
            on(
                host,
                routers,
                "ip link set lo up; echo 0 | tee /proc/sys/net/ipv6/conf/*/accept_dad >/dev/null",
            );
        }
        for link in 0..=routers {
            let far = name(link + 1, routers);
            match link {
                0 if has_relay => on(0, routers, &format!("ip link set behind netns {far}")),
                _ => on(
                    link,
                    routers,
                    &format!("ip link add ahead type veth peer name behind netns {far}"),
                ),
            }
            let ends = match link == routers {
                true => [
                    ("192.0.2.1/24".into(), "2001:db8:53::1".into()),
                    (format!("{V4}/24"), V6.into()),
                ],
                false => [1, 2].map(|end| {
                    (format!("198.51.100.{}/30", 4 * link + end), format!("2001:db8:{link}::{end}"))
                }),
            };
            let mtu = topology.narrow_link.filter(|_| link == 1).unwrap_or(topology.mtu);
            for ((host, device), (v4, v6)) in
                [(link, "ahead"), (link + 1, "behind")].into_iter().zip(&ends)
            {
                on(
                    host,
                    routers,
                    &format!(
                        "ip link set {device} mtu {mtu} up; ip addr add {v4} dev {device}; ip addr add {v6}/64 dev {device} nodad"
                    ),
                );
            }
            let [(near_v4, near_v6), (far_v4, far_v6)] =
                ends.map(|(v4, v6)| (v4.split('/').next().unwrap().to_owned(), v6));
            if link < routers {
                on(
                    link,
                    routers,
                    &format!(
                        "ip route add 192.0.2.0/24 via {far_v4}; ip route add 198.18.0.0/15 via {far_v4}; ip route add 2001:db8:53::/64 via {far_v6}"
                    ),
                );
                for later in link + 1..routers {
                    on(
                        link,
                        routers,
                        &format!(
                            "ip route add 198.51.100.{}/30 via {far_v4}; ip route add 2001:db8:{later}::/64 via {far_v6}",
                            4 * later
                        ),
                    );
                }
            }
            on(
                link + 1,
                routers,
                &format!(
                    "ip route add 198.51.100.0/24 via {near_v4}; ip route add 2001:db8::/44 via {near_v6}"
                ),
            );
        }
        for router in 1..=routers {
            on(
                router,
                routers,
                "echo 1 | tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding >/dev/null",
            );
        }
        Self { topology, relay }
    }

    /// Starts the topology's delay and loss.
    pub fn impair(&self) {
        let Topology { delay_ms, loss_percent, seed, .. } = self.topology;
        self.relay.iter().for_each(|relay| {
            relay.impair(Duration::from_millis(delay_ms.unwrap_or(0)), loss_percent / 100.0, seed)
        });
    }

    /// Replaces the filters of every router.
    pub fn set_filters(&self, filters: &[Filter]) {
        if filters.iter().any(|filter| matches!(filter.drop, Loss::PacketsOver(_))) {
            // Otherwise the router sees several TCP segments as one packet.
            shell("ip -n server link set behind gso_max_segs 1");
        }
        for router in 1..=self.topology.routers {
            let rules = write("rules.nft", &Filter::ruleset(filters, router));
            on(router, self.topology.routers, &format!("nft -f {rules}"));
        }
    }
}
