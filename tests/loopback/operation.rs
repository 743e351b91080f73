//! Signals, systemd, logs and metrics.

use std::{
    fs,
    io::{Read, Write},
    os::unix::net::UnixDatagram,
    sync::Arc,
};

use nix::sys::signal::Signal;

use crate::support::*;

#[test]
fn sighup_reloads_and_keeps_cache_and_status_and_a_bad_file_changes_nothing() {
    let (upstream, other) = (Mock::good(), Mock::good());
    let resolver = Resolver::start(&[&upstream], "");
    let get_aaaa = || Ask { kind: AAAA, ..ask("a.test") }.at(resolver.address).data().len();
    assert_eq!((resolver.get("a.test").data().len(), get_aaaa()), (1, 0));
    resolver.get("a.corp");
    resolver.await_reason("nothing-fragments");

    let more = format!(
        "[dns64]\nprefix = '2001:db8::/32'\n[[zone]]\nname = 'corp'\nupstream = '{}'",
        other.address
    );
    fs::write(resolver.path("dnsfit.toml"), config(&[&upstream], &more)).unwrap();
    resolver.signal(Signal::SIGHUP);
    resolver.logged_after("configuration reloaded");
    fs::write(resolver.path("dnsfit.toml"), "\nlisten = 5 5").unwrap();
    resolver.signal(Signal::SIGHUP);
    assert!(resolver.logged_after("the old configuration stays").contains("line 2"));

    resolver.get("a.corp");
    assert_eq!((get_aaaa(), other.seen("a.corp").len()), (1, 1));
    assert_eq!(upstream.seen("a.test").iter().filter(|query| query.kind == A).count(), 1);
    assert_eq!(resolver.status()["servers"][0]["counters"]["probes"], 1);
}

#[test]
fn sigterm_finishes_what_is_under_way_and_systemd_hears_of_each_step() {
    let (home, upstream) = (
        Arc::new(tempfile::tempdir().unwrap()),
        Mock::start(|query| query.answer().send_after(500)),
    );
    let systemd = UnixDatagram::bind(home.path().join("notify")).unwrap();
    systemd.set_read_timeout(Some(WAIT)).unwrap();
    let hear = || {
        let mut buffer = [0; 200];
        let len = systemd.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..len]).lines().next().unwrap().to_owned()
    };
    let mut command = dnsfit();
    command.env("NOTIFY_SOCKET", home.path().join("notify"));
    let mut resolver = Resolver::start_in(home.clone(), &config(&[&upstream], ""), command);
    assert_eq!(hear(), "READY=1");
    resolver.signal(Signal::SIGHUP);
    assert_eq!([hear(), hear()], ["RELOADING=1", "READY=1"]);

    let (udp, tcp) = (udp_client(resolver.address), tcp_client(resolver.address));
    udp.send(&ask("udp.test").bytes()).unwrap();
    send_framed(&tcp, &ask("tcp.test").bytes());
    wait_until("both are under way", || {
        !upstream.seen("udp.test").is_empty() && !upstream.seen("tcp.test").is_empty()
    });
    resolver.signal(Signal::SIGTERM);
    assert_eq!(hear(), "STOPPING=1");
    assert_eq!(
        [receive(&udp), Got::new(read_framed(&tcp).unwrap())].map(|got| got.data().len()),
        [1, 1]
    );
    assert!(resolver.child.wait().unwrap().success());
}

#[test]
fn names_are_logged_only_on_request_and_then_as_plain_text() {
    let upstream = Mock::start(|query| query.reply(SERVFAIL).send());
    let (quiet, talkative) =
        (Resolver::start(&[&upstream], ""), Resolver::start(&[&upstream], "log-queries = true"));
    for resolver in [&quiet, &talkative] {
        resolver.get("secret\n\x1b[2J.test");
    }
    let line = talkative.logged_after("127.0.0.1 asks for ");
    assert!(
        line.starts_with("secret\\010\\027\\0912j.test/A: SERVFAIL, failed, unchecked, "),
        "{line}"
    );
    assert!(!quiet.log().contains("secret"));
}

#[test]
fn metrics_show_what_status_shows() {
    let upstream = Mock::good();
    let resolver = Resolver::start(&[&upstream], "metrics = '127.0.0.1:0'");
    (0..3).for_each(|_| drop(resolver.get("a.test")));
    resolver.await_reason("nothing-fragments");
    let url = resolver.logged_after("metrics on http://");
    let mut stream = tcp_client(url.trim_end_matches("/metrics").parse().unwrap());
    stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n").unwrap();
    let mut page = String::new();
    stream.read_to_string(&mut page).unwrap();
    for line in [
        "HTTP/1.1 200 OK\r",
        "dnsfit_queries_total{outcome=\"cache_hit\"} 2",
        "dnsfit_cache_entries 1.0",
        &format!("dnsfit_upstream_edns_size_bytes{{upstream=\"{}\"}} 4096.0", upstream.address),
        "# EOF",
    ] {
        assert!(page.contains(&format!("{line}\n")), "{line}\n{page}");
    }
    let manual = include_str!("../../docs/status.md");
    for name in page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        assert!(manual.contains(name), "{name} is not in the manual");
    }
}

#[test]
fn a_reload_drops_the_answers_that_a_former_least_ttl_has_raised() {
    let upstream = Mock::start(with_ttl(5, 1));
    let resolver = Resolver::start(&[&upstream], "[cache]\nmin-ttl = '1h'");
    assert_eq!(resolver.get("a.test").ttl(), 3600);
    resolver.reload(&config(&[&upstream], ""));
    assert_eq!(resolver.get("a.test").ttl(), 5);
}
