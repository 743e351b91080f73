//! What a program on this host gets, and the way from here to the zones.

use std::{net::SocketAddr, time::Duration};

use super::scene::{REMOTE, Scene, address, failure};
use crate::{
    explain::evidence::{HostsLine, NameService},
    wire::{Name, Sections},
    worlds::{Interceptor, Via},
};

#[test]
fn a_dead_first_resolver_is_named_and_its_time_is_counted() {
    let mut scene = Scene::of_one_site();
    scene.host.resolvers.insert(0, ([192, 0, 2, 99], 53).into());
    let explained = scene.explain("www.site.test");
    assert_eq!(explained.gist(), "resolves dead-resolver");
    assert!(explained.json["resolver"]["elapsed_ms"].as_f64() > Some(5000.0), "{}", explained.text);
}

#[test]
fn a_dead_second_resolver_costs_nothing() {
    let mut scene = Scene::of_one_site();
    scene.host.resolvers.push(([192, 0, 2, 99], 53).into());
    let explained = scene.explain("www.site.test");
    assert!(explained.gist() == "resolves" && explained.took < Duration::from_secs(1));
}

#[test]
fn the_search_list_completes_a_short_name() {
    let mut scene = Scene::of_one_site();
    scene.host.options.search = ["other.test", "site.test"].map(Name::literal).into();
    let explained = scene.explain("www");
    assert_eq!(
        (explained.gist().as_str(), &explained.json["name"]),
        ("resolves search-list", &"www.site.test.".into())
    );
}

#[test]
fn a_wildcard_in_a_search_domain_is_warned_of() {
    let mut scene = Scene::of_one_site();
    scene.network.world.add([address("*.site.test", "203.0.113.2")]);
    scene.host.options.search = vec![Name::literal("site.test")];
    assert_eq!(scene.explain("no.such.beta").gist(), "resolves search-list");
}

#[test]
fn what_comes_before_dns_is_mentioned() {
    let mut scene = Scene::of_one_site();
    scene.host.hosts_lines = vec![HostsLine { number: 7, address: [10, 0, 0, 1].into() }];
    let explained = scene.explain("www.site.test");
    assert!(
        explained.gist() == "resolves hosts-file" && explained.text.contains("Line 7 "),
        "{}",
        explained.text
    );
    let with = |services: &[NameService], name| {
        let mut scene = Scene::of_one_site();
        scene.host.services = services.into();
        scene.explain(name).gist()
    };
    assert_eq!(
        with(&[NameService::OnlyMdnsForLocal, NameService::Dns], "printer.local"),
        "does-not-exist multicast-name"
    );
    assert_eq!(with(&[NameService::EtcHosts], "www.site.test"), "resolves dns-not-used");
}

#[test]
fn a_failing_stub_is_told_from_the_server_behind_it() {
    let behind = |server: SocketAddr| {
        let (mut scene, stub) = (Scene::of_one_site(), ([127, 0, 0, 53], 53).into());
        scene.resolvers.push((stub, Box::new(|_, _| Some(failure()))));
        scene.host.stub = Some(stub);
        (scene.host.resolvers, scene.host.behind_the_stub) = (vec![stub], vec![server]);
        scene.explain("www.site.test").gist()
    };
    assert_eq!(behind(REMOTE), "fails stub-fails/you");
    assert_eq!(behind(([192, 0, 2, 99], 53).into()), "fails resolver-unreachable/you");
}

#[test]
fn with_the_cable_out_nobody_else_is_blamed() {
    for mut scene in
        [Scene::of_one_site(), Scene::of_one_site().on_this_host().saying("test", failure())]
    {
        scene.host.is_offline = true;
        assert_eq!(scene.explain("www.site.test").gist(), "fails no-network/you");
    }
}

#[test]
fn interception_is_named_and_no_zone_is_called_lame() {
    for interceptor in [Interceptor::Refuses, Interceptor::RefersUp, Interceptor::Recurses] {
        let scene = Scene::of_one_site().on_this_host().saying("site.test", failure());
        scene.network.link.lock().interceptor = Some(interceptor);
        assert_eq!(scene.explain("www.site.test").gist(), "fails dns-intercepted/you not-checked");
    }
}

#[test]
fn a_slow_clock_is_never_the_zones_fault() {
    let with_root_signed = |ago: u64| {
        let mut scene = Scene { clock_error: -5400, ..Scene::of_one_site() }
            .on_this_host()
            .rejecting("site.test");
        let now = scene.network.world.unix_time;
        (scene.site().validity[0], scene.network.world.zones[0].validity[0]) =
            (now - 3600, now - ago);
        scene.explain("www.site.test").gist()
    };
    assert_eq!(with_root_signed(3600), "fails clock-wrong/you");
    assert_eq!(with_root_signed(40_000), "fails signature-not-yet-valid/unknown");
}

