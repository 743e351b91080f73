//! What the resolver knows of one server, and when it asks again.
//!
//! Traffic raises suspicions, and a probe settles them: the probe has controls, so it can tell a
//! filter from loss or an outage where a lookup cannot. Traffic itself lowers the mode only
//! if probing is off, or a server that has never taken EDNS objects to it.

mod questions;
mod race;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

pub use self::questions::ChosenQuestions;
use self::{questions::ProbeQuestions, race::TcpRace};
use super::{EdnsRejection, PathConditions, PathEvent, TcpUse};
use crate::{
    path::{LargeQuestion, Mode, Reach, Reason, Transport, Verdict, rtt::RttEstimator},
    wire::CLASSIC_UDP_SIZE,
};

/// A fault is checked on after this, and then at twice the interval each time.
const FIRST_RENEWAL: Duration = Duration::from_secs(10);
/// The least time between probes that traffic asks for. It doubles while they find nothing.
const FIRST_HOLDOFF: Duration = Duration::from_millis(500);
const MAX_HOLDOFF: Duration = Duration::from_secs(300);
/// How long it is remembered that a server cannot take options.
const OPTIONS_PAUSE: Duration = Duration::from_secs(600);
/// Contradictions in a row that stand in for a probe.
const STRIKES: u8 = 3;
/// The size of a suspicion that is not about size, which no large answer dispels.
const ANY_SIZE: u16 = u16::MAX;
/// A path counts as lossy for this many answers after a loss.
const LOSS_MEMORY: u16 = 256;

/// When a server is probed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProbeTiming {
    /// At first use, and again from time to time.
    Regular,
    /// Only after a loss. Truncation is ordinary among thousands of servers, and TCP settles it.
    OnNeed,
}

/// What the config allows for one server's path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PathSettings {
    pub pinned: Option<Mode>,
    pub probes: bool,
    pub timing: ProbeTiming,
    pub cookies: bool,
    pub max_size: u16,
    /// The longest time between probes.
    pub renewal: Duration,
}

impl Default for PathSettings {
    fn default() -> Self {
        Self {
            pinned: None,
            probes: true,
            timing: ProbeTiming::Regular,
            cookies: true,
            max_size: 4096,
            renewal: Duration::from_secs(3600),
        }
    }
}

/// The part of a [`PathState`] that outlives the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavedMode {
    pub mode: Mode,
    pub reason: Reason,
    pub tcp_works: bool,
    /// The mode rests on lost answers, so only an answer that arrives can raise it.
    pub answers_were_lost: bool,
}

