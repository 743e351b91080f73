//! The zones that the test servers serve.

use std::fmt::Write;

use super::{V4, V6};

pub const NAMES: usize = 160;
/// 160 A records, or 2.6 kB.
pub const LARGEST: &str = "test159.example.test";

pub fn head(zone: &str) -> String {
    format!(
        "$ORIGIN {zone}.\n$TTL 3600\n@ SOA ns.example.test. admin.example.test. 1 3600 600 86400 120\n\
         @ NS ns.example.test.\n"
    )
}

/// `testN.example.test` has N+1 addresses.
pub fn addresses() -> impl Iterator<Item = (String, String)> {
    (0..NAMES).flat_map(|n| {
        (0..=n).map(move |host| (format!("test{n}.example.test"), format!("198.18.{n}.{host}")))
    })
}

fn text(owner: &str, strings: usize) -> String {
    format!("{owner} TXT{}\n", format!(" \"{}\"", "x".repeat(199)).repeat(strings))
}

/// Each zone's name and content.
pub fn all() -> Vec<(&'static str, String)> {
    let mut example = head("example.test") + &format!("ns A {V4}\nns AAAA {V6}\n") + &text("@", 6);
    for (name, address) in addresses() {
        writeln!(example, "{name}. A {address}").unwrap();
    }
    // Its apex has an answer that must fragment, for the probe to find by itself.
    let wordy = head("wordy.test") + &text("@", 10);
    let mut dns64 = head("dns64.test")
        + "v4 A 198.18.0.1\nv4 A 198.18.0.2\nbrief 30 A 198.18.0.3\n\
           both A 198.18.0.4\nboth AAAA 2001:db8:4::4\n\
           mapped A 198.18.0.5\nmapped AAAA ::ffff:198.18.0.5\n\
           mixed A 198.18.0.6\nmixed AAAA ::ffff:198.18.0.6\nmixed AAAA 2001:db8:4::6\n\
           empty TXT none\nmail MX 1 v4\nold DNAME dns64.test.\ndangling CNAME nowhere\n\
           abroad CNAME test1.example.test.\nchain0 CNAME v4\n";
    for link in 1..8 {
        writeln!(dns64, "chain{link} CNAME chain{}", link - 1).unwrap();
    }
    let reverse = head("18.198.in-addr.arpa") + "1.0 PTR v4.dns64.test.\n";
    let wildcard = head("any.test") + "* A 198.18.255.1\n";
    vec![
        ("example.test", example),
        ("wordy.test", wordy),
        ("dns64.test", dns64),
        ("18.198.in-addr.arpa", reverse),
        ("any.test", wildcard),
        ("ipv4only.arpa", head("ipv4only.arpa") + "@ A 192.0.0.170\n@ A 192.0.0.171\n"),
    ]
}
