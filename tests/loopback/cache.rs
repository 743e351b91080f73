//! What is cached, and for how long.

use crate::support::*;

#[test]
fn an_answer_counts_down_and_is_fetched_again_when_it_expires() {
    let upstream = Mock::start(with_ttl(2, 1));
    let resolver = Resolver::start(&[&upstream], "[cache]\nprefetch = false");
    assert_eq!(resolver.get("a.test").ttl(), 2);
    upstream.set(with_ttl(60, 2));
    wait_until("the TTL counts down", || resolver.get("a.test").ttl() == 1);
    wait_until("the new answer comes", || resolver.get("a.test").data() == ["2.2.2.2"]);
    assert_eq!(upstream.seen("a.test").len(), 2);
}

#[test]
fn negative_answers_are_cached_only_with_an_soa_and_nothing_with_ttl_zero() {
    let upstream = Mock::start(|query| match query.name.as_str() {
        "missing.test" => query.reply(NXDOMAIN).with_soa(60).send(),
        "empty.test" => query.reply(0).with_soa(60).send(),
        "bare.test" => query.reply(NXDOMAIN).send(),
        _ => with_ttl(0, 1)(query),
    });
    let resolver = Resolver::start(&[&upstream], "");
    for (name, rcode, asked) in [
        ("missing.test", NXDOMAIN, 1),
        ("empty.test", 0, 1),
        ("bare.test", NXDOMAIN, 2),
        ("zero.test", 0, 2),
    ] {
        assert_eq!([resolver.get(name).rcode(), resolver.get(name).rcode()], [rcode; 2]);
        assert_eq!(upstream.seen(name).len(), asked, "{name}");
    }
}

#[test]
fn identical_questions_in_flight_share_one_lookup() {
    let upstream = Mock::start(|query| query.answer().send_after(100));
    let resolver = Resolver::start(&[&upstream], "threads = 2");
    let clients: Vec<_> = (0..30).map(|_| udp_client(resolver.address)).collect();
    (0..).zip(&clients).for_each(|(id, client)| {
        drop(client.send(&Ask { id, ..ask(["a.test", "A.TEST"][usize::from(id % 2)]) }.bytes()))
    });
    (0..).zip(&clients).for_each(|(id, client)| assert_eq!(receive(client).id(), id));
    assert_eq!(resolver.status()["servers"][0]["counters"]["answers"], 1);
}

#[test]
fn a_failure_is_cached_briefly() {
    let upstream = Mock::start(|query| query.reply(SERVFAIL).send());
    let resolver = Resolver::start(&[&upstream], "");
    assert_eq!(resolver.get("a.test").rcode(), SERVFAIL);
    upstream.set(with_ttl(60, 1));
    assert_eq!(resolver.get("a.test").note().unwrap().0, 13);
    wait_until("it is asked again", || resolver.get("a.test").rcode() == 0);
    assert_eq!(upstream.seen("a.test").len(), 2);
}

#[test]
fn a_stale_answer_stands_in_while_the_upstream_fails_unless_that_is_off() {
    let failures: [fn(&Seen) -> Vec<Act>; 2] = [|_| SILENCE, |query| query.reply(SERVFAIL).send()];
    for failure in failures {
        let upstream = Mock::start(with_ttl(1, 1));
        let resolver = Resolver::start(&[&upstream], "");
        let strict = Resolver::start(&[&upstream], "deadline = '200ms'\n[cache]\nserve-stale = 0");
        assert_eq!([resolver.get("a.test").ttl(), strict.get("a.test").ttl()], [1, 1]);
        upstream.set(failure);
        wait_until("the answer has expired", || strict.get("a.test").rcode() == SERVFAIL);
        let stale = resolver.get("a.test");
        assert_eq!(
            (stale.data(), stale.ttl(), stale.note().unwrap().0),
            (vec!["1.1.1.1".into()], 30, 3)
        );
        upstream.set(with_ttl(60, 2));
        wait_until("a fresh answer replaces it", || resolver.get("a.test").data() == ["2.2.2.2"]);
    }
}

#[test]
fn a_popular_name_is_fetched_again_before_it_expires() {
    let upstream = Mock::start(with_ttl(4, 1));
    let resolver = Resolver::start(&[&upstream], "");
    resolver.get("a.test");
    upstream.set(with_ttl(60, 2));
    wait_until("the new answer comes", || resolver.get("a.test").data() == ["2.2.2.2"]);
    assert_eq!(resolver.status()["queries"]["forwarded"], 1, "no later client had to wait");
}

#[test]
fn dns64_asks_for_a_beside_aaaa_only_if_told_to() {
    for (parallel, questions) in [(false, 1), (true, 2)] {
        let upstream = Mock::start(|query| match query.kind {
            AAAA => query.reply(0).with(0, "", AAAA, 60, &[0x20; 16]).send_after(50),
            _ => query.answer().send(),
        });
        let resolver = Resolver::start(
            &[&upstream],
            &format!("[dns64]\nprefix = '2001:db8::/32'\nparallel = {parallel}"),
        );
        assert!(
            Ask { kind: AAAA, ..ask("a.test") }.at(resolver.address).data()[0].starts_with("2020:")
        );
        assert_eq!(upstream.seen("a.test").len(), questions);
    }
}

