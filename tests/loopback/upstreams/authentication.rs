//! Forged replies, against cookies and TSIG.

use std::{fs, sync::Arc, time::SystemTime};

use hickory_proto::{
    rr::{Name, TSigResponseContext, TSigner, rdata::tsig::TsigAlgorithm},
    serialize::binary::BinEncodable,
};

use crate::support::*;

fn forged(query: &Seen) -> Reply {
    query.reply(0).with(0, "", A, 300, &[6; 4])
}

fn with_cookie(query: &Seen, reply: Reply) -> Reply {
    reply.with_option(10, &[&query.cookie().unwrap()[..8], b"server.."].concat())
}

#[test]
fn once_a_server_has_returned_the_cookie_replies_without_it_are_discarded() {
    let upstream = Mock::start(|query| with_cookie(query, query.answer()).send());
    let resolver = Resolver::start(&[&upstream], "probe = false");
    resolver.get("a.test");
    upstream.set(|query| {
        let replies = [
            forged(query),
            forged(query).with_option(10, &[6; 16]),
            query.reply(FORMERR).without_edns(),
            with_cookie(query, query.answer()),
        ];
        replies.iter().skip(if query.is_tcp { 3 } else { 0 }).flat_map(Reply::send).collect()
    });
    assert_eq!(resolver.get("b.test").data(), ["198.18.0.0"]);
    assert!(upstream.seen("b.test")[0].cookie().unwrap().ends_with(b"server.."));

    // A reply without it is believed over TCP, and the next still needs it.
    upstream.set(|query| query.answer().send());
    for (name, transports) in [("c.test", &[false, true][..]), ("d.test", &[false, true])] {
        assert_eq!(resolver.get(name).data(), ["198.18.0.0"]);
        assert_eq!(
            upstream.seen(name).iter().map(|query| query.is_tcp).collect::<Vec<_>>(),
            transports
        );
    }
}

#[test]
fn a_burst_of_mismatched_replies_moves_the_query_to_tcp() {
    let upstream = Mock::start(|query| {
        let guess = |wrong: u8| {
            let mut bytes = forged(query).bytes();
            bytes[1] ^= wrong;
            Act::Send(bytes)
        };
        // The last guess is right.
        if query.is_tcp { query.answer().send() } else { (0..20).rev().map(guess).collect() }
    });
    assert_eq!(Resolver::start(&[&upstream], "probe = false").get("a.test").data(), ["198.18.0.0"]);
}

/// Signs with hickory's own code, as if the clock were `skew` seconds behind.
fn signed(query: &Seen, skew: u64) -> Vec<u8> {
    let name = Name::from_ascii("shared.").unwrap();
    let signer = TSigner::new(b"secret".to_vec(), TsigAlgorithm::HmacSha256, name, 300).unwrap();
    let (mac, ..) =
        signer.verify_message_byte(&query.bytes, None, true).expect("the query should be signed");
    let (id, now) = (
        u16::from_be_bytes([query.bytes[0], query.bytes[1]]),
        SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs(),
    );
    let mut bytes = query.whole_answer().bytes();
    let signature =
        TSigResponseContext::new(id, now - skew, signer, mac, None).sign(&bytes).unwrap();
    bytes[11] += 1;
    [bytes, signature.to_bytes().unwrap()].concat()
}

#[test]
fn a_reply_altered_in_its_second_fragment_unsigned_or_stale_is_discarded() {
    type Forgery = fn(&Seen) -> Vec<u8>;
    let forgeries: [(Forgery, &str); 3] = [
        (
            |query| {
                let mut bytes = signed(query, 0);
                // The last byte of the 120th address, well past the first 1472.
                bytes[query.reply(0).without_edns().bytes().len() + 120 * 16 - 1] ^= 0x80;
                bytes
            },
            "altered or forged",
        ),
        (|query| query.whole_answer().bytes(), "not signed"),
        (|query| signed(query, 1000), "signed too long ago"),
    ];
    for (forgery, cause) in forgeries {
        let upstream = Mock::start(move |query| {
            vec![Act::Send(if query.is_tcp { signed(query, 0) } else { forgery(query) })]
        });
        let home = Arc::new(tempfile::tempdir().unwrap());
        fs::write(
            home.path().join("key"),
            "key shared { algorithm hmac-sha256; secret \"c2VjcmV0\"; };",
        )
        .unwrap();
        let table = format!(
            "probe = false\n[[server]]\naddress = '{}'\nkey-file = 'key'",
            upstream.address
        );
        let resolver = Resolver::start_in(home, &config(&[&upstream], &table), dnsfit());
        assert_eq!(
            resolver.get("n160.test").data(),
            (0..160).map(|host| format!("198.18.0.{host}")).collect::<Vec<_>>()
        );
        assert!(resolver.logged_after("TSIG failed").contains(cause));

        upstream.set(move |query| vec![Act::Send(forgery(query))]);
        assert_eq!(resolver.get("n161.test").rcode(), SERVFAIL);
    }
}

#[test]
fn without_tcp_a_reply_that_lacks_the_cookie_needs_a_second_like_it() {
    let mut forgeries = 0;
    let upstream = Mock::start(move |query| match query.name.as_str() {
        _ if query.is_tcp => vec![Act::Close],
        "local.test" => query.answer().send(),
        "forged.test" if forgeries == 0 => (forgeries += 1, forged(query).send()).1,
        _ => with_cookie(query, query.answer()).send(),
    });
    let resolver = Resolver::start(&[&upstream], "probe = false");
    for name in ["a.test", "local.test", "forged.test"] {
        assert_eq!(resolver.get(name).data(), ["198.18.0.0"], "{name}");
    }
    assert_eq!(upstream.seen("local.test").iter().filter(|query| !query.is_tcp).count(), 2);
}

#[test]
fn a_server_without_cookies_never_sees_one_client_cookie_twice() {
    let upstream = Mock::good();
    let resolver = Resolver::start(&[&upstream], "probe = false");
    ["a.test", "b.test"].iter().for_each(|name| drop(resolver.get(name)));
    let seen = upstream.seen("test");
    assert_ne!(seen[0].cookie().unwrap(), seen[1].cookie().unwrap());
}

#[test]
fn a_clients_signed_query_is_told_that_its_key_is_unknown() {
    let resolver = Resolver::start(&[&Mock::good()], "");
    let data =
        [wire_name("hmac-sha256"), words(&[0, 1, 2, 300, 32]), vec![0; 32], words(&[77, 0, 0])];
    let mut query =
        [ask("a.test").bytes(), wire_name("key"), words(&[250, 255, 0, 0]), framed(&data.concat())]
            .concat();
    query[11] += 1;
    let socket = udp_client(resolver.address);
    socket.send(&query).unwrap();
    let got = receive(&socket);
    const NOTAUTH: u16 = 9;
    const BADKEY: u16 = 17;
    assert!(got.rcode() == NOTAUTH && got.bytes.ends_with(&words(&[0, 77, BADKEY, 0])));
}
