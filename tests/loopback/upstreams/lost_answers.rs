//! Answers that an upstream has, and that a resolver could lose.

use crate::support::*;

#[test]
fn a_refusal_over_tcp_does_not_end_the_query_over_udp() {
    let upstream = Mock::start(|query| match query.is_tcp {
        true => query.reply(REFUSED).send(),
        false => query.answer().send_after(1200),
    });
    let resolver = Resolver::start(&[&upstream], "probe = false");
    assert_eq!(resolver.get("a.test").data(), ["198.18.0.0"]);
    assert!(upstream.seen("a.test").iter().any(|query| query.is_tcp));
}

#[test]
fn an_answer_that_comes_after_the_deadline_serves_the_next_try() {
    let upstream = Mock::start(|query| query.answer().send_after(4500));
    let resolver = Resolver::start(&[&upstream], "");
    assert_eq!(resolver.get("a.test").rcode(), SERVFAIL);
    wait_until("the answer is cached", || resolver.status()["cache_entries"] == 1);
    assert_eq!(resolver.get("a.test").data(), ["198.18.0.0"]);
}

#[test]
fn a_dead_name_costs_three_queries_on_each_transport() {
    let upstream =
        Mock::start(
            |query| if query.name == "dead.test" { SILENCE } else { query.answer().send() },
        );
    let resolver = Resolver::start(&[&upstream], "probe = false");
    resolver.get("a.test");
    assert_eq!(resolver.get("dead.test").rcode(), SERVFAIL);
    wait_until("the lookup is over", || resolver.status()["lookups_in_flight"] == 0);
    let seen = upstream.seen("dead.test");
    assert_eq!((seen.len(), seen.iter().filter(|query| query.is_tcp).count()), (6, 3));
}

#[test]
fn a_proxy_that_echoes_the_whole_query_is_used_without_edns() {
    let upstream = Mock::start(|query| {
        let mut bytes =
            [&query.bytes, &words(&[0xc00c, A, 1, 0, 60, 4, 0x101, 0x101])[..]].concat();
        (bytes[2], bytes[3], bytes[7]) = (0x81, 0x80, 1);
        vec![Act::Send(bytes)]
    });
    let resolver = Resolver::start(&[&upstream], "");
    assert_eq!(resolver.get("a.test").data(), ["1.1.1.1"]);
    assert_eq!(resolver.await_reason("no-edns"), "udp null");
}

#[test]
fn a_reply_too_large_for_a_datagram_is_truncated_on_loopback_too() {
    let upstream = Mock::start(|query| match query.is_tcp {
        true => query
            .reply(0)
            .with(0, "", query.kind, 60, &vec![0; query.name.parse().unwrap_or(0)])
            .send(),
        false => query.reply(TC).send(),
    });
    let resolver = Resolver::start(&[&upstream], "probe = false");
    let get = |name| Ask { kind: 65280, edns_size: Some(65_535), ..ask(name) }.at(resolver.address);
    assert_eq!(get("65461").bytes.len(), 65_507);
    assert!(get("65462").has(TC));
}