#[test]
fn dns64_synthesises_after_any_failure_of_aaaa_and_caches_the_result() {
    let upstream = Mock::start(|query| match (query.kind, query.name.as_str()) {
        (AAAA, "silent.test") => SILENCE,
        (AAAA, "refused.test") => query.reply(REFUSED).send(),
        (AAAA, "excluded.test") => query.reply(0).with(0, "", AAAA, 60, &[0xfd; 16]).send(),
        _ => query.answer().send(),
    });
    let dns64 = "deadline = '600ms'\n[dns64]\nprefix = '2001:db8::/32'\nexclude = 'fc00::/7'\nexclude-domains = 'lan'";
    let resolver = Resolver::start(&[&upstream], dns64);
    let get = |name| Ask { kind: AAAA, ..ask(name) }.at(resolver.address).data();
    for name in ["silent.test", "refused.test", "excluded.test", "empty.test"] {
        assert_eq!([get(name), get(name)], [["2001:db8:c612::"]; 2], "{name}");
    }
    assert!(get("printer.lan").is_empty());
    assert_eq!(resolver.status()["queries"]["cache_hit"], 4);
}

#[test]
fn dns64_lets_no_failure_displace_or_deny_real_addresses() {
    let native = |query: &Seen| query.reply(0).with(0, "", AAAA, 1, &[0x20; 16]).send();
    let upstream = Mock::start(native);
    let resolver = Resolver::start(&[&upstream], "[dns64]\nprefix = '2001:db8::/32'");
    let get = |name| Ask { kind: AAAA, ..ask(name) }.at(resolver.address);
    let real = get("known.test").data();
    upstream.set(|query| {
        if query.kind == AAAA { query.reply(SERVFAIL) } else { query.reply(0).with_soa(600) }.send()
    });
    wait_until("the answer is stale", || get("known.test").note().is_some());
    assert_eq!((get("known.test").data(), get("new.test").data()), (real.clone(), vec![]));
    upstream.set(native);
    assert_eq!(get("new.test").data(), real);
}

#[test]
fn an_additional_record_goes_when_its_own_ttl_is_over() {
    let upstream = Mock::start(|query| {
        let with_ns = query.answer().with(1, "test", NS, 300, &wire_name("ns.test"));
        with_ns.with(2, "ns.test", A, 1, &[1; 4]).send()
    });
    let resolver = Resolver::start(&[&upstream], "");
    assert_eq!(resolver.get("a.test").message.additionals.len(), 1);
    wait_until("it has gone", || resolver.get("a.test").message.additionals.is_empty());
    assert_eq!(upstream.seen("a.test").len(), 1);
}

#[test]
fn ttls_are_held_between_the_lowest_and_the_highest() {
    let upstream = Mock::start(|query| with_ttl(query.name.parse().unwrap_or(0), 1)(query));
    let ttls = |rest| {
        let resolver = Resolver::start(&[&upstream], rest);
        ["1", "100", "9999", "2147483649"].map(|name| resolver.get(name).ttl())
    };
    assert_eq!(ttls("[cache]\nmin-ttl = 30\nmax-ttl = '10m'"), [30, 100, 600, 600]);
    // RFC 8767 section 4 reads a TTL with the top bit set as a large one.
    assert_eq!(ttls(""), [1, 100, 9999, 86_400]);
}

#[test]
fn addresses_rotate_on_hits_too_unless_that_is_off() {
    let firsts = |rest| {
        let resolver = Resolver::start(&[&Mock::good()], rest);
        [(); 4].map(|()| resolver.get("n3.test").data().join(" ").replace("198.18.0.", ""))
    };
    assert_eq!(firsts(""), ["0 1 2", "1 2 0", "2 0 1", "0 1 2"]);
    assert_eq!(firsts("rotate = false"), ["0 1 2"; 4]);
}

#[test]
fn flush_forgets_a_zone_with_the_aliases_into_it_or_everything() {
    let upstream = Mock::start(|query| match query.name.as_str() {
        "alias.test" => query.reply(0).with(0, "", CNAME, 300, &wire_name("a.corp")).send(),
        _ => query.answer().send(),
    });
    let mut resolver = Resolver::start(&[&upstream], "");
    let command = format!("flush --state-dir {}", resolver.path("state").display());
    let asked = || {
        ["b.corp", "alias.test", "notcorp"]
            .map(|name| (resolver.get(name), upstream.seen(name).len()).1)
    };
    assert_eq!(asked(), [1, 1, 1]);
    assert_eq!(run(&format!("{command} Corp.")).stdout, "Forgot 2 answers.\n");
    assert_eq!(asked(), [2, 2, 1]);
    assert_eq!(run(&command).stdout, "Forgot 3 answers.\n");
    assert_eq!(asked(), [3, 3, 2]);
    resolver.crash();
    let ran = run(&command);
    assert!(ran.status == 2 && ran.stderr.contains("no resolver is running"), "{}", ran.stderr);
}
