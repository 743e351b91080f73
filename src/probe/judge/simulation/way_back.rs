//! The way back from a resolver, whose denials have 716 to 966 and 1046 to 1285 bytes.

use std::collections::HashSet;

use super::*;
use crate::{
    path::{DeliveryFaults, Mode, Reach},
    probe::judge::ProbeScope,
};

fn limited(max_message: u16) -> Network {
    Network { back: Way { max_message, ..Way::OPEN }, ..Network::resolver() }
}

fn made_up_names(run: &Run) -> usize {
    let questions = run.evidence.observations.iter().flat_map(|seen| &seen.shape.query.question);
    questions
        .filter(|question| question.name.wire().get(1) == Some(&b'x'))
        .collect::<HashSet<_>>()
        .len()
}

fn has_fault(verdict: &Verdict) -> bool {
    let (out, back) = (&verdict.to_server, &verdict.from_server);
    [out, back]
        .iter()
        .any(|direction| direction.smallest_lost.is_some() || direction.fragments.are_lost())
        || back.lost_answer.is_some()
        || verdict.delivery != DeliveryFaults::default()
        || !verdict.dnssec_ok.is_usable()
        || verdict.interception.is_some()
        || (verdict.udp, verdict.tcp) != (Some(Reach::Works), Some(Reach::Works))
}

#[test]
fn every_limit_is_found_to_the_byte_or_to_the_gap_in_under_three_seconds() {
    for limit in 512..1232 {
        let run = probe(&limited(limit), 0, standard);
        let back = &run.verdict.from_server;
        let expected = match limit {
            ..716 => (100, 716),
            966..1046 => (966, 1046),
            _ => (limit, limit + 1),
        };
        assert_eq!((back.largest, back.smallest_lost), (Some(expected.0), Some(expected.1)));
        assert_eq!((back.limited_by, back.is_complete()), (LimitedBy::SizeLimit, true));
        assert_eq!(run.verdict.mode().unwrap().0, Mode::udp(expected.0.max(512)));
        assert!(made_up_names(&run) <= 30 && run.took < Duration::from_secs(3), "{limit}");
    }
}

#[test]
fn a_limit_of_512_is_not_taken_for_a_forwarder_that_holds_the_question() {
    let back = with_answers(&limited(512), &[513]).verdict.from_server;
    assert_eq!((back.smallest_lost, back.behind_server), (Some(513), None));
}

#[test]
fn a_real_answer_narrows_the_gap_between_two_kinds_of_denial() {
    let back = with_answers(&limited(1000), &[990, 1020]).verdict.from_server;
    assert_eq!((back.largest, back.smallest_lost), (Some(990), Some(1020)));
}

#[test]
fn every_cap_is_found_to_the_byte_and_the_usual_one_in_under_half_a_second() {
    for cap in (1046..1285).step_by(7).chain([1232]) {
        let network = Network { reply_cap: (cap, 1.0), ..Network::resolver() };
        let verdict = probe(&network, 0, standard).verdict;
        assert_eq!((verdict.from_server.server_cap(), has_fault(&verdict)), (Some(cap), false));
    }
    for sizes in [&[][..], &[2600]] {
        let run = with_answers(&Network::resolver(), sizes);
        assert!(run.verdict.from_server.is_complete());
        assert!(run.took < Duration::from_millis(500), "{:?}", run.took);
    }
}

#[test]
fn the_way_back_is_incomplete_while_the_server_may_send_more_than_was_drawn() {
    let uncapped = Network { reply_cap: (u16::MAX, 0.0), ..Network::resolver() };
    let unsigned = Network { is_signed: false, ..Network::resolver() };
    for (network, sizes, is_complete) in [
        (&uncapped, &[][..], false),
        (&uncapped, &[1400], false),
        (&uncapped, &[1500], true),
        (&unsigned, &[1100, 2600], false),
        (&unsigned, &[1232, 1233], true),
    ] {
        let back = with_answers(network, sizes).verdict.from_server;
        assert_eq!(back.is_complete(), is_complete, "{sizes:?}");
    }
}

#[test]
fn at_ten_percent_loss_under_one_clean_way_back_in_a_thousand_has_a_fault() {
    let capped = Network { loss: 0.1, ..Network::resolver() };
    let uncapped = Network { reply_cap: (u16::MAX, 0.0), ..capped.clone() };
    let with_large = |config: &mut ProbeConfig| {
        standard(config);
        config.large = vec![LargeQuestion { question: question("2600.test/A"), dnssec: true }];
    };
    let blamed = count(&capped, 5_000, has_fault)
        + (0..5_000).filter(|&seed| has_fault(&probe(&uncapped, seed, with_large).verdict)).count();
    println!("{blamed} of 10,000 clean paths from a resolver got a fault");
    assert!(blamed < 10, "{blamed}");
}

#[test]
fn at_ten_percent_loss_a_limit_is_found_and_never_overstated() {
    let mut exact = 0;
    for seed in 0..1000 {
        let run = probe(&Network { loss: 0.1, ..limited(1100) }, seed, standard);
        let back = &run.verdict.from_server;
        exact += usize::from((back.largest, back.smallest_lost) == (Some(1100), Some(1101)));
        assert!(made_up_names(&run) <= 30 && back.largest <= Some(1100), "{seed}");
    }
    println!("{exact} of 1,000 limits were found to the byte");
    assert!(exact >= 990, "{exact}");
}

#[test]
fn a_back_end_whose_fragments_are_lost_is_found_beside_one_that_truncates() {
    let network = Network { reply_cap: (1232, 0.5), back: Way::BLOCKED, ..Network::resolver() };
    for seed in 0..2000 {
        let verdict = probe(&network, seed, |config| {
            config.large = vec![LargeQuestion { question: question("2600.test/A"), dnssec: true }];
        })
        .verdict;
        assert_eq!(verdict.from_server.fragments, Fragments::Blocked, "{seed}");
        assert!(verdict.mode().unwrap().0.edns_size <= Some(1400), "{seed}");
    }
}

#[test]
fn for_the_resolver_names_are_made_up_only_after_a_real_answer_is_lost() {
    for (size, mode, has_names) in [(1000, 4096, false), (1200, 1100, true)] {
        let run = probe(&limited(1100), 0, |config| {
            config.scope = ProbeScope::Mode;
            config.large = vec![LargeQuestion {
                question: question(&format!("{size}.test/A")),
                dnssec: false,
            }];
        });
        assert_eq!(
            (run.verdict.mode().unwrap().0, made_up_names(&run) > 0),
            (Mode::udp(mode), has_names)
        );
    }
}

#[test]
fn a_resolver_that_is_slow_each_time_is_no_fault_of_the_path() {
    for millis in [300, 1000, 1500, 1990, 2100, 2500, 3000, 4500] {
        let network = Network { lookup_time: Duration::from_millis(millis), ..Network::resolver() };
        for sizes in [&[][..], &[2600]] {
            let verdict = with_answers(&network, sizes).verdict;
            assert!(!has_fault(&verdict), "{millis} {sizes:?}: {verdict:#?}");
        }
    }
}
