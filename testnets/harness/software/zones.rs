//! The zones that the test servers serve.

use std::fmt::Write;

use crate::harness::{V4, V6};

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

/// For a zone that is signed: a small answer, and one of 2.7 kB.
pub fn signed_records() -> String {
    let large = (0..NAMES).map(|host| format!("large A 198.18.0.{host}\n"));
    large.fold("www A 198.18.0.1\n".into(), |records, record| records + &record)
}

/// Each zone's name and file, for the server at the far end.
pub fn all() -> Vec<(String, String)> {
    let file = |(zone, records): (&str, String)| (zone.to_owned(), head(zone) + &records);
    let mut files: Vec<_> = records().into_iter().map(file).collect();
    write!(files[0].1, "ns A {V4}\nns AAAA {V6}\n").unwrap();
    files
}

/// Each zone's name, and its records but for SOA and NS.
pub fn records() -> Vec<(&'static str, String)> {
    let mut example = text("@", 6);
    for (name, address) in addresses() {
        writeln!(example, "{name}. A {address}").unwrap();
    }
    // Its apex has an answer that must fragment, for the probe to find by itself.
    let wordy = text("@", 10);
    let mut dns64 = String::new()
        + "v4 A 198.18.0.1\nv4 A 198.18.0.2\nbrief 30 A 198.18.0.3\n\
           both A 198.18.0.4\nboth AAAA 2001:db8:4::4\n\
           mapped A 198.18.0.5\nmapped AAAA ::ffff:198.18.0.5\n\
           mixed A 198.18.0.6\nmixed AAAA ::ffff:198.18.0.6\nmixed AAAA 2001:db8:4::6\n\
           empty TXT none\nmail MX 1 v4\nold DNAME dns64.test.\ndangling CNAME nowhere\n\
           abroad CNAME test1.example.test.\nchain0 CNAME v4\n";
    for link in 1..8 {
        writeln!(dns64, "chain{link} CNAME chain{}", link - 1).unwrap();
    }
    let reverse = "1.0 PTR v4.dns64.test.\n".into();
    let wildcard = "* A 198.18.255.1\n".into();
    vec![
        ("example.test", example),
        ("wordy.test", wordy),
        ("dns64.test", dns64),
        ("18.198.in-addr.arpa", reverse),
        ("any.test", wildcard),
        ("ipv4only.arpa", "@ A 192.0.0.170\n@ A 192.0.0.171\n".into()),
    ]
}
