use super::*;
use crate::wire::TcpFailure;

const RTT: Duration = Duration::from_millis(20);

fn conditions(mode: Mode) -> PathConditions {
    PathConditions {
        mode,
        max_size: mode.edns_size.unwrap_or(CLASSIC_UDP_SIZE),
        is_pinned: false,
        timeout: Duration::from_millis(30),
        is_lossy: false,
        is_size_untried: false,
        is_edns_untried: false,
        sends_cookie: true,
        expects_cookie: false,
        tcp_use: TcpUse::OnNeed,
        tcp_works: true,
        is_tcp_warm: false,
        is_probing: false,
    }
}

#[derive(Clone, Copy)]
enum Reaction {
    Answer(u16),
    Fail(AttemptEvent),
    Silence,
}
use Reaction::{Answer, Fail, Silence};

struct Story {
    /// Each attempt as `udp 1400+` (with a cookie), `tcp 512` or `udp plain`.
    sent: Vec<String>,
    ending: Result<Vec<PathEvent>, Option<GiveUpReason>>,
    took: Duration,
}

impl Story {
    fn reported(&self, event: PathEvent) -> bool {
        self.ending.as_ref().is_ok_and(|path_events| path_events.contains(&event))
    }
}

/// Plays one lookup for four seconds at most, against a server that reacts after one round trip.
fn play(
    needs_edns: bool,
    conditions: PathConditions,
    mut server: impl FnMut(Attempt) -> Reaction,
) -> Story {
    let start = Instant::now();
    let (mut now, mut sent, mut due) = (start, Vec::new(), std::collections::VecDeque::new());
    let mut retry = RetryState::new(needs_edns, &conditions, now);
    let ending = loop {
        match retry.next(&conditions, now) {
            RetryAction::GiveUp(stuck) => break Err(Some(stuck)),
            RetryAction::Send(attempt) => {
                due.push_back((now + RTT, sent.len(), server(attempt)));
                let form = attempt.form();
                let size = form.edns_size.map_or("plain".into(), |size| size.to_string());
                let transport = if attempt.is_tcp() { "tcp" } else { "udp" };
                sent.push(format!("{transport} {size}{}", if form.has_cookie { "+" } else { "" }));
            }
            RetryAction::Wait(until) => match due.pop_front_if(|(at, ..)| *at <= until) {
                Some((at, index, Answer(size))) => {
                    now = at;
                    break Ok(retry.conclude(index, size, now));
                }
                Some((at, index, Fail(event))) => {
                    now = at;
                    retry.on(index, event, &conditions, now);
                }
                Some((_, _, Silence)) => {}
                None if until - start > Duration::from_secs(4) => break Err(None),
                None => now = until,
            },
        }
    };
    Story { sent, ending, took: now - start }
}

/// An answer of `size` bytes behind a filter that drops UDP replies above `limit`.
fn filtered(size: u16, limit: u16) -> impl FnMut(Attempt) -> Reaction {
    move |attempt| match attempt {
        Attempt::Udp(form) if form.size() < size => Fail(AttemptEvent::Truncated),
        Attempt::Udp(_) if size > limit => Silence,
        _ => Answer(size),
    }
}

const TCP_USES: [TcpUse; 3] = [TcpUse::OnNeed, TcpUse::BesideUdp, TcpUse::First];

