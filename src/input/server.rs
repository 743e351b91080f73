//! Servers as people type them.

use std::{
    fmt, io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6, ToSocketAddrs},
    str::FromStr,
};

use super::{encrypted, printable};
use crate::wire::{DNS_PORT, Encryption, Name};

/// Beyond this, one line stands for all further bad lines of a list.
const MAX_WARNINGS: usize = 20;

/// Why text names no server.
#[derive(Debug, thiserror::Error)]
pub enum ServerError {
    #[error("no server is named; give an address such as 192.0.2.1")]
    Missing,
    #[error(
        "{0:?} is not a server; write 192.0.2.1, 192.0.2.1:5335, [2001:db8::53]:5335 or a host name"
    )]
    Malformed(String),
    #[error("{0:?} is not an IP address, such as 127.0.0.1:53")]
    NotAnAddress(String),
    #[error("the port in {0:?} must be a number up to 65535")]
    Port(String),
    #[error("{}:// is not supported; use udp://, tcp://, tls:// or https://", printable(.0))]
    Scheme(String),
    #[error("{0:?} is link-local; name its interface, as in {1}%eth0")]
    LinkLocal(String, Ipv6Addr),
    #[error("there is no interface {0:?}; `ip link` lists them")]
    Interface(String),
    #[error("no server can be at {0}; give its own address and port")]
    Impossible(SocketAddr),
    #[error("cannot find the address of {name} ({cause}); give its IP address")]
    Lookup { name: String, cause: io::Error },
}

/// The transport that was written before a server.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Scheme {
    Udp,
    Tcp,
    Encrypted(Encryption),
}

impl Scheme {
    pub fn encryption(&self) -> Option<&Encryption> {
        match self {
            Self::Encrypted(encryption) => Some(encryption),
            _ => None,
        }
    }
}

/// An encrypted server whose host name is yet to be looked up.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct NamedServer {
    pub host: Name,
    pub port: u16,
    pub encryption: Encryption,
}

/// A server's address, and how to reach it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Server {
    pub address: SocketAddr,
    pub scheme: Scheme,
    /// The host name that the address was found under.
    pub name: Option<String>,
}

impl Server {
    /// Refuses what can be listened on, but not sent to.
    pub fn check_possible(&self) -> Result<(), ServerError> {
        let (ip, port) = (self.address.ip(), self.address.port());
        match port == 0 || ip.is_unspecified() || ip.is_multicast() || ip == Ipv4Addr::BROADCAST {
            true => Err(ServerError::Impossible(self.address)),
            false => Ok(()),
        }
    }
}

/// Servers, and what the user should hear about how they were written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ServerList {
    pub servers: Vec<Server>,
    /// Only [`parse_upstreams`] leaves any.
    pub named: Vec<NamedServer>,
    pub warnings: Vec<String>,
}

impl ServerList {
    pub fn extend(&mut self, other: Self) {
        self.servers.extend(other.servers);
        self.named.extend(other.named);
        self.warnings.extend(other.warnings);
    }

    /// Adds the servers of one line of a file. A bad line is skipped, with a warning.
    pub fn add_line(
        &mut self,
        origin: &str,
        number: usize,
        parsed: Result<Self, impl fmt::Display>,
    ) {
        let notes = match parsed {
            Ok(listing) => {
                self.servers.extend(listing.servers);
                listing.warnings
            }
            Err(error) => vec![format!("skipped: {error}")],
        };
        for note in notes {
            if self.warnings.len() < MAX_WARNINGS {
                self.warnings.push(format!("{origin}, line {number}: {}", printable(&note)));
            } else if self.warnings.len() == MAX_WARNINGS {
                self.warnings
                    .push(format!("{origin}: further bad lines are skipped without a word"));
            }
        }
    }
}

/// Reads servers joined by commas or spaces, and looks up those given by host name.
pub fn parse_servers(text: &str) -> Result<ServerList, ServerError> {
    look_up(parse_hosts(text)?)
}

/// As [`parse_servers`], but the names of encrypted servers are left for the resolver to look up,
/// since the system would ask the resolver itself.
pub fn parse_upstreams(text: &str) -> Result<ServerList, ServerError> {
    let (mut hosts, mut named) = (parse_hosts(text)?, Vec::new());
    hosts.retain(|host| match (&host.address, host.scheme.encryption()) {
        (AddressOrName::Name(name, port), Some(encryption)) if let Ok(host) = name.parse() => {
            named.push(NamedServer { host, port: *port, encryption: encryption.clone() });
            false
        }
        _ => true,
    });
    Ok(ServerList { named, ..look_up(hosts)? })
}

