use super::*;
use crate::{
    probe::judge::{
        ProbeScope,
        simulation::{Network, probe},
    },
    upstream::policy::retry::UdpOutcome,
    wire::{Name, testing::question},
};

const POLICY: PathSettings = PathSettings {
    pinned: None,
    probes: true,
    timing: ProbeTiming::Regular,
    cookies: true,
    max_size: 4096,
    renewal: Duration::from_secs(3600),
};
const LOST_AT_4096: PathEvent =
    PathEvent::Contradiction { works: Mode::udp(1400), size: 2600, lookup_took: Duration::ZERO };

struct Fixture {
    path: PathState,
    now: Instant,
}

impl Fixture {
    fn new(policy: PathSettings) -> Self {
        let now = Instant::now();
        let mut path = PathState::new(policy, 1472, now);
        assert_eq!(path.start_probe(now), None, "a probe must not go ahead of the first lookup");
        path.on_contact();
        Self { path, now }
    }

    /// Waits for the next probe, runs it over `network`, and returns the wait.
    fn renew(&mut self, network: &Network) -> Duration {
        let wait = self.path.next_probe(self.now).unwrap().saturating_duration_since(self.now);
        self.now += wait;
        let large = self.path.start_probe(self.now).unwrap().large;
        let verdict =
            probe(network, 0, |config| (config.large, config.scope) = (large, ProbeScope::Mode))
                .verdict;
        self.path.on_verdict(Some(&verdict), self.now, 1.0);
        wait
    }

    fn on_event(&mut self, event: PathEvent) {
        self.path.on_event(
            event,
            &LargeQuestion { question: question("2600.test/A"), dnssec: false },
            self.now,
        );
    }

    fn size(&self) -> Option<u16> {
        self.path.mode().0.edns_size
    }
}

#[test]
fn the_mode_starts_safe_follows_the_filter_and_is_checked_ever_less_often() {
    let mut fixture = Fixture::new(POLICY);
    assert_eq!(fixture.size(), Some(1400));
    let waits: Vec<_> = (0..4).map(|_| fixture.renew(&Network::blocked()).as_secs()).collect();
    assert_eq!(waits, [0, 10, 20, 40]);
    assert_eq!(fixture.path.mode(), (Mode::udp(1400), Reason::FragmentsBlocked));
    fixture.renew(&Network::clean());
    assert_eq!(fixture.size(), Some(4096));
    assert_eq!(fixture.renew(&Network::clean()), POLICY.renewal);
}

#[test]
fn an_outage_at_any_point_of_a_probe_lowers_nothing() {
    for millis in (0..600).step_by(10) {
        for outage in [
            Duration::ZERO..Duration::from_millis(millis),
            Duration::from_millis(millis)..Duration::MAX,
        ] {
            let mut fixture = Fixture::new(POLICY);
            fixture.renew(&Network::clean());
            fixture.on_event(LOST_AT_4096);
            fixture.renew(&Network { outage: outage.clone(), ..Network::clean() });
            assert_eq!(fixture.size(), Some(4096), "{outage:?}");
        }
    }
}

#[test]
fn a_lost_answer_lowers_the_mode_only_if_the_probe_loses_it_too() {
    let mut fixture = Fixture::new(POLICY);
    fixture.renew(&Network::clean());
    fixture.on_event(LOST_AT_4096);
    assert_eq!(fixture.path.conditions(None, fixture.now).tcp_use, TcpUse::BesideUdp);
    assert!(fixture.renew(&Network::clean()) <= FIRST_HOLDOFF);
    assert_eq!(fixture.size(), Some(4096));

    fixture.on_event(LOST_AT_4096);
    for _ in 0..2 {
        fixture.renew(&Network::blocked_on_return());
        assert_eq!(fixture.size(), Some(1400));
    }
    fixture.renew(&Network::clean());
    assert_eq!(fixture.size(), Some(4096));
}

#[test]
fn after_a_restart_a_mode_that_rests_on_lost_answers_rises_only_with_an_answer() {
    let mut earlier = Fixture::new(POLICY);
    earlier.on_event(LOST_AT_4096);
    earlier.renew(&Network::blocked_on_return());

    let mut fixture = Fixture::new(POLICY);
    fixture.path.restore(earlier.path.saved_mode(), Duration::ZERO, fixture.now);
    fixture.path.on_contact();
    fixture.renew(&Network::clean());
    assert_eq!(fixture.size(), Some(1400));
    fixture.on_event(PathEvent::Truncated);
    fixture.renew(&Network::clean());
    assert_eq!(fixture.size(), Some(4096));
}

#[test]
fn a_server_that_caps_queries_stays_at_1400_until_an_answer_comes_in_fragments() {
    let capped = Network { query_cap: 512, ..Network::clean() };
    let mut fixture = Fixture::new(POLICY);
    fixture.renew(&capped);
    assert_eq!(fixture.size(), Some(1400));
    fixture.on_event(PathEvent::Truncated);
    assert!(fixture.renew(&capped) <= FIRST_HOLDOFF);
    assert_eq!(fixture.size(), Some(4096));
}

