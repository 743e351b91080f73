//! Too many queries, connections and files.

use std::{io::Write, process::Command, sync::Arc};

use crate::support::*;

fn silent_for_slow_names() -> Mock {
    Mock::start(
        |query| if query.name.ends_with("slow.test") { SILENCE } else { query.answer().send() },
    )
}

#[test]
fn at_ten_times_its_capacity_it_sheds_answers_from_the_cache_and_recovers() {
    let resolver =
        Resolver::start(&[&silent_for_slow_names()], "deadline = '30s'\n[limits]\nlookups = 20");
    resolver.get("cached.test");
    let flood = udp_client(resolver.address);
    for n in 0..200 {
        flood.send(&ask(&format!("h{n}.slow.test")).bytes()).unwrap();
        assert_eq!(resolver.get("cached.test").data().len(), 1);
    }
    assert_eq!(receive(&flood).note().unwrap().1, "too many lookups are under way");
    let status = resolver.status();
    assert_eq!(
        (&status["lookups_in_flight"], &status["queries"]["shed"]),
        (&20.into(), &180.into())
    );
    wait_until("new names resolve, long before the deadline", || {
        resolver.get("new.test").rcode() == 0
    });
}

#[test]
fn idle_and_trickling_tcp_clients_are_closed_on() {
    let resolver = Resolver::start(&[&Mock::good()], "[limits]\ntcp-timeout = '300ms'");
    let (idle, mut trickling) = (tcp_client(resolver.address), tcp_client(resolver.address));
    wait_until("the trickle is cut off", || trickling.write_all(&[0xff]).is_err());
    assert_eq!(idle.peek(&mut [0]).unwrap(), 0);
}

#[test]
fn a_new_tcp_client_displaces_the_quietest() {
    let resolver =
        Resolver::start(&[&Mock::good()], "[limits]\ntcp-clients = 2\ntcp-timeout = '1m'");
    let is_served =
        |stream: &_| (send_framed(stream, &ask("a.test").bytes()), read_framed(stream)).1.is_some();
    let [first, second] = [(); 2].map(|()| tcp_client(resolver.address));
    assert!(is_served(&second) && is_served(&first));
    assert!(is_served(&tcp_client(resolver.address)));
    assert!(is_served(&first) && !is_served(&second));
}

#[test]
fn running_out_of_descriptors_is_survived() {
    let mut limited = Command::new("sh");
    limited.args(["-c", "ulimit -n 24; exec \"$0\" \"$@\"", env!("CARGO_BIN_EXE_dnsfit")]);
    let config = config(&[&silent_for_slow_names()], "deadline = '1s'");
    let resolver = Resolver::start_in(Arc::new(tempfile::tempdir().unwrap()), &config, limited);
    resolver.get("cached.test");
    let flood = udp_client(resolver.address);
    wait_until("descriptors run out", || {
        flood.send(&ask(&format!("h{}.slow.test", rand::random::<u32>())).bytes()).unwrap();
        drop(tcp_client(resolver.address));
        assert_eq!(resolver.get("cached.test").data().len(), 1);
        resolver.log().contains("cannot open a socket")
    });
    wait_until("it recovers", || resolver.get("n400.test").has(TC));
}

#[test]
fn a_crowd_that_waits_for_one_dead_name_keeps_no_other_out() {
    let resolver =
        Resolver::start(&[&silent_for_slow_names()], "deadline = '30s'\n[limits]\nlookups = 4");
    let crowd = udp_client(resolver.address);
    (0..50).for_each(|_| drop(crowd.send(&ask("slow.test").bytes())));
    assert_eq!(receive(&crowd).rcode(), SERVFAIL);
    assert_eq!(resolver.get("new.test").rcode(), 0);
}

#[test]
fn a_dns64_lookup_that_has_the_last_place_can_finish() {
    let resolver = Resolver::start(
        &[&Mock::good()],
        "[limits]\nlookups = 1\n[dns64]\nprefix = '2001:db8::/32'",
    );
    assert_eq!(
        Ask { kind: AAAA, ..ask("a.test") }.at(resolver.address).data(),
        ["2001:db8:c612::"]
    );
}

#[test]
fn a_flood_in_one_domain_keeps_no_other_name_out_and_mostly_stays_here() {
    let upstream = silent_for_slow_names();
    let resolver = Resolver::start(&[&upstream], "[limits]\nlookups = 100");
    let flood = udp_client(resolver.address);
    for round in 0..20 {
        (0..50).for_each(|n| drop(flood.send(&ask(&format!("h{round}-{n}.slow.test")).bytes())));
        assert_eq!(resolver.get(&format!("h{round}.other.test")).rcode(), 0);
    }
    let names = (0..1000).map(|n| format!("h{}-{}.slow.test", n / 50, n % 50));
    let asked = names.filter(|name| !upstream.seen(name).is_empty()).count();
    assert!((64..100).contains(&asked), "{asked}");
}