#[test]
fn while_truncation_is_usual_udp_only_hedges_a_warm_connection() {
    let warm =
        PathConditions { tcp_use: TcpUse::First, is_tcp_warm: true, ..conditions(Mode::udp(1400)) };
    let cold = PathConditions { is_tcp_warm: false, ..warm };
    assert_eq!(play(false, warm, filtered(2600, 1472)).sent, ["tcp 1400+"]);
    assert_eq!(play(false, cold, filtered(2600, 1472)).sent, ["udp 1400+", "tcp 1400+"]);

    let first_gets = |first: Reaction, size| {
        let (mut first, mut rest) = (Some(first), filtered(size, 1472));
        play(false, warm, move |attempt| first.take().unwrap_or_else(|| rest(attempt)))
    };
    let (small, large) = (first_gets(Silence, 100), first_gets(Silence, 2600));
    assert!(small.reported(PathEvent::Loss));
    assert_eq!(
        (small.sent, small.took),
        (vec!["tcp 1400+".into(), "udp 1400+".into()], warm.timeout + RTT)
    );
    assert_eq!((large.sent.len(), large.took), (3, warm.timeout + 2 * RTT));
    let far = play(false, PathConditions { timeout: RTT / 4, ..warm }, filtered(100, 1472));
    assert!(far.reported(PathEvent::RoundTrip(RTT)), "so that the timeout can grow");
    let refused = first_gets(Fail(AttemptEvent::Failed), 100);
    assert_eq!((refused.ending.is_ok(), refused.took), (true, 2 * RTT));
}

#[test]
fn a_small_answer_costs_one_query() {
    let story = play(false, conditions(Mode::udp(1400)), filtered(100, 512));
    assert_eq!((story.sent, story.took), (vec!["udp 1400+".into()], RTT));
}

#[test]
fn an_answer_lost_at_4096_and_truncated_at_1400_contradicts_the_mode() {
    let story = play(false, conditions(Mode::FRAGMENTS), filtered(2600, 1472));
    assert_eq!(story.sent, ["udp 4096+", "udp 1400", "tcp 4096+"]);
    assert!(story.reported(PathEvent::Contradiction {
        works: Mode::udp(1400),
        size: 2600,
        lookup_took: story.took
    }));
}

#[test]
fn silence_to_a_middling_answer_leads_to_512_and_tcp() {
    let story = play(false, conditions(Mode::udp(1400)), filtered(900, 512));
    assert_eq!(story.sent, ["udp 1400+", "udp 1400", "udp plain", "tcp 1400+"]);
    assert!(story.reported(PathEvent::Contradiction {
        works: Mode::udp(512),
        size: 900,
        lookup_took: story.took
    }));
}

#[test]
fn one_lost_small_reply_is_only_loss() {
    let mut reactions = [Silence, Answer(100)].into_iter();
    let story = play(false, conditions(Mode::FRAGMENTS), |_| reactions.next().unwrap());
    assert!(story.reported(PathEvent::Loss));
    assert!(
        !story.ending.unwrap().iter().any(|event| matches!(event, PathEvent::Contradiction { .. }))
    );
}

#[test]
fn racing_brings_a_large_answer_in_one_round_trip() {
    let racing = PathConditions {
        tcp_use: TcpUse::BesideUdp,
        is_tcp_warm: true,
        ..conditions(Mode::udp(1400))
    };
    let story = play(false, racing, filtered(2600, 1472));
    assert_eq!((story.sent.len(), story.took), (2, RTT));
}

#[test]
fn formerr_drops_the_cookie_and_then_edns() {
    let story = play(true, conditions(Mode::udp(1400)), |attempt| match attempt.form().edns_size {
        Some(_) => Fail(AttemptEvent::Rejected(EdnsRejection::WithoutOpt)),
        None => Answer(100),
    });
    assert_eq!(story.sent, ["udp 1400+", "udp 1400", "udp plain"]);
    assert!(story.reported(PathEvent::EdnsRejected(EdnsRejection::WithoutOpt)));
}

#[test]
fn silence_never_strips_dnssec_or_a_cookie_that_the_server_returns() {
    assert!(
        play(false, conditions(Mode::udp(1400)), |_| Silence).sent.contains(&"udp plain".into())
    );
    assert!(
        !play(true, conditions(Mode::udp(1400)), |_| Silence).sent.contains(&"udp plain".into())
    );
    let guarded = PathConditions { expects_cookie: true, ..conditions(Mode::udp(1400)) };
    assert!(play(false, guarded, |_| Silence).sent.iter().all(|attempt| attempt.ends_with('+')));
}

