use super::*;
use crate::{
    probe::judge::{
        Scope,
        simulation::{Network, probe},
    },
    wire::{Name, testing::question},
};

const POLICY: Policy = Policy {
    pinned: None,
    probes: true,
    cookies: true,
    max_size: 4096,
    renewal: Duration::from_secs(3600),
};
const LOST_AT_4096: Lesson =
    Lesson::Contradiction { works: Mode::udp(1400), size: 2600, lookup_took: Duration::ZERO };

struct Subject {
    memory: Memory,
    now: Instant,
}

impl Subject {
    fn new(policy: Policy) -> Self {
        let now = Instant::now();
        let mut memory = Memory::new(policy, 1472, now);
        assert_eq!(memory.start_probe(now), None, "a probe must not go ahead of the first lookup");
        memory.on_contact();
        Self { memory, now }
    }

    /// Waits for the next probe, runs it over `network`, and returns the wait.
    fn renew(&mut self, network: &Network) -> Duration {
        let wait = self.memory.next_probe(self.now).unwrap().saturating_duration_since(self.now);
        self.now += wait;
        let large = self.memory.start_probe(self.now).unwrap().large;
        let verdict =
            probe(network, 0, |brief| (brief.large, brief.scope) = (large, Scope::Mode)).verdict;
        self.memory.on_verdict(Some(&verdict), self.now, 1.0);
        wait
    }

    fn learn(&mut self, lesson: Lesson) {
        self.memory.learn(
            lesson,
            &Large { question: question("2600.test/A"), dnssec: false },
            self.now,
        );
    }

    fn size(&self) -> Option<u16> {
        self.memory.mode().0.edns_size
    }
}

#[test]
fn the_mode_starts_safe_follows_the_filter_and_is_checked_ever_less_often() {
    let mut subject = Subject::new(POLICY);
    assert_eq!(subject.size(), Some(1400));
    let waits: Vec<_> = (0..4).map(|_| subject.renew(&Network::blocked()).as_secs()).collect();
    assert_eq!(waits, [0, 10, 20, 40]);
    assert_eq!(subject.memory.mode(), (Mode::udp(1400), Reason::FragmentsBlocked));
    subject.renew(&Network::clean());
    assert_eq!(subject.size(), Some(4096));
    assert_eq!(subject.renew(&Network::clean()), POLICY.renewal);
}

#[test]
fn an_outage_at_any_point_of_a_probe_lowers_nothing() {
    for millis in (0..600).step_by(10) {
        for outage in [
            Duration::ZERO..Duration::from_millis(millis),
            Duration::from_millis(millis)..Duration::MAX,
        ] {
            let mut subject = Subject::new(POLICY);
            subject.renew(&Network::clean());
            subject.learn(LOST_AT_4096);
            subject.renew(&Network { outage: outage.clone(), ..Network::clean() });
            assert_eq!(subject.size(), Some(4096), "{outage:?}");
        }
    }
}

#[test]
fn a_lost_answer_lowers_the_mode_only_if_the_probe_loses_it_too() {
    let mut subject = Subject::new(POLICY);
    subject.renew(&Network::clean());
    subject.learn(LOST_AT_4096);
    assert!(subject.memory.situation(None, subject.now).races_tcp);
    assert!(subject.renew(&Network::clean()) <= FIRST_HOLDOFF);
    assert_eq!(subject.size(), Some(4096));

    subject.learn(LOST_AT_4096);
    for _ in 0..2 {
        subject.renew(&Network::blocked_on_return());
        assert_eq!(subject.size(), Some(1400));
    }
    subject.renew(&Network::clean());
    assert_eq!(subject.size(), Some(4096));
}

#[test]
fn after_a_restart_a_mode_that_rests_on_lost_answers_rises_only_with_an_answer() {
    let mut earlier = Subject::new(POLICY);
    earlier.learn(LOST_AT_4096);
    earlier.renew(&Network::blocked_on_return());

    let mut subject = Subject::new(POLICY);
    subject.memory.restore(earlier.memory.remembered(), Duration::ZERO, subject.now);
    subject.memory.on_contact();
    subject.renew(&Network::clean());
    assert_eq!(subject.size(), Some(1400));
    subject.learn(Lesson::Truncated);
    subject.renew(&Network::clean());
    assert_eq!(subject.size(), Some(4096));
}

