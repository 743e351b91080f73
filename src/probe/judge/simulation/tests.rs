use super::*;
use crate::{
    path::{Mode, Reach, UnknownReason},
    probe::judge::Crafting,
};

fn outbound(network: &Network) -> (Fragments, Option<u16>, LimitedBy) {
    summary(&probe(network, 0, standard).verdict.to_server)
}

#[test]
fn at_ten_percent_loss_under_one_clean_path_in_a_thousand_is_blamed() {
    let blamed = count(&Network { loss: 0.1, ..Network::clean() }, 10_000, |verdict| {
        summary(&verdict.to_server) != (Fragments::Pass, Some(4096), LimitedBy::None)
            || (verdict.udp, verdict.tcp) != (Some(Reach::Works), Some(Reach::Works))
    });
    println!("{blamed} of 10,000 clean paths got any other verdict");
    assert!(blamed < 10, "{blamed}");
}

#[test]
fn at_ten_percent_loss_ninety_nine_blocked_paths_in_a_hundred_are_found() {
    let found = count(&Network { loss: 0.1, ..Network::blocked() }, 10_000, |verdict| {
        summary(&verdict.to_server) == (Fragments::Blocked, Some(1472), LimitedBy::FragmentFilter)
    });
    println!("{found} of 10,000 blocked paths were found, to the byte");
    assert!(found >= 9_900, "{found}");
}

#[test]
fn on_a_20_ms_path_clean_takes_under_half_a_second_and_blocked_under_two() {
    for sizes in [&[][..], &[2600]] {
        let (clean, blocked) =
            (with_answers(&Network::clean(), sizes), with_answers(&Network::blocked(), sizes));
        assert!(clean.took < Duration::from_millis(500), "{:?}", clean.took);
        assert!(blocked.took < Duration::from_secs(2), "{:?}", blocked.took);
    }
}

#[test]
fn a_hard_path_ends_at_the_time_limit_with_no_wrong_verdict() {
    let limit = ProbeConfig::usual_time_limit(ProbeConfig::DEFAULT_TIMEOUT);
    let hard = [
        Network { loss: 0.3, ..Network::resolver() },
        Network { queries_per_second: 1.0, ..Network::resolver() },
    ];
    let mut cut_short = 0;
    for (network, seed) in hard.iter().flat_map(|network| (0..50).map(move |seed| (network, seed)))
    {
        let run = probe(network, seed, |config| {
            standard(config);
            config.time_limit = Some(limit);
        });
        assert!(run.took <= limit, "{seed}: {:?}", run.took);
        assert!(
            [run.verdict.to_server, run.verdict.from_server]
                .iter()
                .all(|way| !way.fragments.are_lost()),
            "{seed}"
        );
        cut_short += usize::from(run.took == limit && !run.verdict.is_finished);
    }
    assert!(cut_short > 0);
}

#[test]
fn sizes_follow_the_route_and_the_family() {
    for (family, mtu, largest) in
        [(Family::V4, 1400, 1372), (Family::V6, 1500, 1452), (Family::V4, 9000, 8972)]
    {
        let expected = (Fragments::Blocked, Some(largest), LimitedBy::FragmentFilter);
        assert_eq!(outbound(&Network { family, mtu, ..Network::blocked() }), expected);
    }
}

#[test]
fn on_loopback_fragments_are_unknown() {
    let direction =
        probe(&Network { mtu: u16::MAX, ..Network::blocked() }, 0, standard).verdict.to_server;
    assert_eq!(summary(&direction), (Fragments::Unknown, Some(4096), LimitedBy::None));
    assert_eq!(direction.unknown_reason, UnknownReason::NothingFragments);
}

#[test]
fn on_loopback_4096_still_takes_a_large_probe_that_passes() {
    for (query_cap, size) in [(u16::MAX, 4096), (1472, 1400), (512, 1400)] {
        let verdict =
            probe(&Network { mtu: u16::MAX, query_cap, ..Network::clean() }, 0, |_| {}).verdict;
        assert_eq!(verdict.mode().unwrap().0, Mode::udp(size), "{query_cap}");
    }
}

#[test]
fn every_cap_is_found_to_the_byte_and_never_called_a_filter_even_under_loss() {
    for query_cap in (100..4096).step_by(61).chain([512, 1232, 1400, 1473, 1500]) {
        let fragments = if query_cap < 1472 { Fragments::Unknown } else { Fragments::Pass };
        for loss in [0.0, 0.05] {
            let network = Network { query_cap, loss, ..Network::clean() };
            assert_eq!(
                outbound(&network),
                (fragments, Some(query_cap), LimitedBy::SizeLimit),
                "{loss}"
            );
        }
    }
}

#[test]
fn a_known_cap_that_equals_the_mtu_is_not_called_a_filter() {
    let network = Network { family: Family::V6, mtu: 1280, query_cap: 1232, ..Network::clean() };
    assert_eq!(outbound(&network), (Fragments::Unknown, Some(1232), LimitedBy::Unknown));
}

#[test]
fn crafted_fragments_settle_a_server_with_a_cap_but_do_not_raise_its_mode() {
    for (network, expected) in
        [(Network::clean(), Fragments::Pass), (Network::blocked(), Fragments::Blocked)]
    {
        let network = Network { query_cap: 512, ..network };
        let verdict = probe(&network, 0, |config| config.crafting = Crafting::Permitted).verdict;
        assert_eq!(summary(&verdict.to_server), (expected, Some(512), LimitedBy::SizeLimit));
        assert_eq!(verdict.mode().unwrap().0, Mode::udp(1400));
    }
}