#[test]
fn truncation_with_no_usable_tcp_ends_at_once() {
    let failures = [TcpFailure::Connect, TcpFailure::Closed].map(AttemptEvent::TcpFailed);
    for failure in failures.into_iter().chain([AttemptEvent::Truncated, AttemptEvent::Damaged]) {
        let story = play(false, conditions(Mode::udp(1400)), |attempt| {
            Fail(if attempt.is_tcp() { failure } else { AttemptEvent::Truncated })
        });
        assert_eq!(story.ending, Err(Some(GiveUpReason::NoTcp)), "{failure:?}");
        assert!(story.took <= 4 * RTT);
    }
}

#[test]
fn when_tcp_is_late_or_fails_fragments_are_tried_if_the_config_allows_them() {
    let allowed = PathConditions { max_size: 4096, ..conditions(Mode::udp(1400)) };
    let with_tcp = |conditions, tcp, mut losses: std::ops::Range<u8>| {
        play(true, conditions, move |attempt| match attempt {
            Attempt::Tcp(_) => tcp,
            Attempt::Udp(form) if form.size() < 2600 => Fail(AttemptEvent::Truncated),
            Attempt::Udp(_) => losses.next().map_or(Answer(2600), |_| Silence),
        })
    };
    let refused = Fail(AttemptEvent::TcpFailed(TcpFailure::Refused));
    for (tcp, took) in [(Silence, 2 * RTT + LOSSLESS_TIMEOUT), (refused, 3 * RTT)] {
        let story = with_tcp(allowed, tcp, 0..0);
        assert!(story.reported(PathEvent::TcpLost));
        assert_eq!(story.sent, ["udp 1400+", "tcp 1400+", "udp 4096+"]);
        assert_eq!(story.took, took);
        assert!(with_tcp(allowed, tcp, 0..2).ending.is_ok());
    }
    assert_eq!(with_tcp(allowed, refused, 0..9).ending, Err(Some(GiveUpReason::NoTcp)));
    assert_eq!(with_tcp(allowed, Answer(2600), 0..0).sent, ["udp 1400+", "tcp 1400+"]);
    for forbidden in [conditions(Mode::udp(1400)), PathConditions { is_pinned: true, ..allowed }] {
        assert!(with_tcp(forbidden, Silence, 0..0).ending.is_err());
    }
}

#[test]
fn a_suspect_reply_moves_the_lookup_to_tcp() {
    let story = play(false, conditions(Mode::udp(1400)), |attempt| match attempt {
        Attempt::Udp(_) => Fail(AttemptEvent::Suspect),
        Attempt::Tcp(_) => Answer(100),
    });
    assert_eq!(story.sent, ["udp 1400+", "tcp 1400+"]);
}

#[test]
fn badcookie_is_retried_once_and_then_over_tcp() {
    let story = play(false, conditions(Mode::udp(1400)), |attempt| match attempt {
        Attempt::Udp(_) => Fail(AttemptEvent::NewCookie),
        Attempt::Tcp(_) => Answer(100),
    });
    assert_eq!(story.sent, ["udp 1400+", "udp 1400+", "tcp 1400+"]);
}

#[test]
fn a_pinned_mode_is_never_left() {
    let pinned = |mode| PathConditions { is_pinned: true, ..conditions(mode) };
    assert!(play(false, pinned(Mode::TCP), |_| Silence).sent.iter().all(|a| a.starts_with("tcp")));
    assert!(
        play(false, pinned(Mode::udp(1232)), |_| Silence).sent.iter().all(|a| a.contains("1232"))
    );
}

#[test]
fn whatever_the_server_does_the_attempts_are_bounded() {
    use rand::{RngExt, SeedableRng, rngs::StdRng};
    let mut events = vec![
        AttemptEvent::Truncated,
        AttemptEvent::Damaged,
        AttemptEvent::NewCookie,
        AttemptEvent::Suspect,
        AttemptEvent::Unconfirmed,
        AttemptEvent::Failed,
    ];
    events.push(AttemptEvent::Rejected(EdnsRejection::WithOpt));
    events.push(AttemptEvent::TcpFailed(TcpFailure::Closed));
    for seed in 0..2000 {
        let mut rng = StdRng::seed_from_u64(seed);
        let mode =
            [Mode::FRAGMENTS, Mode::udp(512), Mode::NO_EDNS, Mode::TCP][rng.random_range(0..4)];
        let conditions = PathConditions {
            max_size: 4096,
            is_lossy: rng.random(),
            tcp_use: TCP_USES[rng.random_range(0..3)],
            is_tcp_warm: rng.random(),
            ..conditions(mode)
        };
        let story = play(rng.random(), conditions, |_| {
            events.get(rng.random_range(0..=events.len())).map_or(Silence, |&event| Fail(event))
        });
        assert!(story.sent.len() <= 2 * MAX_ATTEMPTS, "{seed}: {:?}", story.sent);
    }
}