#[test]
fn a_server_that_caps_queries_stays_at_1400_until_an_answer_comes_in_fragments() {
    let capped = Network { query_cap: 512, ..Network::clean() };
    let mut subject = Subject::new(POLICY);
    subject.renew(&capped);
    assert_eq!(subject.size(), Some(1400));
    subject.learn(Lesson::Truncated);
    assert!(subject.renew(&capped) <= FIRST_HOLDOFF);
    assert_eq!(subject.size(), Some(4096));
}

#[test]
fn without_probes_three_strikes_in_a_row_lower_the_mode_for_a_while() {
    let mut subject = Subject::new(Policy { probes: false, ..POLICY });
    let strike =
        Lesson::Contradiction { works: Mode::udp(512), size: 900, lookup_took: Duration::ZERO };
    for lesson in [strike, strike, Lesson::CameByUdp { size: 1000 }, strike, strike] {
        subject.learn(lesson);
        assert_eq!(subject.size(), Some(1400));
    }
    subject.learn(strike);
    assert_eq!(subject.size(), Some(512));
    assert_eq!(subject.memory.start_probe(subject.now + OPTIONS_PAUSE), None);
    assert_eq!(subject.size(), Some(1400));
}

#[test]
fn a_pin_and_the_maximum_size_outrank_the_probe() {
    let mut subject = Subject::new(Policy { max_size: 1400, ..POLICY });
    subject.renew(&Network::clean());
    assert_eq!(subject.size(), Some(1400));
    subject.memory.set_policy(Policy { probes: false, ..POLICY }, subject.now);
    assert_eq!(subject.size(), Some(1400));
    subject.memory.set_policy(Policy { pinned: Some(Mode::TCP), ..POLICY }, subject.now);
    assert_eq!(subject.memory.mode(), (Mode::TCP, Reason::Pinned));
    assert_eq!(subject.memory.next_probe(subject.now), None);
}

#[test]
fn tcp_is_raced_while_answers_are_often_large_or_this_one_was() {
    let mut subject = Subject::new(POLICY);
    let races = |subject: &Subject, size| subject.memory.situation(size, subject.now).races_tcp;
    let large = Lesson::CameByTcp { size: 2000, was_truncated: true };
    subject.learn(large);
    assert!(!races(&subject, None) && !races(&subject, Some(1400)) && races(&subject, Some(1401)));
    subject.learn(large);
    assert!(races(&subject, None));
    (0..32).for_each(|_| subject.learn(Lesson::CameByUdp { size: 100 }));
    assert!(!races(&subject, None));
}

#[test]
fn a_new_route_forgets_the_mode_and_probes_at_once() {
    let mut subject = Subject::new(POLICY);
    subject.renew(&Network::clean());
    subject.memory.on_new_route(1252, subject.now);
    assert_eq!(subject.memory.mode(), (Mode::udp(1232), Reason::RouteChanged));
    assert_eq!(subject.renew(&Network::clean()), Duration::ZERO);
}

#[test]
fn racing_tcp_does_not_hide_that_udp_answers_are_lost() {
    let won_by_tcp = Lesson::CameByTcp { size: 2600, was_truncated: false };
    for (earlier_size, wins) in [(100, 1), (3000, race::SUSPICIOUS_WINS)] {
        let mut subject = Subject::new(POLICY);
        subject.renew(&Network::clean());
        subject.learn(Lesson::CameByUdp { size: earlier_size });
        (0..wins).for_each(|_| subject.learn(won_by_tcp));
        assert!(subject.renew(&Network::blocked_on_return()) <= FIRST_HOLDOFF);
        assert_eq!(subject.size(), Some(1400));
    }
}

#[test]
fn after_a_probe_that_came_to_nothing_the_next_asks_about_a_name_that_was_answered() {
    let mut subject = Subject::new(POLICY);
    subject.renew(&Network { outage: Duration::ZERO..Duration::MAX, ..Network::clean() });
    subject.learn(Lesson::CameByUdp { size: 100 });
    let questions = subject.memory.start_probe(subject.now + 2 * FIRST_HOLDOFF).unwrap();
    assert_eq!(questions.name, Some(Name::literal("2600.test")));
}

#[test]
fn without_probes_lookups_that_met_one_outage_are_one_strike() {
    let mut subject = Subject::new(Policy { probes: false, ..POLICY });
    let lookup_took = Duration::from_secs(1);
    (0..10).for_each(|_| {
        subject.learn(Lesson::Contradiction { works: Mode::NO_EDNS, size: 90, lookup_took })
    });
    assert_eq!(subject.size(), Some(1400));
}
