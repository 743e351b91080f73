//! Faults, as nftables rules on a router. Routers track no connections, so they see fragments.

use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Loss {
    Fragments,
    /// All but the first of each datagram.
    LaterFragments,
    /// Those of every other fragmented datagram.
    HalfOfFragments,
    /// UDP with more DNS bytes than this.
    UdpOver(u16),
    /// IP packets longer than this, without a word to the sender.
    PacketsOver(u16),
    /// UDP above this many packets a second.
    UdpFasterThan(u16),
    /// UDP queries with an OPT record.
    Edns,
    /// UDP queries with an EDNS option, if their name is as long as `test0.example.test`.
    Options,
    /// UDP queries with the DO bit, if they have no EDNS option.
    DnssecOk,
    Udp,
    Tcp,
    /// The "too big" errors that the router itself would send.
    TooBig,
    Everything,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Way {
    #[default]
    Both,
    ToServer,
    FromServer,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    pub drop: Loss,
    #[serde(default)]
    pub way: Way,
    /// By default, every router.
    pub router: Option<usize>,
}

impl Filter {
    pub const fn new(drop: Loss, way: Way) -> Self {
        Self { drop, way, router: None }
    }

    fn matches(&self) -> Vec<String> {
        let both = |v4: &str, v6: &str| vec![v4.to_owned(), v6.to_owned()];
        match self.drop {
            Loss::Fragments => both("ip frag-off & 0x3fff != 0", "exthdr frag exists"),
            Loss::LaterFragments => both("ip frag-off & 0x1fff != 0", "frag frag-off != 0"),
            Loss::HalfOfFragments => both(
                "ip frag-off & 0x3fff == 0x2000 numgen inc mod 2 0",
                "frag frag-off 0 numgen inc mod 2 0",
            ),
            Loss::UdpOver(size) => vec![format!("udp length > {}", size + 8)],
            Loss::UdpFasterThan(rate) => {
                vec![format!("udp dport 53 limit rate over {rate}/second")]
            }
            Loss::Edns => vec!["udp dport 53 @th,144,16 != 0".into()],
            Loss::Options => vec!["udp dport 53 udp length > 55 @th,424,16 != 0".into()],
            Loss::PacketsOver(size) => vec![format!("meta length > {size}")],
            // The bit is then in the fourth byte from the end.
            Loss::DnssecOk => (36..300)
                .map(|len| {
                    format!(
                        "udp dport 53 udp length {len} @th,144,16 1 @th,{},32 0x80000000",
                        8 * (len - 4)
                    )
                })
                .collect(),
            Loss::Udp => vec!["meta l4proto udp".into()],
            Loss::Tcp => vec!["meta l4proto tcp".into()],
            Loss::TooBig => both(
                "icmp type destination-unreachable icmp code frag-needed",
                "icmpv6 type packet-too-big",
            ),
            Loss::Everything => vec![String::new()],
        }
    }

    pub fn ruleset(filters: &[Self], router: usize) -> String {
        let rules = |is_own_output: bool| -> String {
            let here =
                filters.iter().filter(|filter| filter.router.is_none_or(|only| only == router));
            let in_chain = here.filter(|filter| (filter.drop == Loss::TooBig) == is_own_output);
            let rules = in_chain.flat_map(|filter| {
                let way = match filter.way {
                    Way::Both => "",
                    Way::ToServer => "oifname ahead",
                    Way::FromServer => "oifname behind",
                };
                filter.matches().into_iter().map(move |matches| format!("{way} {matches} drop\n"))
            });
            rules.collect()
        };
        format!(
            "flush ruleset\ntable inet faults {{\n\
             chain through {{\ntype filter hook forward priority 0\n{}}}\n\
             chain own {{\ntype filter hook output priority 0\n{}}}\n}}\n",
            rules(false),
            rules(true)
        )
    }
}