#[test]
fn a_middlebox_that_needs_fragments_in_order_is_found_and_lowers_nothing() {
    let network = Network { needs_order: true, ..Network::clean() };
    let verdict = probe(&network, 0, |config| config.crafting = Crafting::Permitted).verdict;
    assert_eq!(
        (verdict.to_server.out_of_order, verdict.mode().unwrap().0),
        (Fragments::Blocked, Mode::FRAGMENTS)
    );
}

#[test]
fn a_black_hole_is_told_from_a_cap_with_or_without_a_filter() {
    for (family, largest) in [(Family::V4, 1372), (Family::V6, 1352)] {
        for (network, fragments) in
            [(Network::clean(), Fragments::Pass), (Network::blocked(), Fragments::Unknown)]
        {
            let network = Network { family, hole: 1400, ..network };
            assert_eq!(outbound(&network), (fragments, Some(largest), LimitedBy::PathMtu));
            assert_eq!(probe(&network, 0, |_| {}).verdict.mode().unwrap().0, Mode::udp(1232));
        }
    }
}

#[test]
fn a_cap_behind_a_black_hole_is_not_called_a_filter() {
    let network = Network { mtu: 9001, hole: 1500, query_cap: 4368, ..Network::clean() };
    assert_eq!(outbound(&network), (Fragments::Pass, Some(1472), LimitedBy::PathMtu));
}

#[test]
fn a_black_hole_does_not_hide_a_filter_on_the_way_back() {
    let verdict =
        with_answers(&Network { hole: 1400, ..Network::blocked_on_return() }, &[2600]).verdict;
    assert_eq!(
        (verdict.to_server.limited_by, verdict.from_server.fragments),
        (LimitedBy::PathMtu, Fragments::Blocked)
    );
}

#[test]
fn fragments_that_are_lost_half_the_time_are_unreliable() {
    let network = Network { out: Way { fragment_loss: 0.5, ..Way::OPEN }, ..Network::clean() };
    let found =
        count(&network, 300, |verdict| verdict.to_server.fragments == Fragments::Unreliable);
    assert!(found >= 285, "{found}");
}

#[test]
fn rate_limits_regular_drops_and_slow_paths_are_not_blamed_on_size() {
    let mut networks = vec![
        Network { queries_per_second: 20.0, ..Network::clean() },
        Network { fragment_delay: Duration::from_millis(700), ..Network::clean() },
        Network { round_trip: Duration::from_millis(1200), ..Network::clean() },
    ];
    networks.extend((2..8).map(|drops_every| Network { drops_every, ..Network::clean() }));
    for (index, network) in networks.iter().enumerate() {
        let verdict = with_answers(network, &[2600]).verdict;
        assert_eq!(
            summary(&verdict.to_server),
            (Fragments::Pass, Some(4096), LimitedBy::None),
            "{index}"
        );
        assert_eq!(
            summary(&verdict.from_server),
            (Fragments::Pass, Some(2600), LimitedBy::None),
            "{index}"
        );
    }
}

#[test]
fn once_a_control_is_lost_under_twenty_queries_go_out_a_second() {
    let run = probe(&Network { queries_per_second: 20.0, ..Network::blocked() }, 0, standard);
    assert_eq!(run.verdict.to_server.fragments, Fragments::Blocked);
    let times: Vec<_> = run.evidence.observations.iter().map(|seen| seen.sent_at).collect();
    let later: Vec<_> = times.into_iter().filter(|at| *at > Duration::from_secs(1)).collect();
    assert!(later.windows(21).all(|window| window[20] - window[0] > Duration::from_secs(1)));
}

#[test]
fn the_way_back_is_judged_apart_and_its_cause_named_only_on_evidence() {
    let verdict = with_answers(&Network::blocked_on_return(), &[2600, 1300]).verdict;
    assert_eq!(verdict.to_server.fragments, Fragments::Pass);
    assert_eq!(
        summary(&verdict.from_server),
        (Fragments::Blocked, Some(1300), LimitedBy::FragmentFilter)
    );
    assert_eq!(verdict.mode().unwrap().0, Mode::udp(1400));

    let capped = Network { back: Way { max_message: 512, ..Way::OPEN }, ..Network::clean() };
    assert_eq!(with_answers(&capped, &[2600]).verdict.from_server.limited_by, LimitedBy::Unknown);
    let verdict = with_answers(&capped, &[2600, 900]).verdict;
    assert_eq!(
        summary(&verdict.from_server),
        (Fragments::Unknown, Some(100), LimitedBy::SizeLimit)
    );
    assert_eq!(verdict.mode().unwrap().0, Mode::udp(512));
}

#[test]
fn a_dead_server_is_silent_and_gets_few_queries() {
    let run =
        probe(&Network { outage: Duration::ZERO..Duration::MAX, ..Network::clean() }, 0, standard);
    assert_eq!((run.verdict.udp, run.verdict.tcp), (Some(Reach::Silent), Some(Reach::Silent)));
    assert_eq!(run.verdict.mode(), None);
    assert!(run.evidence.observations.len() < 16 && run.took < Duration::from_secs(4));
}