#[test]
fn a_wrong_clock_here_is_not_why_a_resolver_elsewhere_fails() {
    let scene = Scene { clock_error: 400 * 86_400, ..Scene::of_one_site() };
    let explained = scene.saying("site.test", Sections { ..failure() }).explain("www.site.test");
    assert_eq!(explained.gist(), "fails fault-behind-server/unknown clock-wrong");
}

#[test]
fn a_filter_behind_the_stub_is_that_servers() {
    let null =
        || Sections { answer: vec![address("www.site.test", "0.0.0.0")], ..Sections::default() };
    let (mut scene, stub) =
        (Scene::of_one_site().saying("site.test", null()), ([127, 0, 0, 53], 53).into());
    scene.resolvers.push((stub, Box::new(move |_, _| Some(null()))));
    scene.host.stub = Some(stub);
    (scene.host.resolvers, scene.host.local_resolvers, scene.host.behind_the_stub) =
        (vec![stub], vec![stub], vec![REMOTE]);
    let explained = scene.explain("www.site.test");
    assert!(explained.text.contains("Whoever runs 192.0.2.53"), "{}", explained.text);
}

#[test]
fn a_fast_clock_that_outruns_short_signatures_is_not_put_down_to_the_zone() {
    let mut scene = Scene { clock_error: 3 * 86_400, ..Scene::of_one_site() }
        .on_this_host()
        .rejecting("site.test");
    let now = scene.network.world.unix_time;
    scene.site().validity = [now - 86_400, now + 86_400];
    assert_eq!(scene.explain("www.site.test").gist(), "fails signature-expired/unknown");
}

#[test]
fn a_first_resolver_that_fails_is_named_though_the_next_answers() {
    let (mut scene, first) = (Scene::of_one_site(), ([192, 0, 2, 99], 53).into());
    scene.resolvers.push((first, Box::new(|_, _| Some(failure()))));
    scene.host.resolvers.insert(0, first);
    assert_eq!(scene.explain("www.site.test").gist(), "resolves failing-resolver");
}

#[test]
fn the_stub_is_known_to_keep_a_name_without_a_dot_from_dns() {
    let (mut scene, stub) = (Scene::of_one_site(), ([127, 0, 0, 53], 53).into());
    scene.resolvers.push((
        stub,
        Box::new(|query, reply| {
            Some(if query.question.name.label_count() == 1 { failure() } else { reply })
        }),
    ));
    scene.host.stub = Some(stub);
    (scene.host.resolvers, scene.host.behind_the_stub) = (vec![stub], vec![REMOTE]);
    assert_eq!(scene.explain("nas").gist(), "fails single-label-name/you");
}

#[test]
fn with_rotate_a_dead_second_resolver_costs_as_much_as_a_first() {
    let mut scene = Scene::of_one_site();
    scene.host.resolvers.push(([192, 0, 2, 99], 53).into());
    scene.host.options.rotates = true;
    assert_eq!(scene.explain("www.site.test").gist(), "resolves dead-resolver");
}

#[test]
fn with_use_vc_a_resolver_must_answer_by_tcp() {
    let gist = |mut scene: Scene| {
        scene.host.options.uses_tcp = true;
        scene.explain("www.site.test").gist()
    };
    assert_eq!(gist(Scene::of_one_site()), "resolves");
    let udp_only =
        Scene::of_one_site().with_habit(|query, reply| (query.via == Via::Udp).then_some(reply));
    assert_eq!(gist(udp_only), "resolves tcp-required");
}

#[test]
fn after_a_silent_search_domain_the_name_itself_is_tried() {
    let mut scene = Scene::of_one_site().with_habit(|query, reply| {
        Some(reply).filter(|_| !query.question.name.is_within(&Name::literal("vpn.test")))
    });
    (scene.host.options.search, scene.host.options.ndots) = (vec![Name::literal("vpn.test")], 5);
    let explained = scene.explain("www.site.test");
    assert_eq!(
        (explained.gist().as_str(), &explained.json["name"]),
        ("resolves search-list", &"www.site.test.".into())
    );
}

#[test]
fn a_short_name_that_has_only_other_types_still_exists() {
    let mut scene = Scene::of_one_site();
    scene.network.world.add([address("v6.site.test", "2001:db8::6")]);
    scene.host.options.search = vec![Name::literal("site.test")];
    assert_eq!(scene.explain("v6").gist(), "resolves search-list");
}

#[test]
fn loopbacks_own_names_draw_no_warning() {
    let answer = vec![address("localhost", "127.0.0.1")];
    let mut scene =
        Scene::of_one_site().saying("localhost", Sections { answer, ..Sections::default() });
    scene.host.hosts_lines = vec![HostsLine { number: 1, address: "::1".parse().unwrap() }];
    let explained = scene.explain("localhost");
    assert!(
        explained.gist() == "resolves" && !explained.text.contains("Remove"),
        "{}",
        explained.text
    );
}