pub fn words(text: &str) -> impl Iterator<Item = &str> {
    // A URI template may have commas between its braces.
    let mut is_within_braces = false;
    let is_separator = move |c: char| {
        is_within_braces = c == '{' || is_within_braces && c != '}' && !c.is_whitespace();
        c == ',' && !is_within_braces || c.is_whitespace()
    };
    text.split(is_separator).filter(|word| !word.is_empty())
}

/// All are parsed before any is looked up, so that a line of prose causes few lookups.
pub fn parse_hosts(text: &str) -> Result<Vec<Host>, ServerError> {
    if words(text).next().is_none() {
        return Err(ServerError::Missing);
    }
    words(text).map(Host::parse).collect()
}

pub fn look_up(hosts: Vec<Host>) -> Result<ServerList, ServerError> {
    let mut listing = ServerList::default();
    for host in hosts {
        listing.servers.extend(host.resolve()?);
        listing.warnings.extend(host.warning);
    }
    listing.servers.iter().try_for_each(Server::check_possible)?;
    Ok(listing)
}

/// Reads one address, in any spelling but a host name.
pub fn parse_address(text: &str) -> Result<ServerList, ServerError> {
    let host = Host::parse(text.trim())?;
    match host.address {
        AddressOrName::Address(_) if host.scheme.encryption().is_none() => Ok(ServerList {
            servers: host.resolve()?,
            warnings: Vec::from_iter(host.warning),
            named: Vec::new(),
        }),
        _ => Err(ServerError::NotAnAddress(text.into())),
    }
}

/// Addresses to listen on, joined by commas or spaces.
#[derive(Clone, Debug)]
pub struct ListenAddresses(pub ServerList);

impl FromStr for ListenAddresses {
    type Err = ServerError;

    fn from_str(text: &str) -> Result<Self, ServerError> {
        let mut listing = ServerList::default();
        for word in
            text.trim().split([',', ' ']).filter(|word| !word.is_empty() || text.trim().is_empty())
        {
            listing.extend(parse_address(word)?);
        }
        Ok(Self(listing))
    }
}

/// Cuts at `;` or `#`, unless the `#` joins a port or a certificate's name to an address.
pub fn without_comment(line: &str) -> &str {
    let is_port = |at: usize| {
        let digits = line[at + 1..].split([' ', '\t', ',', ';', '#']).next().unwrap_or_default();
        let before =
            line[..at].rsplit(|c: char| c.is_whitespace() || c == ',').next().unwrap_or_default();
        !before.is_empty()
            && !digits.is_empty()
            && (digits.bytes().all(|byte| byte.is_ascii_digit()) || encrypted::takes_a_name(before))
    };
    let start = line.match_indices(['#', ';']).find(|&(at, mark)| mark == ";" || !is_port(at));
    start.map_or(line, |(at, _)| &line[..at])
}

/// An IP address, or a host name that is yet to be looked up.
pub enum AddressOrName {
    Address(SocketAddr),
    /// With its last dot if it had one, which keeps the search list out.
    Name(String, u16),
}

/// A server as it is written, before any lookup.
pub struct Host {
    pub address: AddressOrName,
    written_port: Option<u16>,
    scheme: Scheme,
    warning: Option<String>,
}

