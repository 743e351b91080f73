//! The system's name servers.

use std::{
    net::{IpAddr, Ipv4Addr},
    path::Path,
};

use super::{
    FileError, FileLimit, ServerError, ServerList, parse_address, printable_path, read_file,
    server::without_comment,
};

pub const SYSTEM_RESOLV_CONF: &str = "/etc/resolv.conf";
/// Where systemd-resolved lists the servers behind its stub.
pub const RESOLVED_UPSTREAMS: &str = "/run/systemd/resolve/resolv.conf";
const RESOLVED_STUBS: [Ipv4Addr; 2] = [Ipv4Addr::new(127, 0, 0, 53), Ipv4Addr::new(127, 0, 0, 54)];

/// The servers that `path` names. systemd-resolved's stub stands for the servers behind it,
/// because the path that matters is the one to them.
pub fn name_servers(path: &Path) -> Result<ServerList, FileError> {
    let listing = listed_name_servers(path)?;
    let is_only_stub = listing.servers.iter().all(|server| is_resolved_stub(server.address.ip()));
    let first = listing.servers.first().filter(|_| is_only_stub);
    Ok(first.and_then(|stub| servers_behind_stub(stub.address.ip())).unwrap_or(listing))
}

pub fn is_resolved_stub(address: IpAddr) -> bool {
    RESOLVED_STUBS.iter().any(|&stub| address == stub)
}

/// `None` unless `address` is systemd-resolved's, and that has servers.
pub fn servers_behind_stub(address: IpAddr) -> Option<ServerList> {
    let behind =
        is_resolved_stub(address).then(|| listed_name_servers(Path::new(RESOLVED_UPSTREAMS)))?;
    behind.ok().filter(|behind| !behind.servers.is_empty())
}

/// The servers that `path` names, a stub too.
pub fn listed_name_servers(path: &Path) -> Result<ServerList, FileError> {
    Ok(parse(&printable_path(path), &read_file(path, FileLimit::SETTINGS)?))
}

fn possible(word: &str) -> Result<ServerList, ServerError> {
    let listing = parse_address(word)?;
    listing.servers.iter().try_for_each(super::Server::check_possible).map(|()| listing)
}

/// Only `nameserver` lines matter here, so no other line can be an error.
pub fn parse(origin: &str, text: &str) -> ServerList {
    let mut listing = ServerList::default();
    for (number, line) in (1..).zip(text.lines()) {
        let words = without_comment(line).split(|c: char| c == ',' || c.is_whitespace());
        let mut words = words.filter(|word| !word.is_empty());
        if words.next().is_some_and(|keyword| keyword.eq_ignore_ascii_case("nameserver")) {
            words.for_each(|word| listing.add_line(origin, number, possible(word)));
        }
    }
    listing
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odd_options_comments_and_several_servers_on_a_line_are_read() {
        let text = "options trust-ad nonesuch:x\n  nameserver\t192.0.2.1 192.0.2.2;old\n\
                    #nameserver 192.0.2.9\nnameserver bogus\nnameserver fe80::1%lo # router";
        let listing = parse("resolv.conf", text);
        let found: Vec<_> =
            listing.servers.iter().map(|server| server.address.to_string()).collect();
        assert_eq!(found, ["192.0.2.1:53", "192.0.2.2:53", "[fe80::1%1]:53"]);
        assert_eq!(listing.warnings.len(), 1);
        assert!(listing.warnings[0].starts_with("resolv.conf, line 4"));
    }
}
