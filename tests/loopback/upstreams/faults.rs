//! Upstreams that bend the protocol over UDP.

use std::collections::HashSet;

use crate::support::*;

#[test]
fn the_first_lookup_goes_ahead_of_the_probe_at_a_safe_size() {
    let upstream = Mock::good();
    let resolver = Resolver::start(&[&upstream], "");
    resolver.status();
    assert!(upstream.seen("").is_empty());
    resolver.get("a.test");
    assert_eq!(resolver.await_reason("nothing-fragments"), "udp 4096");
    let first = &upstream.seen("")[0];
    assert_eq!((first.name.as_str(), first.edns_size), ("a.test", Some(1400)));
}

#[test]
fn ids_and_ports_are_unpredictable() {
    let upstream = Mock::good();
    let resolver = Resolver::start(&[&upstream], "probe = false");
    (0..200).for_each(|n| drop(resolver.get(&format!("h{n}.test"))));
    let seen = upstream.seen("test");
    let ids =
        seen.iter().map(|query| u16::from_be_bytes([query.bytes[0], query.bytes[1]])).collect();
    for numbers in [ids, seen.iter().map(|query| query.port).collect::<Vec<_>>()] {
        let steps: HashSet<_> =
            numbers.windows(2).map(|pair| pair[1].wrapping_sub(pair[0])).collect();
        assert!(
            numbers.iter().collect::<HashSet<_>>().len() > 190 && steps.len() > 190,
            "{numbers:?}"
        );
    }
}

#[test]
fn replies_that_do_not_match_are_ignored() {
    let upstream = Mock::start(|query| {
        let forged = |at: usize, flip: u8| {
            let mut bytes = query.reply(0).with(0, "", A, 300, &[6; 4]).bytes();
            bytes[at] ^= flip;
            Act::Send(bytes)
        };
        vec![
            forged(1, 1),
            forged(2, 0x80),
            forged(13, 1),
            forged(21, 2),
            Act::Send(query.answer().bytes()),
        ]
    });
    let resolver = Resolver::start(&[&upstream], "probe = false");
    assert_eq!(resolver.get("a.test").data(), ["198.18.0.0"]);
    assert_eq!(resolver.status()["servers"][0]["counters"]["discarded"], 4);
}

#[test]
fn one_lost_or_late_small_reply_lowers_nothing() {
    let upstream = Mock::good();
    let resolver = Resolver::start(&[&upstream], "");
    resolver.get("a.test");
    resolver.await_reason("nothing-fragments");
    let mut asked = HashSet::new();
    upstream.set(move |query| match query.name.as_str() {
        "lost.test" if asked.insert(query.name.clone()) => SILENCE,
        "late.test" => query.answer().send_after(700),
        _ => query.answer().send(),
    });
    for name in ["lost.test", "late.test", "n150.test"] {
        assert!(!resolver.get(name).data().is_empty());
    }
    assert_eq!(upstream.seen("n150.test")[0].edns_size, Some(4096));
    assert_eq!(resolver.log().matches("(was ").count(), 1);
}

#[test]
fn a_server_that_cannot_take_options_is_asked_without_them_from_then_on() {
    let objections: [fn(&Seen) -> Vec<Act>; 5] = [
        |query| query.reply(FORMERR).send(),
        |query| vec![Act::Send([&query.bytes[..2], &words(&[0x8001, 0, 0, 0, 0])].concat())],
        |query| query.answer().with_option(10, b"garbled!garbled!").send(),
        |query| query.answer().with_option(10, b"short").send(),
        |_| SILENCE,
    ];
    for (index, objection) in objections.into_iter().enumerate() {
        let upstream = Mock::start(move |query| {
            if query.options.is_empty() { query.answer().send() } else { objection(query) }
        });
        let resolver = Resolver::start(&[&upstream], "");
        for name in ["a.test", "b.test", "c.test"] {
            assert_eq!(resolver.get(name).data(), ["198.18.0.0"], "{index}");
        }
        let last = upstream.seen("c.test");
        assert!(last[0].options.is_empty() && last[0].edns_size.is_some(), "{index}");
    }
}

#[test]
fn a_server_that_cannot_take_edns_is_asked_without_it_from_then_on() {
    let objections: [fn(&Seen) -> Vec<Act>; 4] = [
        |query| query.reply(FORMERR).without_edns().send(),
        |query| query.reply(4).without_edns().send(),
        |query| query.reply(SERVFAIL).without_edns().send(),
        |_| SILENCE,
    ];
    for (index, objection) in objections.into_iter().enumerate() {
        let upstream = Mock::start(move |query| {
            if query.edns_size.is_none() { query.answer().send() } else { objection(query) }
        });
        let resolver = Resolver::start(&[&upstream], "");
        assert_eq!(resolver.get("a.test").data().len(), 1, "{index}");
        assert_eq!(resolver.await_reason("no-edns"), "udp null");
        assert_eq!(resolver.get("n100.test").data().len(), 100);
        assert!(upstream.seen("n100.test").iter().all(|query| query.edns_size.is_none()));
    }
}