#[test]
fn without_probes_three_strikes_in_a_row_lower_the_mode_for_a_while() {
    let mut fixture = Fixture::new(PathSettings { probes: false, ..POLICY });
    let strike =
        PathEvent::Contradiction { works: Mode::udp(512), size: 900, lookup_took: Duration::ZERO };
    for event in [strike, strike, PathEvent::CameByUdp { size: 1000 }, strike, strike] {
        fixture.on_event(event);
        assert_eq!(fixture.size(), Some(1400));
    }
    fixture.on_event(strike);
    assert_eq!(fixture.size(), Some(512));
    assert_eq!(fixture.path.start_probe(fixture.now + OPTIONS_PAUSE), None);
    assert_eq!(fixture.size(), Some(1400));
}

#[test]
fn another_operators_server_is_probed_after_a_loss_and_not_after_truncation() {
    for loss in [LOST_AT_4096, PathEvent::TcpLost] {
        let mut fixture = Fixture::new(PathSettings { timing: ProbeTiming::OnNeed, ..POLICY });
        fixture.on_event(PathEvent::Truncated);
        fixture.on_event(PathEvent::CameByTcp { size: 2600, udp: UdpOutcome::Truncated });
        assert_eq!(fixture.path.next_probe(fixture.now), None);
        fixture.on_event(loss);
        assert_eq!(fixture.path.next_probe(fixture.now), Some(fixture.now));
    }
}

#[test]
fn a_pin_and_the_maximum_size_outrank_the_probe() {
    let mut fixture = Fixture::new(PathSettings { max_size: 1400, ..POLICY });
    fixture.renew(&Network::clean());
    assert_eq!(fixture.size(), Some(1400));
    fixture.path.set_policy(PathSettings { probes: false, ..POLICY }, fixture.now);
    assert_eq!(fixture.size(), Some(1400));
    fixture.path.set_policy(PathSettings { pinned: Some(Mode::TCP), ..POLICY }, fixture.now);
    assert_eq!(fixture.path.mode(), (Mode::TCP, Reason::Pinned));
    assert_eq!(fixture.path.next_probe(fixture.now), None);
}

#[test]
fn tcp_goes_first_while_answers_are_often_large_or_this_one_was() {
    let mut fixture = Fixture::new(POLICY);
    let races = |fixture: &Fixture, size| {
        fixture.path.conditions(size, fixture.now).tcp_use == TcpUse::First
    };
    let large = PathEvent::CameByTcp { size: 2000, udp: UdpOutcome::Truncated };
    fixture.on_event(large);
    assert!(!races(&fixture, None) && !races(&fixture, Some(1400)) && races(&fixture, Some(1401)));
    fixture.on_event(large);
    assert!(races(&fixture, None));
    (0..32).for_each(|_| fixture.on_event(PathEvent::CameByUdp { size: 100 }));
    assert!(!races(&fixture, None));
}

#[test]
fn a_path_is_steady_only_while_a_small_answer_would_change_nothing() {
    let form =
        crate::upstream::policy::retry::QueryForm { edns_size: Some(1400), has_cookie: true };
    let large = PathEvent::CameByTcp { size: 2000, udp: UdpOutcome::Truncated };
    for news in [PathEvent::Loss, PathEvent::OptionsIgnored, LOST_AT_4096, large] {
        let mut fixture = Fixture::new(POLICY);
        assert!(!fixture.path.is_steady());
        fixture.on_event(PathEvent::CameByUdp { size: 100 });
        fixture.on_event(PathEvent::Accepted(form));
        assert!(fixture.path.is_steady());
        fixture.on_event(news);
        assert!(!fixture.path.is_steady(), "{news:?}");
    }
}

#[test]
fn a_new_route_forgets_the_mode_and_probes_at_once() {
    let mut fixture = Fixture::new(POLICY);
    fixture.renew(&Network::clean());
    fixture.path.on_new_route(1252, fixture.now);
    assert_eq!(fixture.path.mode(), (Mode::udp(1232), Reason::RouteChanged));
    assert_eq!(fixture.renew(&Network::clean()), Duration::ZERO);
}

#[test]
fn racing_tcp_does_not_hide_that_udp_answers_are_lost() {
    let won_by_tcp = PathEvent::CameByTcp { size: 2600, udp: UdpOutcome::Unanswered };
    for (earlier_size, wins) in [(100, 1), (3000, race::SUSPICIOUS_WINS)] {
        let mut fixture = Fixture::new(POLICY);
        fixture.renew(&Network::clean());
        fixture.on_event(PathEvent::CameByUdp { size: earlier_size });
        (0..wins).for_each(|_| fixture.on_event(won_by_tcp));
        assert!(fixture.renew(&Network::blocked_on_return()) <= FIRST_HOLDOFF);
        assert_eq!(fixture.size(), Some(1400));
    }
}

#[test]
fn after_a_probe_that_came_to_nothing_the_next_asks_about_a_name_that_was_answered() {
    let mut fixture = Fixture::new(POLICY);
    fixture.renew(&Network { outage: Duration::ZERO..Duration::MAX, ..Network::clean() });
    fixture.on_event(PathEvent::CameByUdp { size: 100 });
    let questions = fixture.path.start_probe(fixture.now + 2 * FIRST_HOLDOFF).unwrap();
    assert_eq!(questions.name, Some(Name::literal("2600.test")));
}

#[test]
fn without_probes_lookups_that_met_one_outage_are_one_strike() {
    let mut fixture = Fixture::new(PathSettings { probes: false, ..POLICY });
    let lookup_took = Duration::from_secs(1);
    (0..10).for_each(|_| {
        fixture.on_event(PathEvent::Contradiction { works: Mode::NO_EDNS, size: 90, lookup_took })
    });
    assert_eq!(fixture.size(), Some(1400));
}
