use super::*;
use crate::wire::testing::{address_records, alias, question, reply};

fn response(answer: &[Record], authority: &[Record]) -> Response {
    let question = question("a.x.test/A");
    let bytes = reply(&question, Rcode::NOERROR, answer, authority);
    Response::from_reply(&question, false, &Message::parse(&bytes).unwrap())
}

#[test]
fn unrelated_records_go_and_the_chain_is_put_in_order() {
    let cname = alias("a.x.test", RecordType::CNAME, "b.test");
    let (end, stray) = (address_records("b.test", 1), address_records("bank.test", 1));
    let wrong_type = Record::new(Name::literal("b.test"), RecordType::TXT, 60, [0]);
    let foreign_ns = alias("bank.test", RecordType::NS, "evil.test");
    let got =
        response(&[stray[0].clone(), end[0].clone(), wrong_type, cname.clone()], &[foreign_ns]);
    assert_eq!(got.answer, [cname, end[0].clone()]);
    assert_eq!((got.ending, got.name_servers), (ChainEnd::Data, vec![]));
}

#[test]
fn a_dname_is_followed_with_or_without_its_cname() {
    let dname = alias("x.test", RecordType::DNAME, "y.test");
    let cname = alias("a.x.test", RecordType::CNAME, "a.y.test");
    let end = address_records("a.y.test", 1).remove(0);
    let (chain, wrong) =
        ([dname.clone(), cname, end.clone()], alias("a.x.test", RecordType::CNAME, "b.test"));
    for sent in [&chain[..], &[dname.clone(), end.clone()], &[dname, wrong, end]] {
        assert_eq!(response(sent, &[]).answer, chain);
    }
    let endless = response(&[alias("x.test", RecordType::DNAME, "a.x.test")], &[]);
    assert_eq!(endless.ending, ChainEnd::Circular);
}

#[test]
fn endings_are_told_apart() {
    let cname = [alias("a.x.test", RecordType::CNAME, "b.test")];
    let back = alias("b.test", RecordType::CNAME, "a.x.test");
    let soa = Record::local_soa(&Name::literal("test"), 60);
    assert_eq!(response(&cname, &[]).ending, ChainEnd::Dangling(Name::literal("b.test")));
    assert_eq!(response(&cname, &[soa]).ending, ChainEnd::Negative);
    assert_eq!(response(&[cname[0].clone(), back], &[]).ending, ChainEnd::Circular);
    assert_eq!(response(&[], &[alias("test", RecordType::NS, "ns.test")]).ending, ChainEnd::Lame);
}

#[test]
fn a_negative_answer_lives_for_the_lesser_of_soa_ttl_and_minimum() {
    let soa = Record { ttl: 9000, ..Record::local_soa(&Name::literal("test"), 60) };
    assert_eq!(response(&[], &[soa]).soa().unwrap().ttl, 60);
}

#[test]
fn a_ttl_with_the_top_bit_set_is_long_and_not_zero() {
    let record = Record { ttl: 1 << 31, ..address_records("a.x.test", 1).remove(0) };
    let answer =
        crate::wire::PackedAnswer::pack(&question("a.x.test/A"), &response(&[record], &[]), 900);
    assert_eq!(answer.unwrap().lifetime(), 900);
}

#[test]
fn an_empty_reply_needs_aa_or_ra_and_never_keeps_its_ns_records() {
    let (question, ns) = (question("a.x.test/A"), [alias("test", RecordType::NS, "ns.test")]);
    for (rcode, flags, authority, ending) in [
        (Rcode::NOERROR, Flags::NONE, &[][..], ChainEnd::Lame),
        (Rcode::NXDOMAIN, Flags::NONE, &[], ChainEnd::Lame),
        (Rcode::NOERROR, Flags::RA, &[], ChainEnd::Negative),
        (Rcode::NOERROR, Flags::RA, &ns, ChainEnd::Lame),
        (Rcode::NOERROR, Flags::AA, &ns, ChainEnd::Negative),
        (Rcode::NXDOMAIN, Flags::RA, &ns, ChainEnd::Negative),
    ] {
        let mut bytes = reply(&question, rcode, &[], authority);
        let word = (Flags::QR | Flags::for_rcode(rcode) | flags).0;
        bytes[2..4].copy_from_slice(&word.to_be_bytes());
        let got = Response::from_reply(&question, false, &Message::parse(&bytes).unwrap());
        assert_eq!((got.ending, got.name_servers), (ending, vec![]), "{rcode} {flags:?}");
    }
}

#[test]
fn nothing_beyond_the_zone_survives_confinement() {
    let zone = Name::literal("x.test");
    let confined = |mut response: Response| {
        response.authentic = true;
        response.confine(&zone, |name| !name.is_within(&zone));
        response
    };
    let bank = address_records("a.bank.test", 1).remove(0);
    let cname = alias("a.x.test", RecordType::CNAME, "a.bank.test");
    let own = alias("x.test", RecordType::DNAME, "bank.test");
    let got = confined(response(&[own.clone(), bank], &[]));
    assert_eq!(
        (got.answer, got.ending),
        (vec![own, cname], ChainEnd::Dangling(Name::literal("a.bank.test")))
    );

    let above = confined(response(&[alias("test", RecordType::DNAME, "example")], &[]));
    assert_eq!(
        (above.answer, above.authentic),
        (vec![alias("a.x.test", RecordType::CNAME, "a.x.example")], false)
    );

    let optional = Response {
        additional: address_records("ns.bank.test", 1),
        ..response(
            &address_records("a.x.test", 1),
            &[alias("test", RecordType::NS, "ns.bank.test")],
        )
    };
    let got = confined(optional);
    assert_eq!((got.name_servers, got.additional, got.authentic), (vec![], vec![], true));

    let denial = confined(response(&[], &[Record::local_soa(&Name::root(), 60)]));
    assert_eq!(denial.proof, [Record::local_soa(&zone, 60)]);
}
