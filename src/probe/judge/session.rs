//! A probe in time: when to send each trial, how long to wait, and when to stop.

use std::{collections::VecDeque, time::Duration};

use super::{
    Evidence, Observation, Outcome, ProbeConfig, ProbeQuery, Purpose,
    evidence::CONTROLS_LOST_TO_SLOW_DOWN,
    stages::{InterimVerdict, Stage, judge},
    trial::{ReplyWait, Trial},
};
use crate::path::Verdict;

/// The wait for the first reply, before any round trip is known.
const FIRST_WAIT: Duration = Duration::from_millis(400);
/// Added to each wait, for scheduling at both ends.
const SLACK: Duration = Duration::from_millis(40);
const RECURSION_ALLOWANCE: Duration = Duration::from_millis(250);
const MAX_EXCHANGES: usize = 1000;

/// How fast queries go to one server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// 50 a second after a burst of 64, until the first control is lost.
    Brisk,
    /// 16 a second after a burst of 12: some servers drop everything above 20.
    Gentle,
}

/// Ties an outcome to its trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TrialId(usize);

/// What a probe's driver is to do next.
#[derive(Debug)]
pub enum SessionAction {
    /// Send these at once, in this order.
    Send(Vec<(TrialId, ProbeQuery)>),
    /// Call again at this time, or after the next outcome.
    Wait(Duration),
    Done,
}

/// All times count from the start of the probe.
pub struct ProbeSession {
    config: ProbeConfig,
    pace: Pace,
    evidence: Evidence,
    /// The stage of each observation.
    stages: Vec<Stage>,
    /// Groups of trials that go out together, each ending in its control if it has one.
    queue: VecDeque<(Stage, Vec<Trial>)>,
    /// The stages that the last judgement left unfinished.
    open_stages: Vec<Stage>,
    has_news: bool,
    /// The last judgement's verdict, until someone takes it.
    interim: Option<Verdict>,
    /// When the queries sent so far are paid for, at the pace in force.
    paid_until: Duration,
}

impl ProbeSession {
    pub fn new(config: ProbeConfig, pace: Pace, route_mtu: u16) -> Self {
        Self {
            config,
            pace,
            evidence: Evidence { observations: Vec::new(), route_mtu },
            stages: Vec::new(),
            queue: VecDeque::new(),
            open_stages: Vec::new(),
            has_news: true,
            interim: None,
            paid_until: Duration::ZERO,
        }
    }

    pub fn next(&mut self, now: Duration) -> SessionAction {
        self.expire(now);
        if self.evidence.has_gone_silent() || self.evidence.observations.len() >= MAX_EXCHANGES {
            return SessionAction::Done;
        }
        if std::mem::take(&mut self.has_news) {
            self.plan_rounds();
        }
        // Until there is contact, stopping would leave no report at all.
        let has_contact = !self.open_stages.contains(&Stage::Contact)
            && ![Stage::Udp, Stage::Tcp].iter().all(|stage| self.open_stages.contains(stage));
        let limit = self.config.time_limit.filter(|_| has_contact);
        if limit.is_some_and(|limit| now >= limit) {
            return SessionAction::Done;
        }
        let (interval, burst) = self.rate();
        let send_at = self.paid_until.saturating_sub(interval * burst);
        if send_at <= now
            && let Some((stage, group)) = self.queue.pop_front()
        {
            self.paid_until = self.paid_until.max(now) + interval * group.len() as u32;
            return SessionAction::Send(self.enter(stage, group, now));
        }
        let awaited = self.staged().filter(|(stage, seen)| {
            seen.outcome == Outcome::Pending && self.open_stages.contains(stage)
        });
        let round_trip = self.round_trip();
        let deadlines = awaited.map(|(_, seen)| seen.sent_at + self.wait_for(seen, round_trip));
        let wake = deadlines.chain(self.queue.front().map(|_| send_at)).min();
        wake.or_else(|| self.last_chance().filter(|&until| until > now))
            .map_or(SessionAction::Done, |wake| {
                SessionAction::Wait(wake.min(limit.unwrap_or(wake)))
            })
    }