impl SavedMode {
    fn untested(whole_limit: u16, reason: Reason) -> Self {
        Self {
            mode: Mode::safe_for(whole_limit),
            reason,
            tcp_works: true,
            answers_were_lost: false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum ProbeSchedule {
    /// No lookup has gone to this server yet, and the probe must not be the first thing it sees.
    Uncontacted {
        not_before: Instant,
    },
    Idle,
    Due(Instant),
    Running {
        is_wanted_again: bool,
    },
}

#[derive(Clone, Copy)]
struct SuspectedFault {
    works: Mode,
    size: u16,
    strikes: u8,
    at: Instant,
}

/// What is known of the path to one server, and when to probe it.
pub struct PathState {
    policy: PathSettings,
    known: SavedMode,
    whole_limit: u16,
    schedule: ProbeSchedule,
    renewal: Duration,
    holdoff: Duration,
    last_probe: Option<Instant>,
    was_probe_cut_short: bool,
    questions: ProbeQuestions,
    suspicion: Option<SuspectedFault>,
    has_accepted_edns: bool,
    option_strikes: u8,
    options_paused_until: Option<Instant>,
    rtt: RttEstimator,
    answers_until_calm: u16,
    race: TcpRace,
}

impl PathState {
    /// `whole_limit` is what one packet holds on the route to the server.
    pub fn new(policy: PathSettings, whole_limit: u16, now: Instant) -> Self {
        Self {
            policy,
            known: SavedMode::untested(whole_limit, Reason::NotProbed),
            whole_limit,
            schedule: match policy.timing {
                ProbeTiming::Regular => ProbeSchedule::Uncontacted { not_before: now },
                ProbeTiming::OnNeed => ProbeSchedule::Idle,
            },
            renewal: FIRST_RENEWAL,
            holdoff: FIRST_HOLDOFF,
            last_probe: None,
            was_probe_cut_short: false,
            questions: ProbeQuestions::default(),
            suspicion: None,
            has_accepted_edns: false,
            option_strikes: 0,
            options_paused_until: None,
            rtt: RttEstimator::default(),
            answers_until_calm: 0,
            race: TcpRace::default(),
        }
    }

    pub fn restore(&mut self, known: SavedMode, next_probe_in: Duration, now: Instant) {
        self.known = known;
        self.schedule =
            ProbeSchedule::Uncontacted { not_before: now + next_probe_in.min(self.policy.renewal) };
    }

    pub fn set_policy(&mut self, policy: PathSettings, now: Instant) {
        if std::mem::replace(&mut self.policy, policy) != policy {
            self.want_probe(now);
        }
    }

    pub fn saved_mode(&self) -> SavedMode {
        self.known
    }

    /// The mode in force.
    pub fn mode(&self) -> (Mode, Reason) {
        let known = match self.known.mode {
            // That rests on a probe, and nothing would renew it.
            Mode::FRAGMENTS if !self.policy.probes => {
                (Mode::safe_for(self.whole_limit), Reason::NotProbed)
            }
            mode => (mode, self.known.reason),
        };
        let (mode, reason) = self.policy.pinned.map_or(known, |mode| (mode, Reason::Pinned));
        (mode.capped(self.policy.max_size), reason)
    }

    pub fn round_trip(&self) -> Option<Duration> {
        self.rtt.smoothed()
    }

    fn probes(&self) -> bool {
        self.policy.probes && self.policy.pinned.is_none()
    }

    /// `None` if no probe is planned.
    pub fn next_probe(&self, now: Instant) -> Option<Instant> {
        self.probes().then_some(match self.schedule {
            ProbeSchedule::Idle => return None,
            ProbeSchedule::Uncontacted { not_before: at } | ProbeSchedule::Due(at) => at,
            ProbeSchedule::Running { .. } => now,
        })
    }

    /// `expected_size` is that of an earlier answer to the question at hand.
    pub fn conditions(&self, expected_size: Option<u16>, now: Instant) -> PathConditions {
        let is_probing = self.next_probe(now).is_some_and(|at| at <= now + FIRST_HOLDOFF);
        let expects_truncation = self.race.is_called_for(expected_size, self.udp_size());
        let tcp_use = match () {
            () if !self.known.tcp_works => TcpUse::OnNeed,
            () if self.probes() && self.suspicion.is_some() => TcpUse::BesideUdp,
            () if expects_truncation && self.policy.pinned.is_some() => TcpUse::BesideUdp,
            () if expects_truncation => TcpUse::First,
            () => TcpUse::OnNeed,
        };
        PathConditions {
            mode: self.mode().0,
            max_size: self.policy.max_size,
            is_pinned: self.policy.pinned.is_some(),
            timeout: self.rtt.timeout(),
            is_lossy: self.answers_until_calm > 0,
            is_size_untried: self.mode() == (Mode::FRAGMENTS, Reason::FragmentsPass)
                && !self.race.has_udp_carried(self.whole_limit.saturating_add(1)),
            is_edns_untried: !self.has_accepted_edns,
            sends_cookie: self.policy.cookies
                && self.options_paused_until.is_none_or(|until| until <= now),
            expects_cookie: false,
            tcp_use,
            tcp_works: self.known.tcp_works,
            is_tcp_warm: false,
            is_probing,
        }
    }

    fn udp_size(&self) -> u16 {
        self.mode().0.edns_size.unwrap_or(CLASSIC_UDP_SIZE)
    }

    /// Whether a small answer by UDP would tell nothing new but its round trip.
    pub fn is_steady(&self) -> bool {
        let mode = self.mode().0;
        mode.transport == Transport::Udp
            && (self.has_accepted_edns || mode.edns_size.is_none())
            && self.questions.answered.is_some()
            && self.suspicion.is_none()
            && self.race.is_idle()
            && (self.answers_until_calm, self.option_strikes) == (0, 0)
            && !self.was_probe_cut_short
            && !self.is_uncontacted()
    }

    pub fn on_round_trip(&mut self, sample: Duration) {
        self.rtt.add(sample);
    }

    pub fn is_uncontacted(&self) -> bool {
        matches!(self.schedule, ProbeSchedule::Uncontacted { .. })
    }

    /// A lookup's first query has gone out.
    pub fn on_contact(&mut self) {
        if let ProbeSchedule::Uncontacted { not_before } = self.schedule {
            self.schedule = ProbeSchedule::Due(not_before);
        }
    }

    /// Whether [`Self::start_probe`] has anything to do.
    pub fn is_due(&self, now: Instant) -> bool {
        let has_work = self.probes() || self.known.reason != Reason::NotProbed;
        has_work
            && self.policy.pinned.is_none()
            && matches!(self.schedule, ProbeSchedule::Due(at) if at <= now)
    }

    /// `None` unless a probe is due.
    pub fn start_probe(&mut self, now: Instant) -> Option<ChosenQuestions> {
        if !self.is_due(now) {
            return None;
        }
        if !self.probes() {
            // Without probes, the only way to see whether a fault has gone is to forget it.
            self.known = SavedMode::untested(self.whole_limit, Reason::NotProbed);
            return None;
        }
        self.schedule = ProbeSchedule::Running { is_wanted_again: false };
        Some(
            self.questions
                .choose(self.hangs_on_answers() || self.policy.timing == ProbeTiming::OnNeed),
        )
    }

    /// Whether the loss or arrival of a large answer could change the mode.
    fn hangs_on_answers(&self) -> bool {
        let SavedMode { mode, reason, tcp_works, answers_were_lost } = self.known;
        let is_untried = reason == Reason::FragmentsUnproven
            || reason == Reason::FragmentsPass && !self.questions.has_heard_truncated;
        let is_unproven = is_untried && self.policy.timing == ProbeTiming::Regular
            || !tcp_works && mode.edns_size.is_some();
        answers_were_lost || is_unproven && self.policy.max_size > Mode::SAFE_SIZE
    }

    fn want_probe(&mut self, now: Instant) {
        let earliest = self.last_probe.map_or(now, |last| last + self.holdoff);
        self.schedule = match self.schedule {
            ProbeSchedule::Uncontacted { .. } => ProbeSchedule::Uncontacted { not_before: now },
            ProbeSchedule::Idle => ProbeSchedule::Due(earliest),
            ProbeSchedule::Due(at) if self.probes() => ProbeSchedule::Due(at.min(earliest)),
            ProbeSchedule::Due(at) => ProbeSchedule::Due(at),
            ProbeSchedule::Running { .. } => ProbeSchedule::Running { is_wanted_again: true },
        };
    }

    fn offer_truncated_question(&mut self, now: Instant) {
        if self.questions.has_first_large() && self.hangs_on_answers() {
            self.want_probe(now);
        }
    }

    /// Fragments that have arrived need not wait for the rest of the first probe.
    pub fn on_interim_verdict(&mut self, verdict: &Verdict) {
        let is_first = matches!(self.known.reason, Reason::NotProbed | Reason::RouteChanged);
        if let Some((Mode::FRAGMENTS, reason)) = verdict.mode().filter(|_| is_first) {
            (self.known.mode, self.known.reason) = (Mode::FRAGMENTS, reason);
        }
    }

    /// `verdict` is `None` if the probe could not run. `jitter` is random, from 0 to 1.
    pub fn on_verdict(&mut self, verdict: Option<&Verdict>, now: Instant, jitter: f64) {
        let before = self.known;
        let finished = verdict.filter(|verdict| verdict.is_finished);
        let conclusion = finished.and_then(|verdict| Some((verdict, verdict.mode()?)));
        // An outage, even one that began halfway, says nothing about sizes.
        self.was_probe_cut_short = conclusion.is_none();
        match conclusion {
            Some((verdict, (mode, reason))) => self.adopt(verdict, mode, reason),
            None => self.questions.uses_answered ^= true,
        }
        (self.renewal, self.holdoff) = match self.known == before {
            true => {
                ((self.renewal * 2).min(self.policy.renewal), (self.holdoff * 2).min(MAX_HOLDOFF))
            }
            false => (FIRST_RENEWAL.min(self.policy.renewal), FIRST_HOLDOFF),
        };
        let is_unsettled =
            self.known.reason.is_fault() || !self.known.tcp_works || self.was_probe_cut_short;
        let interval = if is_unsettled { self.renewal } else { self.policy.renewal };
        let was_wanted_again = self.schedule == ProbeSchedule::Running { is_wanted_again: true };
        let is_lowered =
            self.known.mode != Mode::safe_for(self.whole_limit) && self.known.reason.is_fault();
        self.schedule = match self.policy.timing {
            ProbeTiming::Regular => {
                ProbeSchedule::Due(now + interval.mul_f64(0.75 + 0.25 * jitter))
            }
            ProbeTiming::OnNeed if is_lowered => ProbeSchedule::Due(now + MAX_HOLDOFF),
            ProbeTiming::OnNeed => ProbeSchedule::Idle,
        };
        self.last_probe = Some(now);
        if was_wanted_again {
            self.want_probe(now);
        }
        self.offer_truncated_question(now);
    }

    fn adopt(&mut self, verdict: &Verdict, mode: Mode, reason: Reason) {
        let back = &verdict.from_server;
        self.suspicion = None;
        self.race.note_carried(back.largest.unwrap_or(0));
        self.known.tcp_works = verdict.tcp == Some(Reach::Works);
        if verdict.controls_lost > 0 {
            self.answers_until_calm = LOSS_MEMORY;
        }
        let were_lost = back.smallest_lost.is_some()
            || back.behind_server.is_some()
            || back.fragments.are_lost();
        let is_udp = |mode: Mode| mode.transport == Transport::Udp && mode.edns_size.is_some();
        let is_rise =
            is_udp(mode) && is_udp(self.known.mode) && mode.edns_size > self.known.mode.edns_size;
        if is_rise && self.known.answers_were_lost && back.largest <= self.known.mode.edns_size {
            return;
        }
        if let Some(question) = &back.lost_answer {
            self.questions.lost = Some(question.clone());
        } else if !were_lost {
            self.questions.lost = None;
        }
        self.known = SavedMode { mode, reason, answers_were_lost: were_lost, ..self.known };
    }

    /// The source address or the gateway has changed, so nothing that is known still holds.
    pub fn on_new_route(&mut self, whole_limit: u16, now: Instant) {
        let is_uncontacted = self.is_uncontacted();
        *self = Self::new(self.policy, whole_limit, now);
        self.known.reason = Reason::RouteChanged;
        if !is_uncontacted {
            self.on_contact();
        }
    }

    pub fn on_new_mtu(&mut self, whole_limit: u16, now: Instant) {
        self.whole_limit = whole_limit;
        self.want_probe(now);
    }

    pub fn on_event(&mut self, event: PathEvent, question: &LargeQuestion, now: Instant) {
        if let PathEvent::Contradiction { size, .. } = event
            && self.policy.timing == ProbeTiming::OnNeed
            && (CLASSIC_UDP_SIZE + 1..=self.udp_size()).contains(&size)
        {
            self.questions.lost_within_mode = Some(question.clone());
            self.want_probe(now);
        }
        match event {
            PathEvent::RoundTrip(sample) => self.on_round_trip(sample),
            PathEvent::Loss => self.answers_until_calm = LOSS_MEMORY,
            PathEvent::Truncated => {
                self.questions.truncated = Some(question.clone());
                self.offer_truncated_question(now);
            }
            PathEvent::TcpLost => {
                self.questions.suspected = Some(question.clone());
                self.want_probe(now);
            }
            PathEvent::CameByUdp { size } => {
                self.suspicion.take_if(|suspicion| size >= suspicion.size);
                self.race.on_udp_answer(size);
                if self.mode().0.transport == Transport::Tcp {
                    self.want_probe(now);
                }
                self.on_answer(question, now);
            }
            PathEvent::CameByTcp { size, udp } => {
                self.known.tcp_works = true;
                let is_udp_in_doubt = self.race.on_tcp_answer(size, udp, self.udp_size());
                if is_udp_in_doubt && self.mode().0.transport == Transport::Udp {
                    self.questions.suspected = Some(question.clone());
                    self.want_probe(now);
                }
                self.on_answer(question, now);
            }
            // Lookups that overlap may all have met one outage, and count as one.
            PathEvent::Contradiction { lookup_took, .. }
                if self.suspicion.is_some_and(|earlier| earlier.at + lookup_took > now) => {}
            PathEvent::Contradiction { works, size, .. } => {
                self.suspect(works, size, question, now)
            }
            PathEvent::Accepted(form) => {
                if form.edns_size.is_some() {
                    self.has_accepted_edns = true;
                    self.suspicion.take_if(|suspicion| suspicion.size == ANY_SIZE);
                }
                if form.has_cookie {
                    self.option_strikes = 0;
                }
            }
            // One name must not take DNSSEC from all others, at a server that knows EDNS.
            PathEvent::EdnsRejected(rejection)
                if rejection == EdnsRejection::WithOpt || self.has_accepted_edns =>
            {
                self.suspect(Mode { edns_size: None, ..self.known.mode }, ANY_SIZE, question, now);
            }
            PathEvent::EdnsRejected(_) => {
                self.lower(Mode { edns_size: None, ..self.known.mode }, now);
                self.want_probe(now);
            }
            PathEvent::OptionsIgnored if self.option_strikes == 0 => self.option_strikes = 1,
            PathEvent::OptionsIgnored | PathEvent::OptionsRejected => {
                (self.option_strikes, self.options_paused_until) = (0, Some(now + OPTIONS_PAUSE));
            }
        }
    }

    fn on_answer(&mut self, question: &LargeQuestion, now: Instant) {
        if self.questions.answered.is_none() || self.was_probe_cut_short {
            self.questions.answered = Some(question.question.name.clone());
        }
        self.answers_until_calm = self.answers_until_calm.saturating_sub(1);
        if std::mem::take(&mut self.was_probe_cut_short) {
            self.want_probe(now);
        }
    }

    fn suspect(&mut self, works: Mode, size: u16, question: &LargeQuestion, now: Instant) {
        let strikes = self.suspicion.map_or(0, |earlier| earlier.strikes).saturating_add(1);
        // Of the modes that the lookups point to, all support the highest.
        let rank = |mode: &Mode| (mode.transport == Transport::Udp, mode.edns_size);
        let works = self
            .suspicion
            .map_or(works, |earlier| std::cmp::max_by_key(earlier.works, works, rank));
        self.suspicion = Some(SuspectedFault { works, size, strikes, at: now });
        if self.probes() {
            self.questions.suspected = Some(question.clone());
            self.want_probe(now);
        } else if strikes >= STRIKES {
            self.suspicion = None;
            self.lower(works, now);
        }
    }

    fn lower(&mut self, mode: Mode, now: Instant) {
        self.known.mode = mode;
        self.known.reason = match (mode.transport, mode.edns_size) {
            (Transport::Tcp, _) => Reason::NoUdp,
            (_, None) => Reason::NoEdns,
            _ => Reason::RepliesLost,
        };
        if !self.probes() {
            self.schedule = ProbeSchedule::Due(now + self.policy.renewal.min(OPTIONS_PAUSE));
        }
    }
}
