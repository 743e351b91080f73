//! Several upstreams.

use crate::support::*;

fn saying(octet: u8) -> impl FnMut(&Seen) -> Vec<Act> {
    move |query| query.reply(0).with(0, "", A, 0, &[octet; 4]).send()
}

fn who_answers(resolver: &Resolver, name: &str) -> char {
    resolver.get(name).data()[0].chars().next().unwrap()
}

#[test]
fn ordered_fails_over_on_each_kind_of_failure_and_returns() {
    let failures: [fn(&Seen) -> Vec<Act>; 4] = [
        |_| SILENCE,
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
        let (first, second) = (Mock::start(saying(1)), Mock::start(saying(2)));
        let resolver = Resolver::start(&[&first, &second], "strategy = 'ordered'\nprobe = false");
        assert_eq!(who_answers(&resolver, "a.test"), '1');
        first.set(failure);
        (0..3).for_each(|_| assert_eq!(who_answers(&resolver, "a.test"), '2'));
        assert_eq!(resolver.status()["servers"][0]["state"], "failing");
        first.set(saying(1));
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
    let fast = Mock::start(saying(2));
    let count_of_slow = |strategy: &str| {
        let resolver = Resolver::start(&[&slow, &fast], &format!("probe = false\n{strategy}"));
        (0..40).filter(|_| who_answers(&resolver, "a.test") == '1').count()
    };
    assert_eq!(count_of_slow("strategy = 'round-robin'"), 20);
    assert!((1..39).contains(&count_of_slow("strategy = 'random'")));
    assert!((1..10).contains(&count_of_slow("")));
}

#[test]
fn the_closest_zone_takes_a_name_and_its_parent_takes_the_ds() {
    let [root, corp, lab] = [1, 2, 3].map(|octet| Mock::start(saying(octet)));
    let zone =
        |name, mock: &Mock| format!("[[zone]]\nname = '{name}'\nupstream = '{}'\n", mock.address);
    let resolver =
        Resolver::start(&[&root], &(zone("Corp.Test.", &corp) + &zone("lab.corp.test", &lab)));
    let answerers = ["notcorp.test", "corp.test", "a.CORP.test", "a.lab.corp.test"]
        .map(|name| who_answers(&resolver, name));
    assert_eq!(answerers, ['1', '2', '2', '3']);
    Ask { kind: 43, ..ask("lab.corp.test") }.at(resolver.address);
    assert_eq!(corp.seen("lab.corp.test").len(), 1);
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

#[test]
fn an_alias_into_another_zone_is_resolved_by_that_zones_servers() {
    let public = Mock::start(|query| {
        query
            .reply(0)
            .with(0, "", CNAME, 60, &wire_name("app.corp.test"))
            .with(0, "app.corp.test", A, 60, &[6; 4])
            .send()
    });
    let corp = Mock::start(saying(2));
    let resolver = Resolver::start(
        &[&public],
        &format!("[[zone]]\nname = 'corp.test'\nupstream = '{}'", corp.address),
    );
    assert_eq!(resolver.get("www.test").data(), ["app.corp.test.", "2.2.2.2"]);
    assert_eq!(
        Ask { kind: CNAME, ..ask("www.test") }.at(resolver.address).data(),
        ["app.corp.test."]
    );
    assert_eq!(corp.seen("app.corp.test").len(), 1);
}
