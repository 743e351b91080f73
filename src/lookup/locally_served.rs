//! The zones that mean something else on each network (RFC 6303, RFC 7793, RFC 8375).

use std::net::Ipv6Addr;

use crate::wire::Name;

const IPV4: &str = "0 10 127 254.169 168.192 2.0.192 100.51.198 113.0.203 255.255.255.255";
const IPV6: &str = "d.f 8.e.f 9.e.f a.e.f b.e.f 8.b.d.0.1.0.0.2";

pub fn locally_served_zones() -> impl Iterator<Item = Name> {
    let private = (16..=31).map(|octet| format!("{octet}.172"));
    let shared = (64..=127).map(|octet| format!("{octet}.100"));
    let ipv4 = IPV4.split(' ').map(String::from).chain(private).chain(shared);
    let ipv6 = IPV6.split(' ').map(|nibbles| format!("{nibbles}.ip6.arpa"));
    let names =
        ipv4.map(|octets| format!("{octets}.in-addr.arpa")).chain(ipv6).chain(["home.arpa".into()]);
    let single = [Ipv6Addr::UNSPECIFIED, Ipv6Addr::LOCALHOST].map(Name::reverse);
    names.map(|name| name.parse().expect("the names are valid")).chain(single)
}
