//! How programs on this host look a name up, as resolv.conf(5) and nsswitch.conf(5) have it.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use crate::wire::Name;

/// The C library's limits.
const MAX_NDOTS: usize = 15;
const MAX_TIMEOUT_SECONDS: u64 = 30;
/// It has none on these any more, and each costs a lookup.
const MAX_SEARCH_DOMAINS: usize = 16;

/// What resolv.conf says besides its servers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ResolverOptions {
    pub search: Vec<Name>,
    pub ndots: usize,
    /// For each server.
    pub timeout: Duration,
    /// Whether lookups begin at each server in turn.
    pub rotates: bool,
    /// `use-vc`.
    pub uses_tcp: bool,
}

impl Default for ResolverOptions {
    fn default() -> Self {
        Self {
            search: Vec::new(),
            ndots: 1,
            timeout: Duration::from_secs(5),
            rotates: false,
            uses_tcp: false,
        }
    }
}

impl ResolverOptions {
    /// A later line replaces an earlier one. What cannot be read is passed over, as programs do.
    pub fn parse(text: &str) -> Self {
        let mut options = Self::default();
        for line in text.lines() {
            let mut words =
                line.split_whitespace().take_while(|word| !word.starts_with(['#', ';']));
            match words.next() {
                Some("search" | "domain") => {
                    let domains = words.filter_map(|word| word.parse::<Name>().ok());
                    options.search =
                        domains.filter(|name| !name.is_root()).take(MAX_SEARCH_DOMAINS).collect();
                }
                Some("options") => words.for_each(|option| options.set(option)),
                _ => {}
            }
        }
        options
    }

    fn set(&mut self, option: &str) {
        match option.split_once(':').map(|(key, value)| (key, value.parse::<u64>())) {
            Some(("ndots", Ok(dots))) => self.ndots = dots.min(MAX_NDOTS as u64) as usize,
            Some(("timeout", Ok(seconds))) => {
                self.timeout = Duration::from_secs(seconds.clamp(1, MAX_TIMEOUT_SECONDS))
            }
            _ if option == "use-vc" => self.uses_tcp = true,
            _ => self.rotates |= option == "rotate",
        }
    }

    /// The names that a program tries for one that has no final dot, in order.
    pub fn candidates(&self, name: &Name) -> Vec<Name> {
        let completed = self.search.iter().filter_map(|domain| name.rebased(&Name::root(), domain));
        let mut names: Vec<_> = completed.collect();
        names.insert(if name.label_count() > self.ndots { 0 } else { names.len() }, name.clone());
        names
    }
}

/// One of the sources on the `hosts` line of nsswitch.conf.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameService {
    EtcHosts,
    Dns,
    /// systemd-resolved, which reads /etc/hosts too.
    Resolved,
    /// Multicast DNS, with `[NOTFOUND=return]` behind it.
    OnlyMdnsForLocal,
}

impl NameService {
    /// In order. Sources that have no bearing on DNS are left out.
    pub fn parse_nsswitch(text: &str) -> Vec<Self> {
        let sources = text.lines().rev().find_map(|line| {
            let (database, sources) = line.split('#').next()?.split_once(':')?;
            (database.trim() == "hosts").then_some(sources)
        });
        let words: Vec<_> = sources.unwrap_or("files dns").split_whitespace().collect();
        let returns = |index: usize| {
            words.get(index).is_some_and(|word| word.eq_ignore_ascii_case("[NOTFOUND=return]"))
        };
        let service = |(index, word): (usize, &&str)| match *word {
            "files" => Some(Self::EtcHosts),
            "dns" => Some(Self::Dns),
            "resolve" => Some(Self::Resolved),
            mdns if mdns.starts_with("mdns") && returns(index + 1) => Some(Self::OnlyMdnsForLocal),
            _ => None,
        };
        // No name that /etc/hosts lacks gets any further.
        let end = (0..words.len()).position(|index| words[index] == "files" && returns(index + 1));
        words
            .iter()
            .take(end.map_or(usize::MAX, |end| end + 1))
            .enumerate()
            .filter_map(service)
            .collect()
    }
}

/// A line of /etc/hosts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostsLine {
    pub number: usize,
    pub address: IpAddr,
}

impl HostsLine {
    /// `None` unless it is for `name`, or for the address that `name` is the reverse of.
    pub fn matching(number: usize, line: &str, name: &Name) -> Option<Self> {
        let mut words = line.split('#').next()?.split_whitespace();
        let address = words.next()?.parse().ok()?;
        let is_reverse = name.reversed_address() == Some(address);
        let is_match = words.any(|word| is_reverse || word.parse::<Name>().as_ref() == Ok(name));
        is_match.then_some(Self { number, address })
    }
}

/// This host's settings and links.
#[derive(Clone, Debug, Default)]
pub struct Host {
    /// The name as it was given, before any search domain.
    pub typed: Option<Name>,
    /// In the order in which a program tries them.
    pub resolvers: Vec<SocketAddr>,
    /// That of systemd-resolved, if it is the first of them.
    pub stub: Option<SocketAddr>,
    /// The servers that it forwards to.
    pub behind_the_stub: Vec<SocketAddr>,
    /// Those of both lists whose address is this host's own.
    pub local_resolvers: Vec<SocketAddr>,
    pub options: ResolverOptions,
    pub services: Vec<NameService>,
    pub hosts_lines: Vec<HostsLine>,
    /// Whether the link that leads out has no carrier, or there is none with an address.
    pub is_offline: bool,
}

impl Host {
    /// One with the usual settings.
    pub fn with_resolver(resolver: SocketAddr) -> Self {
        Self {
            resolvers: vec![resolver],
            local_resolvers: Vec::from_iter(resolver.ip().is_loopback().then_some(resolver)),
            services: vec![NameService::EtcHosts, NameService::Dns],
            ..Self::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn candidates(conf: &str, name: &'static str) -> String {
        let names = ResolverOptions::parse(conf).candidates(&Name::literal(name));
        names.iter().map(Name::to_string).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn a_name_with_few_dots_is_tried_in_the_search_domains_first() {
        let conf = "domain old\r\nsearch lan corp.test. # home\r\n";
        assert_eq!(candidates(conf, "nas"), "nas.lan nas.corp.test nas");
        assert_eq!(candidates(conf, "a.b"), "a.b a.b.lan a.b.corp.test");
        assert_eq!(candidates("search lan\noptions rotate ndots:5", "a.b"), "a.b.lan a.b");
        assert_eq!(candidates("search .\noptions ndots:x", "nas"), "nas");
    }

    #[test]
    fn only_mdns_that_ends_the_lookup_hides_dns() {
        use NameService::*;
        let debian = "passwd: files\nhosts:\tfiles mdns4_minimal [NOTFOUND=return] dns # note";
        assert_eq!(NameService::parse_nsswitch(debian), [EtcHosts, OnlyMdnsForLocal, Dns]);
        assert_eq!(NameService::parse_nsswitch("hosts: mdns4 resolve"), [Resolved]);
        assert_eq!(NameService::parse_nsswitch("hosts: files [NOTFOUND=return] dns"), [EtcHosts]);
        assert_eq!(NameService::parse_nsswitch("#hosts: files"), [EtcHosts, Dns]);
    }

    #[test]
    fn a_hosts_line_is_found_by_any_of_its_names_or_by_its_address() {
        let finds = |name| HostsLine::matching(1, "192.0.2.1\tNas box # www", &Name::literal(name));
        let found =
            ["nas", "box", "1.2.0.192.in-addr.arpa", "www"].map(|name| finds(name).is_some());
        assert_eq!(found, [true, true, true, false]);
    }
}