#[test]
fn a_reply_above_the_advertised_size_is_used_and_refitted() {
    let upstream = Mock::start(|query| query.whole_answer().send());
    let resolver = Resolver::start(&[&upstream], "mode = 1232");
    assert_eq!(resolver.get("n3000.test").data().len(), 0);
    assert_eq!(resolver.get("n105.test").data().len(), 105);
    let refitted = Ask { edns_size: Some(1232), ..ask("n105.test") }.at(resolver.address);
    assert!(refitted.has(TC) && refitted.bytes.len() <= 1232);
    assert!(upstream.seen("test").iter().all(|query| !query.is_tcp));
}

#[test]
fn a_damaged_or_cut_reply_is_never_used_and_tcp_is_asked() {
    let damages: [fn(&mut Vec<u8>); 5] = [
        |bytes| bytes.truncate(50),
        |bytes| (bytes[2] |= 2, bytes.truncate(50)).0,
        |bytes| (bytes[2] |= 2, bytes.truncate(12)).0,
        |bytes| bytes[7] += 1,
        |bytes| bytes[26] = 25,
    ];
    for (index, damage) in damages.into_iter().enumerate() {
        let upstream = Mock::start(move |query| {
            let mut bytes = query.answer().bytes();
            if !query.is_tcp {
                damage(&mut bytes);
            }
            vec![Act::Send(bytes)]
        });
        let resolver = Resolver::start(&[&upstream], "probe = false");
        assert_eq!(resolver.get("n9.test").data().len(), 9, "{index}");
        assert!(upstream.seen("test").last().unwrap().is_tcp);
    }
}

#[test]
fn only_the_questions_chain_is_passed_on() {
    let upstream = Mock::start(|query| match query.name.as_str() {
        "www.test" => (query.reply(0).with(0, "bank.test", A, 300, &[6; 4]).with(
            0,
            "host.test",
            A,
            300,
            &[1; 4],
        ))
        .with(0, "", CNAME, 300, &wire_name("host.test"))
        .with(1, "bank.test", NS, 300, &wire_name("evil.test"))
        .with(2, "evil.test", A, 300, &[6; 4])
        .send(),
        _ => query.answer().send(),
    });
    let resolver = Resolver::start(&[&upstream], "");
    let got = resolver.get("www.test");
    assert_eq!(got.data(), ["host.test.", "1.1.1.1"]);
    assert!(got.message.authorities.is_empty() && got.message.additionals.is_empty());
    assert_eq!(resolver.get("bank.test").data(), ["198.18.0.0"]);
}

#[test]
fn a_chain_that_stops_short_is_followed_and_a_circle_fails() {
    let upstream = Mock::start(|query| {
        let alias = |target| query.reply(0).with(0, "", CNAME, 300, &wire_name(target)).send();
        match query.name.as_str() {
            "short.test" => alias("n2.test"),
            "ping.test" => alias("pong.test"),
            "pong.test" => alias("ping.test"),
            _ => query.answer().send(),
        }
    });
    let resolver = Resolver::start(&[&upstream], "");
    assert_eq!(resolver.get("short.test").data(), ["n2.test.", "198.18.0.0", "198.18.0.1"]);
    assert_eq!(resolver.get("ping.test").note().unwrap().1, "the chain of aliases does not end");
}

#[test]
fn without_probes_lookups_alone_find_a_size_limit() {
    let upstream = Mock::start(|query| {
        if !query.is_tcp && query.answer().bytes().len() > 512 {
            SILENCE
        } else {
            query.answer().send()
        }
    });
    let resolver = Resolver::start(&[&upstream], "probe = false");
    (40..43).for_each(|n| assert_eq!(resolver.get(&format!("n{n}.test")).data().len(), n));
    assert_eq!(resolver.await_reason("replies-lost"), "udp 512");
    assert!(
        upstream
            .seen("")
            .iter()
            .all(|query| query.name.ends_with("test") || query.name.starts_with("dnsfit-loop"))
    );
}

#[test]
fn an_objection_to_edns_that_comes_after_the_probes_verdict_still_counts() {
    let upstream = Mock::start(|query| match query.edns_size {
        None => query.answer().send(),
        Some(_) => query.reply(SERVFAIL).without_edns().send_after(if query.name == "a.test" {
            100
        } else {
            0
        }),
    });
    assert_eq!(Resolver::start(&[&upstream], "").get("a.test").data().len(), 1);
}

#[test]
fn one_formerr_from_a_server_that_knows_edns_takes_it_from_no_other_name() {
    let upstream = Mock::start(|query| match query.name.as_str() {
        "odd.test" if query.edns_size.is_some() => query.reply(FORMERR).send(),
        _ => query.answer().send(),
    });
    for rest in ["", "probe = false"] {
        let resolver = Resolver::start(&[&upstream], rest);
        assert_eq!(resolver.get("odd.test").data().len(), 1);
        Ask { dnssec_ok: true, ..ask("next.test") }.at(resolver.address);
    }
    assert!(upstream.seen("next.test").iter().all(|query| query.dnssec_ok));
}

#[test]
fn no_data_with_only_name_servers_does_not_look_like_a_referral() {
    let upstream =
        Mock::start(|query| query.reply(AA).with(1, "test", NS, 60, &wire_name("ns.test")).send());
    let got = Resolver::start(&[&upstream], "").get("a.test");
    assert_eq!((got.rcode(), got.message.authorities.len()), (0, 0));
}
