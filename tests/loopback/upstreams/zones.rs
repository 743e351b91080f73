//! Forwarding by zone.

use crate::support::*;

#[test]
fn the_closest_zone_takes_a_name_and_its_parent_takes_the_ds() {
    let [root, corp, lab] = [1, 2, 3].map(|octet| Mock::start(with_ttl(0, octet)));
    let resolver = Resolver::start(
        &[&root],
        &(zone_table("Corp.Test.", &corp) + &zone_table("lab.corp.test", &lab)),
    );
    let answerers = ["notcorp.test", "corp.test", "a.CORP.test", "a.lab.corp.test"]
        .map(|name| resolver.get(name).data()[0].chars().next().unwrap());
    assert_eq!(answerers, ['1', '2', '2', '3']);
    Ask { kind: 43, ..ask("lab.corp.test") }.at(resolver.address);
    assert_eq!(corp.seen("lab.corp.test").len(), 1);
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
    let corp = Mock::start(with_ttl(0, 2));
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

#[test]
fn a_zones_server_speaks_for_no_other_name_and_a_bare_dname_gets_its_cname() {
    let corp = Mock::start(|query| {
        query
            .reply(0)
            .with(0, "dn.corp", DNAME, 60, &wire_name("bank.example"))
            .with(0, "www.bank.example", A, 60, &[6; 4])
            .with(1, "bank.example", NS, 60, &wire_name("ns.corp"))
            .send()
    });
    let resolver = Resolver::start(&[&Mock::start(with_ttl(60, 1))], &zone_table("corp", &corp));
    let got = resolver.get("www.dn.corp");
    assert_eq!(got.data()[1..], ["www.bank.example.", "1.1.1.1"]);
    assert!(got.message.authorities.is_empty());
}

#[test]
fn a_reload_drops_all_that_came_by_an_old_route_and_nothing_else() {
    let public = Mock::start(|query| match query.name.as_str() {
        "alias.test" => query.reply(0).with(0, "", CNAME, 300, &wire_name("app.corp")).send(),
        _ => query.answer().send(),
    });
    let [old, new] = [1, 2].map(|octet| Mock::start(with_ttl(300, octet)));
    let resolver = Resolver::start(&[&public], &zone_table("corp", &old));
    let addresses = || {
        ["app.corp", "alias.test", "other.test"]
            .map(|name| resolver.get(name).data().pop().unwrap())
    };
    assert_eq!(addresses(), ["1.1.1.1", "1.1.1.1", "198.18.0.0"]);
    resolver.reload(&config(&[&public], &zone_table("corp", &new)));
    assert_eq!(addresses(), ["2.2.2.2", "2.2.2.2", "198.18.0.0"]);
    resolver.reload(&config(&[&public], ""));
    assert_eq!(addresses(), ["198.18.0.0"; 3]);
    assert_eq!(public.seen("other.test").len(), 1);
}

#[test]
fn an_answer_that_is_under_way_at_a_reload_is_not_cached() {
    let old = Mock::start(|query| query.reply(0).with(0, "", A, 300, &[1; 4]).send_after(600));
    let resolver = Resolver::start(&[&old], "");
    let client = udp_client(resolver.address);
    client.send(&ask("a.test").bytes()).unwrap();
    wait_until("it is under way", || !old.seen("a.test").is_empty());
    resolver.reload(&config(&[&Mock::start(with_ttl(300, 2))], ""));
    receive(&client);
    assert_eq!(resolver.get("a.test").data(), ["2.2.2.2"]);
}