    /// Takes an outcome, even one that comes after the wait for it has ended.
    pub fn record(&mut self, TrialId(index): TrialId, outcome: Outcome, now: Duration) {
        let seen = &mut self.evidence.observations[index];
        seen.is_late = seen.outcome == Outcome::Silence;
        seen.round_trip = (!matches!(outcome, Outcome::Unsent(_))).then(|| now - seen.sent_at);
        seen.outcome = outcome;
        if seen.is_late && seen.got_through() {
            // The waits were too short, so what counted as silence may be on its way too.
            let silent = self
                .evidence
                .observations
                .iter_mut()
                .filter(|seen| seen.outcome == Outcome::Silence);
            silent.for_each(|seen| seen.outcome = Outcome::Pending);
            self.has_news = true;
        }
        let stage = self.stages[index];
        self.has_news |= stage == Stage::Contact || !self.is_busy(stage);
    }

    /// ICMP can lower the route's MTU while the probe runs.
    pub fn note_route_mtu(&mut self, mtu: u16) {
        self.evidence.route_mtu = self.evidence.route_mtu.min(mtu);
    }

    /// The verdict so far, if there is a new one. What arrived in it is final; what did not may
    /// yet turn out to be slow.
    pub fn take_interim(&mut self) -> Option<Verdict> {
        self.interim.take()
    }

    pub fn finish(self) -> (Verdict, Evidence) {
        (judge(&self.config, &self.evidence).verdict, self.evidence)
    }

    fn staged(&self) -> impl Iterator<Item = (Stage, &Observation)> {
        self.stages.iter().copied().zip(&self.evidence.observations)
    }

    fn is_busy(&self, stage: Stage) -> bool {
        self.queue.iter().any(|(queued, _)| *queued == stage)
            || self.staged().any(|(of, seen)| of == stage && seen.outcome == Outcome::Pending)
    }

    fn expire(&mut self, now: Duration) {
        let round_trip = self.round_trip();
        for index in 0..self.stages.len() {
            let seen = &self.evidence.observations[index];
            if seen.outcome == Outcome::Pending
                && seen.sent_at + self.wait_for(seen, round_trip) <= now
            {
                self.evidence.observations[index].outcome = Outcome::Silence;
                self.has_news |= !self.is_busy(self.stages[index]);
            }
        }
    }

    fn plan_rounds(&mut self) {
        let InterimVerdict { verdict, needs } = judge(&self.config, &self.evidence);
        self.interim = Some(verdict);
        self.open_stages = needs.iter().map(|(stage, _)| *stage).collect();
        self.queue.retain(|(stage, _)| self.open_stages.contains(stage));
        for (stage, need) in needs {
            if self.is_busy(stage) {
                continue;
            }
            let is_control = |trial: &Trial| trial.purpose == Purpose::Control;
            let groups = need.0.split_inclusive(is_control);
            self.queue.extend(groups.map(|group| (stage, group.to_vec())));
        }
    }

    fn enter(
        &mut self,
        stage: Stage,
        group: Vec<Trial>,
        now: Duration,
    ) -> Vec<(TrialId, ProbeQuery)> {
        let first = self.stages.len();
        let has_control = group.last().is_some_and(|trial| trial.purpose == Purpose::Control);
        let control = has_control.then_some(first + group.len() - 1);
        let sends =
            (first..).map(TrialId).zip(group.iter().map(|trial| trial.shape.clone())).collect();
        for Trial { purpose, shape, wait } in group {
            self.stages.push(stage);
            self.evidence.observations.push(Observation {
                purpose,
                query_len: shape.query.len(self.config.key.as_ref()),
                shape,
                outcome: Outcome::Pending,
                sent_at: now,
                round_trip: None,
                wait,
                control: control.filter(|_| purpose != Purpose::Control),
                is_late: false,
            });
        }
        sends
    }

