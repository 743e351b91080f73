//! Name servers that answer, but badly, and settings that programs cannot use.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hickory_proto::{
    op::{Message, ResponseCode},
    rr::RecordType,
};

use super::{
    check_ups::{doctor, findings, serve_arguments},
    faults::{Fault, FaultyHost, spoilt},
};
use crate::{
    checks::list::{Check, checks},
    harness::{
        V4,
        dnsfit::Resolver,
        process::shell,
        software::{
            hierarchy::Hierarchy,
            proxy::{self, Proxied, Spoil, Transport},
        },
    },
};

pub fn all() -> Vec<Check> {
    checks![
        a_server_that_gets_no_further_than_the_root,
        a_server_that_denies_every_name,
        a_server_that_fails_now_and_then,
        a_server_that_drops_aaaa,
        a_router_that_changes_only_udp,
        a_resolv_conf_that_programs_cannot_use,
        a_resolv_conf_with_no_server_or_too_many,
        a_server_that_does_not_validate,
        a_root_with_other_keys,
    ]
}

/// The worst finding behind this proxy, and the start of the command, which must work.
fn behind(spoil: Spoil, finding: &str, command: &str) -> serde_json::Value {
    let _host = FaultyHost::build(&[]);
    let check_up = doctor("", &format!("--resolver {}", proxy::start(spoil)));
    let arguments = serve_arguments(&check_up).unwrap();
    let context = format!("{:#} {arguments}", check_up["findings"]);
    assert!(findings(&check_up)[0] == finding && arguments.starts_with(command), "{context}");
    let resolver = Resolver::start(&format!("{arguments} {}", Hierarchy::flags()));
    assert_eq!(resolver.dig("www.sound.test").gist(), "NOERROR ad 198.18.0.1");
    check_up
}

/// With no records, if `is_meant` holds for its question.
fn with_code(reply: Vec<u8>, rcode: ResponseCode, is_meant: fn(String) -> bool) -> Option<Vec<u8>> {
    let mut message = Message::from_vec(&reply).ok()?;
    if !message.queries.first().is_some_and(|query| is_meant(query.name().to_string())) {
        return Some(reply);
    }
    (message.answers, message.authorities) = Default::default();
    message.metadata.response_code = rcode;
    message.to_vec().ok()
}

fn a_server_that_gets_no_further_than_the_root() {
    let spoil: Spoil =
        |proxied| with_code(proxied.reply, ResponseCode::ServFail, |name| name.ends_with(".com."));
    behind(spoil, "fault-behind-server fault", "--recursive");
}

fn a_server_that_denies_every_name() {
    let spoil: Spoil = |proxied| with_code(proxied.reply, ResponseCode::NXDomain, |_| true);
    behind(spoil, "denies-all-names fault", "--recursive");
}

fn a_server_that_fails_now_and_then() {
    static REPLIES: AtomicUsize = AtomicUsize::new(0);
    // Only by UDP, so that no question fails in every form.
    let spoil: Spoil = |Proxied { transport, reply, .. }| match transport {
        Transport::Udp => {
            with_code(reply, ResponseCode::ServFail, |_| REPLIES.fetch_add(1, Relaxed) % 3 == 1)
        }
        Transport::Tcp => Some(reply),
    };
    let check_up = behind(spoil, "resolver-unreliable fault", "--recursive");
    assert!(findings(&check_up)[1..].iter().all(|other| other.ends_with(" info")), "{check_up:#}");
}

fn a_server_that_drops_aaaa() {
    let spoil: Spoil = |Proxied { query, reply, .. }| {
        let asked = Message::from_vec(query).ok()?.queries.pop();
        Some(reply).filter(|_| asked.is_none_or(|asked| asked.query_type() != RecordType::AAAA))
    };
    behind(spoil, "aaaa-dropped fault", "--recursive");
}

fn a_router_that_changes_only_udp() {
    let spoil: Spoil = |Proxied { transport, reply, .. }| match transport {
        Transport::Udp => spoilt(reply, &[Fault::DenialsRewritten, Fault::SignaturesStripped]),
        Transport::Tcp => Some(reply),
    };
    let check_up = behind(spoil, "nxdomain-rewritten fault", "--upstream tcp://");
    assert_eq!(check_up["findings"][0]["who"], "you");
}

fn a_resolv_conf_that_programs_cannot_use() {
    let _host = FaultyHost::build(&[]);
    for (change, expected) in [
        (format!("printf 'nameserver {V4}\\r\\n' >"), "name-server-ignored fault"),
        (format!("echo nameserver {V4} >>"), "name-server-ignored warning"),
        ("chmod 600".into(), "resolv-conf-unreadable fault"),
    ] {
        shell(&format!("{change} /etc/resolv.conf"));
        assert_eq!(findings(&doctor("", ""))[0], expected);
    }
}

fn a_resolv_conf_with_no_server_or_too_many() {
    let _host = FaultyHost::build(&[]);
    for (servers, expected) in [(0, "no-name-server warning"), (4, "too-many-name-servers warning")]
    {
        std::fs::write("/etc/resolv.conf", format!("nameserver {V4}\n").repeat(servers)).unwrap();
        let found = findings(&doctor("", ""));
        assert!(found.iter().any(|finding| finding == expected), "{found:?}");
    }
}

fn a_server_that_does_not_validate() {
    let spoil: Spoil = |Proxied { mut reply, .. }| {
        const AD: u8 = 0x20;
        reply[3] &= !AD;
        Some(reply)
    };
    let check_up = behind(spoil, "not-validating info", "--upstream");
    assert_eq!(check_up["serve_validates"], true);
}

fn a_root_with_other_keys() {
    let _host = FaultyHost::build(&[]);
    let digest = "0".repeat(64);
    std::fs::write(Hierarchy::ANCHOR, format!(". DS 1 13 2 {digest}\n")).unwrap();
    let check_up = doctor("", "");
    assert_eq!(findings(&check_up)[0], "root-keys-unknown warning");
    assert_eq!(check_up["serve_validates"], false);
}
