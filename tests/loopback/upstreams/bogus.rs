//! No stand-in may hide that an upstream has found data bogus.

use crate::support::*;

const DNS64: &str = "[dns64]\nprefix = '2001:db8::/32'";

type Script = fn(&Seen) -> Vec<Act>;

fn servfail(query: &Seen, codes: &[u8]) -> Vec<Act> {
    codes
        .iter()
        .fold(query.reply(SERVFAIL), |reply, &code| reply.with_option(15, &[0, code]))
        .send()
}

/// The ways in which two upstreams say so, each with the code that a client should get.
const WAYS: [([Script; 2], u16); 5] = [
    ([|query| query.reply(REFUSED).send(), |query| servfail(query, &[6])], 6),
    ([|query| servfail(query, &[7]), |query| query.reply(REFUSED).send()], 7),
    ([|_| SILENCE, |query| servfail(query, &[22, 9])], 9),
    ([|query| servfail(query, &[22]), |query| servfail(query, &[27])], 27),
    ([|query| if query.has(CD) { query.answer().send() } else { servfail(query, &[]) }; 2], 6),
];

#[test]
fn data_that_has_turned_bogus_is_never_served_stale() {
    let upstream = Mock::start(with_ttl(1, 1));
    let resolver = Resolver::start(&[&upstream], "");
    resolver.get("a.test");
    upstream.set(|query| query.reply(SERVFAIL).with_option(15, &[0, 6]).send());
    wait_until("the answer has expired", || resolver.get("a.test").rcode() == SERVFAIL);
    wait_until("it has been asked twice more", || {
        assert_eq!(resolver.get("a.test").rcode(), SERVFAIL);
        upstream.seen("a.test").len() >= 4
    });
}

#[test]
fn no_stale_answer_hides_it_and_the_cached_failure_keeps_its_code() {
    let started = WAYS.map(|(scripts, code)| {
        let upstreams = [(); 2].map(|()| Mock::start(with_ttl(1, 1)));
        let resolver =
            Resolver::start(&upstreams.each_ref(), "strategy = 'ordered'\nprobe = false");
        resolver.get("a.test");
        upstreams.iter().zip(scripts).for_each(|(upstream, script)| upstream.set(script));
        (resolver, code)
    });
    for (resolver, code) in started {
        wait_until("the answer has expired", || resolver.get("a.test").note().is_some());
        let got = resolver.get("a.test");
        assert_eq!((got.rcode(), got.note().unwrap().0), (SERVFAIL, code));
        assert_eq!(resolver.status()["queries"]["stale"], 0, "{code}");
    }
}

#[test]
fn no_synthetic_answer_hides_it() {
    for (scripts, code) in WAYS {
        let upstreams = scripts.map(|script| {
            Mock::start(
                move |query| if query.kind == AAAA { script(query) } else { query.answer().send() },
            )
        });
        let rest = format!("strategy = 'ordered'\nprobe = false\n{DNS64}");
        let resolver = Resolver::start(&upstreams.each_ref(), &rest);
        for _ in 0..2 {
            let got = Ask { kind: AAAA, ..ask("a.test") }.at(resolver.address);
            assert_eq!((got.rcode(), got.note().unwrap().0), (SERVFAIL, code));
        }
    }
}