impl Host {
    pub fn parse(word: &str) -> Result<Self, ServerError> {
        let bare = word.trim_matches(['"', '\'']);
        let bare = bare.strip_prefix('@').unwrap_or(bare);
        let encrypted = encrypted::split(bare);
        let (scheme, rest) = encrypted
            .as_ref()
            .map_or_else(|| split_scheme(bare), |parts| Ok((Scheme::Tcp, parts.server)))?;
        let rest = rest.strip_prefix('@').unwrap_or(rest);
        let (host, port_text) =
            split_port(rest).ok_or_else(|| ServerError::Malformed(word.into()))?;
        let written_port =
            (port_text.map(str::parse).transpose()).map_err(|_| ServerError::Port(word.into()))?;
        let scheme = match encrypted {
            Some(parts) => Scheme::Encrypted(
                parts.encryption(host).ok_or_else(|| ServerError::Malformed(word.into()))?,
            ),
            None => scheme,
        };
        let port =
            written_port.or(scheme.encryption().map(Encryption::usual_port)).unwrap_or(DNS_PORT);
        let (literal, scope) = host.split_once('%').map_or((host, None), |(a, s)| (a, Some(s)));
        let address = match (literal.parse::<IpAddr>(), scope) {
            (Ok(IpAddr::V6(ip)), Some(scope)) => AddressOrName::Address(
                SocketAddrV6::new(ip, port, 0, interface_index(scope)?).into(),
            ),
            (Ok(IpAddr::V6(ip)), None) if ip.is_unicast_link_local() => {
                return Err(ServerError::LinkLocal(word.into(), ip));
            }
            (Ok(ip), None) => AddressOrName::Address(SocketAddr::new(ip.to_canonical(), port)),
            // libc would read "1.2.3" and "010.0.0.1" as other addresses than people mean.
            (Err(_), None) if !looks_numeric(host) => {
                let name: Name = host.parse().map_err(|_| ServerError::Malformed(word.into()))?;
                AddressOrName::Name(
                    format!("{name}{}", if host.ends_with('.') { "." } else { "" }),
                    port,
                )
            }
            _ => return Err(ServerError::Malformed(word.into())),
        };
        let warning = (host == rest).then(|| port_lookalike(host)).flatten();
        Ok(Self { address, written_port, scheme, warning })
    }

    /// `None` if it was written with another port.
    pub fn at_port(mut self, port: u16) -> Option<Self> {
        match &mut self.address {
            AddressOrName::Address(address) => address.set_port(port),
            AddressOrName::Name(_, own) => *own = port,
        }
        self.written_port
            .is_none_or(|written| written == port)
            .then_some(Self { warning: None, ..self })
    }

    fn resolve(&self) -> Result<Vec<Server>, ServerError> {
        let server = |address, name| Server { address, scheme: self.scheme.clone(), name };
        match &self.address {
            AddressOrName::Address(address) => Ok(vec![server(*address, None)]),
            // The fuzzer must send nothing.
            AddressOrName::Name(..) if cfg!(fuzzing) => Err(ServerError::Missing),
            AddressOrName::Name(name, port) => {
                let addresses = (name.as_str(), *port)
                    .to_socket_addrs()
                    .map_err(|cause| ServerError::Lookup { name: name.clone(), cause })?;
                Ok(addresses.map(|address| server(address, Some(name.clone()))).collect())
            }
        }
    }
}

fn looks_numeric(host: &str) -> bool {
    let last_label = host.trim_end_matches('.').rsplit('.').next().unwrap_or_default();
    last_label.bytes().all(|byte| byte.is_ascii_digit())
        || last_label.starts_with("0x")
        || host.contains('/')
}

fn split_scheme(word: &str) -> Result<(Scheme, &str), ServerError> {
    let Some((scheme, rest)) = word.split_once("://") else {
        return Ok((Scheme::Udp, word));
    };
    let rest = rest.trim_end_matches('/');
    match scheme.to_ascii_lowercase().as_str() {
        "udp" | "dns" => Ok((Scheme::Udp, rest)),
        "tcp" => Ok((Scheme::Tcp, rest)),
        other => Err(ServerError::Scheme(other.into())),
    }
}

fn split_port(text: &str) -> Option<(&str, Option<&str>)> {
    if let Some(bracketed) = text.strip_prefix('[') {
        return match bracketed.split_once(']')? {
            (host, "") => Some((host, None)),
            (host, port) => Some((host, Some(port.strip_prefix([':', '#', '@'])?))),
        };
    }
    let by_colon = || text.split_once(':').filter(|(_, port)| !port.contains(':'));
    let split = text.split_once(['#', '@']).or_else(by_colon);
    Some(split.map_or((text, None), |(host, port)| (host, Some(port))))
}

fn interface_index(scope: &str) -> Result<u32, ServerError> {
    (scope.parse().ok().or_else(|| nix::net::if_::if_nametoindex(scope).ok()))
        .ok_or_else(|| ServerError::Interface(scope.into()))
}