    /// The time that each query costs, and how many may go on credit.
    fn rate(&self) -> (Duration, u32) {
        const UNDER_TWENTY_A_SECOND: Duration = Duration::from_millis(62);
        const UNDER_FIVE_A_SECOND: Duration = Duration::from_millis(250);
        match self.pace {
            // Response rate limiting lets nothing through until its debt is paid off.
            _ if self.evidence.controls_lost_in_a_row() >= CONTROLS_LOST_TO_SLOW_DOWN => {
                (2 * UNDER_FIVE_A_SECOND, 0)
            }
            _ if self.evidence.has_met_long_silence() => (UNDER_FIVE_A_SECOND, 0),
            _ if self.evidence.controls().lost > 0 => (UNDER_TWENTY_A_SECOND, 0),
            Pace::Gentle => (UNDER_TWENTY_A_SECOND, 12),
            Pace::Brisk => (Duration::from_millis(20), 64),
        }
    }

    /// The longest of the recent round trips. Questions that may need recursion do not count.
    fn round_trip(&self) -> Option<Duration> {
        const RECENT: usize = 8;
        let samples = self.evidence.observations.iter().rev().filter(|seen| {
            seen.reply().is_some()
                && !seen.is_late_truncation()
                && (seen.wait == ReplyWait::Short || seen.purpose == Purpose::Contact)
        });
        let per_trip = |seen: &Observation| Some(seen.round_trip? / trips(seen));
        // Late TCP is mostly a lost segment, and a late first answer is recursion.
        let is_slow_path = |seen: &&Observation| {
            seen.is_late && !seen.shape.via.is_tcp() && seen.purpose != Purpose::Contact
        };
        samples.clone().take(RECENT).chain(samples.filter(is_slow_path)).filter_map(per_trip).max()
    }

    /// What the server itself has needed for this question at best. Not every server has a cache.
    fn lookup_time(&self, asked: &Observation, round_trip: Duration) -> Duration {
        let answered = self.evidence.observations.iter().filter(|seen| {
            seen.reply().is_some() && seen.shape.query.question == asked.shape.query.question
        });
        let times = answered
            .filter_map(|seen| Some(seen.round_trip?.saturating_sub(round_trip * trips(seen))));
        times.min().unwrap_or_default()
    }

    fn wait_for(&self, seen: &Observation, round_trip: Option<Duration>) -> Duration {
        let short =
            round_trip.map_or(FIRST_WAIT, |round_trip| round_trip * (trips(seen) + 1) + SLACK);
        let timeout = self.config.timeout;
        match seen.wait {
            // Silence for less than the server is known to need would prove nothing.
            ReplyWait::Short => {
                short.min(timeout) + self.lookup_time(seen, round_trip.unwrap_or_default()) * 3 / 2
            }
            ReplyWait::Optional => timeout.min(short + RECURSION_ALLOWANCE),
            ReplyWait::Full => timeout,
        }
    }

    /// Slow is not lost. Each stage's first shape that never got through is given half the
    /// timeout, and a silent TCP port all of it. If that reply comes, all waits grow with it.
    fn last_chance(&self) -> Option<Duration> {
        let mut stages_seen = Vec::new();
        let silent = self.staged().filter(|(stage, seen)| {
            seen.outcome == Outcome::Silence
                && seen.wait == ReplyWait::Short
                && *stage != Stage::Contact
        });
        let chances = silent.filter_map(|(stage, seen)| {
            if stages_seen.contains(&stage) || self.evidence.tally(&seen.shape).arrived > 0 {
                return None;
            }
            stages_seen.push(stage);
            Some(seen.sent_at + self.config.timeout / if stage == Stage::Tcp { 1 } else { 2 })
        });
        chances.max()
    }
}

fn trips(seen: &Observation) -> u32 {
    if seen.shape.via.is_tcp() { 2 } else { 1 }
}
