use std::net::Ipv6Addr;

use super::*;
use crate::wire::testing::{address_records, alias, data_response, question};

fn dns64() -> Dns64 {
    Dns64 {
        excluded_domains: vec![Name::literal("lan")],
        ..Dns64::new("2001:db8:64::/96".parse().unwrap())
    }
}

fn action_for(text: &str) -> Dns64Action {
    dns64().action_for(&QuestionWithFlags {
        question: question(text),
        dnssec_ok: true,
        checking_disabled: false,
    })
}

fn aaaa(address: &str) -> Record {
    Record::for_address(Name::literal("a.test"), 300, address.parse::<Ipv6Addr>().unwrap())
}

fn signature(covered: RecordType) -> Record {
    Record::new(Name::literal("a.test"), RecordType::RRSIG, 300, covered.0.to_be_bytes())
}

/// The answer, given these replies for AAAA and for A.
fn outcome(for_aaaa: Result<Response, Failure>, for_a: Response) -> Result<Response, Failure> {
    match dns64().review(for_aaaa) {
        AaaaOutcome::Final(result) => result,
        AaaaOutcome::NeedsSynthesis(empty) => Ok(dns64().synthesise(empty, for_a)),
    }
}

fn one_address(ttl: u32) -> Response {
    let record = Record { ttl, ..address_records("a.test", 1).remove(0) };
    Response { authentic: true, ..data_response(vec![record, signature(RecordType::A)]) }
}

fn no_data(ttl: u32) -> Response {
    Response::denial(Rcode::NOERROR, &Name::literal("test"), ttl)
}

#[test]
fn a_synthetic_record_has_the_lesser_ttl_and_no_signature_or_ad() {
    for (for_aaaa, a_ttl, ttl) in
        [(Ok(no_data(60)), 900, 60), (Ok(no_data(60)), 30, 30), (Err(Failure::Timeout), 900, 600)]
    {
        let expected = data_response(vec![Record { ttl, ..aaaa("2001:db8:64::198.18.0.0") }]);
        assert_eq!(outcome(for_aaaa, one_address(a_ttl)), Ok(expected));
    }
}

#[test]
fn real_records_nxdomain_and_validation_failures_are_passed_on() {
    let bogus = Failure::Bogus(6);
    let nxdomain = Response { rcode: Rcode::NXDOMAIN, ..no_data(60) };
    for reply in [Ok(data_response(vec![aaaa("2001:db8::1")])), Ok(nxdomain), Err(bogus)] {
        assert_eq!(outcome(reply.clone(), one_address(300)), reply);
    }
}

#[test]
fn excluded_records_never_reach_the_client() {
    let (mapped, real) = (aaaa("::ffff:192.0.2.1"), aaaa("2001:db8::1"));
    let mixed = Response {
        authentic: true,
        ..data_response(vec![mapped.clone(), real.clone(), signature(RecordType::AAAA)])
    };
    assert_eq!(outcome(Ok(mixed), one_address(300)), Ok(data_response(vec![real])));
    let only_mapped = || Ok(data_response(vec![mapped.clone()]));
    assert_eq!(
        outcome(only_mapped(), one_address(300)).unwrap().answer,
        [aaaa("2001:db8:64::198.18.0.0")]
    );
    assert_eq!(outcome(only_mapped(), no_data(60)), Ok(no_data(60)));
}

#[test]
fn without_a_records_the_original_denial_stands() {
    assert_eq!(outcome(Ok(no_data(60)), no_data(5)), Ok(no_data(60)));
}

#[test]
fn an_excluded_domain_is_left_alone_even_behind_an_alias() {
    assert_eq!(action_for("printer.lan/AAAA"), Dns64Action::None);
    let empty =
        Response { answer: vec![alias("a.test", RecordType::CNAME, "printer.lan")], ..no_data(60) };
    assert_eq!(outcome(Ok(empty.clone()), one_address(300)), Ok(empty));
}

#[test]
fn a_validating_client_and_other_types_get_no_synthesis() {
    let validating = QuestionWithFlags {
        question: question("a.test/AAAA"),
        dnssec_ok: true,
        checking_disabled: true,
    };
    assert_eq!(dns64().action_for(&validating), Dns64Action::None);
    assert_eq!(action_for("a.test/AAAA"), Dns64Action::Address(question("a.test/A")));
    assert_eq!(action_for("a.test/ANY"), Dns64Action::None);
}

#[test]
fn a_pointer_in_the_prefix_skips_the_classless_alias() {
    let nibbles = "1.2.2.0.0.0.0.c.0.0.0.0.0.0.0.0.0.0.0.0.4.6.0.0.8.b.d.0.1.0.0.2.ip6.arpa";
    assert_eq!(
        action_for(&format!("{nibbles}/PTR")),
        Dns64Action::Pointer(question("33.2.0.192.in-addr.arpa/PTR"))
    );
    assert_eq!(action_for(&format!("{}/PTR", nibbles.replace("4.6", "5.6"))), Dns64Action::None);

    let pointer = alias("33.sub.test", RecordType::PTR, "a.test");
    let base = data_response(vec![
        alias("33.2.0.192.in-addr.arpa", RecordType::CNAME, "33.sub.test"),
        pointer.clone(),
    ]);
    let answer = Dns64::point(&Name::literal(nibbles), base).answer;
    assert_eq!(answer, [alias(nibbles, RecordType::CNAME, "33.sub.test"), pointer]);
}

#[test]
fn ipv4only_arpa_is_answered_locally() {
    let local = |text| match action_for(text) {
        Dns64Action::Local(response) => Some((response.rcode, response.answer.len())),
        _ => None,
    };
    assert_eq!(local("ipv4only.arpa/A"), Some((Rcode::NOERROR, 2)));
    assert_eq!(local("ipv4only.arpa/AAAA"), Some((Rcode::NOERROR, 2)));
    assert_eq!(local("ipv4only.arpa/TXT"), Some((Rcode::NOERROR, 0)));
    assert_eq!(local("x.ipv4only.arpa/A"), Some((Rcode::NXDOMAIN, 0)));
    assert_eq!(local("171.0.0.192.in-addr.arpa/PTR"), Some((Rcode::NOERROR, 1)));
    assert_eq!(local("ipv4only.arpa/DS"), None);
}