/// `::1:5335` is a valid address, but was probably meant as an address and a port.
fn port_lookalike(host: &str) -> Option<String> {
    let (address, port) = host.rsplit_once(':')?;
    address.parse::<Ipv6Addr>().ok()?;
    // Real servers end in groups such as 8888 and 1111, so warn only where a port is likely.
    let is_likely = port.parse::<u16>().is_ok() && (address == "::1" || port.contains("53"));
    is_likely.then(|| {
        format!("{host} is read as an IPv6 address with port 53; for port {port} write [{address}]:{port}")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn addresses(listing: &ServerList) -> Vec<String> {
        listing.servers.iter().map(|server| server.address.to_string()).collect()
    }

    #[test]
    fn every_spelling_gives_its_address() {
        for (text, expected) in [
            ("192.0.2.1", "192.0.2.1:53"),
            ("192.0.2.1:5335", "192.0.2.1:5335"),
            ("192.0.2.1#5335", "192.0.2.1:5335"),
            ("192.0.2.1@5335", "192.0.2.1:5335"),
            ("@192.0.2.1", "192.0.2.1:53"),
            ("2001:db8::53", "[2001:db8::53]:53"),
            ("[2001:db8::53]", "[2001:db8::53]:53"),
            ("[2001:db8::53]:5335", "[2001:db8::53]:5335"),
            ("::1#5335", "[::1]:5335"),
            ("fe80::1%lo", "[fe80::1%1]:53"),
            ("[fe80::1%1]:54", "[fe80::1%1]:54"),
            ("::ffff:192.0.2.1", "192.0.2.1:53"),
        ] {
            for scheme in ["", "udp://", "TCP://"] {
                let listing = parse_servers(&format!("{scheme}{text}")).unwrap();
                assert_eq!(
                    (addresses(&listing), listing.warnings),
                    (vec![expected.into()], vec![])
                );
            }
        }
    }

    #[test]
    fn every_encrypted_spelling_gives_its_address_name_and_path() {
        for (text, expected) in [
            ("tls://192.0.2.1", "192.0.2.1:853 192.0.2.1 "),
            ("TLS://[2001:db8::1]#8853", "[2001:db8::1]:8853 2001:db8::1 "),
            ("tls://192.0.2.1#DNS.example.org.", "192.0.2.1:853 dns.example.org "),
            ("192.0.2.1@853#dns.example.org", "192.0.2.1:853 dns.example.org "),
            ("192.0.2.1:8853#dns.example.org", "192.0.2.1:8853 dns.example.org "),
            ("2001:db8::1#dns.example.org", "[2001:db8::1]:853 dns.example.org "),
            ("tls://dns.example.org", "dns.example.org:853 dns.example.org "),
            ("https://dns.example.org", "dns.example.org:443 dns.example.org /dns-query"),
            (
                "https://dns.example.org:8443/q/A1{?dns}",
                "dns.example.org:8443 dns.example.org /q/A1",
            ),
            (
                "https://192.0.2.1/dns-query#dns.example.org",
                "192.0.2.1:443 dns.example.org /dns-query",
            ),
        ] {
            let list = parse_upstreams(text).unwrap();
            let (server, encryption) = match list.named.first() {
                Some(named) => (format!("{}:{}", named.host, named.port), &named.encryption),
                None => (
                    list.servers[0].address.to_string(),
                    list.servers[0].scheme.encryption().unwrap(),
                ),
            };
            assert_eq!(
                format!(
                    "{server} {} {}",
                    encryption.name,
                    encryption.http_path.as_deref().unwrap_or_default()
                ),
                expected
            );
        }
        assert_eq!(
            without_comment("tls://192.0.2.1#dns.test 192.0.2.2#old"),
            "tls://192.0.2.1#dns.test 192.0.2.2"
        );
    }

    #[test]
    fn bad_servers_are_refused_with_the_cause() {
        for (text, cause) in [
            ("quic://192.0.2.1", "quic:// is not supported"),
            ("tls://192.0.2.1#a..b", "not a server"),
            ("https://192.0.2.1/a<b", "not a server"),
            ("192.0.2.1:99999", "port"),
            ("192.0.2", "not a server"),
            ("192.0.2.300", "not a server"),
            ("192.0.2.0/24", "not a server"),
            ("[::1", "not a server"),
            ("fe80::1", "name its interface"),
            ("fe80::1%nonesuch0", "no interface"),
            (" , ", "no server"),
        ] {
            let error = parse_servers(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }

    #[test]
    fn an_address_that_looks_like_it_has_a_port_draws_a_warning() {
        let listing = parse_servers("::1:5335").unwrap();
        assert_eq!(addresses(&listing), ["[::1:5335]:53"]);
        assert!(listing.warnings[0].ends_with("write [::1]:5335"));
    }
}