#[test]
fn a_server_that_closes_its_port_midway_fails_the_lookup_at_once() {
    let mut reactions = [
        Silence,
        Fail(AttemptEvent::Unreachable),
        Fail(AttemptEvent::TcpFailed(TcpFailure::Connect)),
    ]
    .into_iter();
    let story = play(false, conditions(Mode::udp(1400)), |_| reactions.next().unwrap());
    assert_eq!(story.ending, Err(Some(GiveUpReason::Unreachable)));
}

#[test]
fn one_damaged_reply_is_asked_for_again_if_tcp_fails() {
    let mut reactions = [
        Fail(AttemptEvent::Damaged),
        Fail(AttemptEvent::TcpFailed(TcpFailure::Connect)),
        Answer(2600),
    ]
    .into_iter();
    let story = play(false, conditions(Mode::FRAGMENTS), |_| reactions.next().unwrap());
    assert_eq!(story.sent, ["udp 4096+", "tcp 4096+", "udp 4096+"]);
}

#[test]
fn silence_is_taken_for_recursion_unless_the_size_is_untried() {
    for (is_size_untried, wait) in [(false, LOSSLESS_TIMEOUT), (true, Duration::from_millis(30))] {
        let story = play(
            false,
            PathConditions { is_size_untried, ..conditions(Mode::FRAGMENTS) },
            filtered(2600, 1472),
        );
        assert_eq!(story.took, wait + 2 * RTT);
    }
}

#[test]
fn a_dead_name_gets_three_queries_on_each_transport() {
    for mode in [Mode::FRAGMENTS, Mode::udp(512), Mode::NO_EDNS, Mode::TCP] {
        for (bits, tcp_use) in (0..32).flat_map(|bits| TCP_USES.map(|tcp_use| (bits, tcp_use))) {
            let [is_lossy, is_tcp_warm, tcp_works, expects_cookie, needs_edns] =
                [1, 2, 4, 8, 16].map(|bit| bits & bit != 0);
            let conditions = PathConditions {
                is_lossy,
                tcp_use,
                is_tcp_warm,
                tcp_works,
                expects_cookie,
                ..conditions(mode)
            };
            let sent = play(needs_edns, conditions, |_| Silence).sent;
            let count =
                |transport| sent.iter().filter(|attempt| attempt.starts_with(transport)).count();
            assert!(count("udp") == 3 && (1..=3).contains(&count("tcp")), "{sent:?}");
        }
    }
}

#[test]
fn a_failure_ends_only_its_own_attempt_and_starts_no_other() {
    let racing = PathConditions { tcp_use: TcpUse::BesideUdp, ..conditions(Mode::udp(1400)) };
    let mut reactions = [Silence, Fail(AttemptEvent::Failed), Answer(100)].into_iter();
    assert!(play(false, racing, |_| reactions.next().unwrap()).ending.is_ok());

    let story =
        play(
            false,
            racing,
            |attempt| if attempt.is_tcp() { Silence } else { Fail(AttemptEvent::Failed) },
        );
    assert_eq!(
        (story.sent.len(), story.ending, story.took),
        (2, Err(Some(GiveUpReason::Failed)), MAX_TIMEOUT)
    );
    for mode in [Mode::udp(1400), Mode::TCP] {
        let story = play(false, conditions(mode), |_| Fail(AttemptEvent::Failed));
        assert_eq!((story.sent.len(), story.took), (1, RTT));
    }
}
