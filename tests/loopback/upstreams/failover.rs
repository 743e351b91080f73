//! Several upstreams.

use crate::support::*;

fn who_answers(resolver: &Resolver, name: &str) -> char {
    resolver.get(name).data()[0].chars().next().unwrap()
}

#[test]
fn ordered_fails_over_on_each_kind_of_failure_and_returns() {
    let failures: [fn(&Seen) -> Vec<Act>; 5] = [
        |_| SILENCE,
        |query| {
            let mut lame = query.reply(0).bytes();
            lame[3] = 0;
            vec![Act::Send(lame)]
        },
        |query| query.reply(SERVFAIL).send(),
        |query| query.reply(REFUSED).send(),
        |query| {
            let mut referral =
                query.reply(0).with(1, ".", NS, 60, &wire_name("a.root.test")).bytes();
            referral[3] = 0;
            vec![Act::Send(referral)]
        },
    ];
    for failure in failures {
        let (first, second) = (Mock::start(with_ttl(0, 1)), Mock::start(with_ttl(0, 2)));
        let resolver = Resolver::start(&[&first, &second], "strategy = 'ordered'\nprobe = false");
        assert_eq!(who_answers(&resolver, "a.test"), '1');
        first.set(failure);
        (0..3).for_each(|_| assert_eq!(who_answers(&resolver, "a.test"), '2'));
        assert_eq!(resolver.status()["servers"][0]["state"], "failing");
        first.set(with_ttl(0, 1));
        wait_until("the first is used again", || who_answers(&resolver, "a.test") == '1');
    }
}

#[test]
fn nxdomain_is_an_answer_and_no_reason_to_ask_on() {
    let (first, second) =
        (Mock::start(|query| query.reply(NXDOMAIN).with_soa(60).send()), Mock::good());
    let resolver = Resolver::start(&[&first, &second], "strategy = 'ordered'");
    assert_eq!(resolver.get("a.test").rcode(), NXDOMAIN);
    assert!(second.seen("").is_empty());
}

#[test]
fn the_other_strategies_choose_as_they_say() {
    let slow = Mock::start(|query| query.reply(0).with(0, "", A, 0, &[1; 4]).send_after(40));
    let fast = Mock::start(with_ttl(0, 2));
    let count_of_slow = |strategy: &str| {
        let resolver = Resolver::start(&[&slow, &fast], &format!("probe = false\n{strategy}"));
        (0..40).filter(|_| who_answers(&resolver, "a.test") == '1').count()
    };
    assert_eq!(count_of_slow("strategy = 'round-robin'"), 20);
    assert!((1..39).contains(&count_of_slow("strategy = 'random'")));
    assert!((1..10).contains(&count_of_slow("")));
}

#[test]
fn a_failure_says_why() {
    let upstream = Mock::start(|query| match query.name.as_str() {
        "bogus.test" => query.reply(SERVFAIL).with_option(15, b"\0\x06\x1b[2J").send(),
        _ => SILENCE,
    });
    let resolver = Resolver::start(&[&upstream], "deadline = '200ms'");
    assert_eq!(resolver.get("bogus.test").note(), Some((6, "the upstream said SERVFAIL".into())));
    assert_eq!(
        resolver.get("silent.test").note(),
        Some((22, "no upstream answered in time".into()))
    );
}
