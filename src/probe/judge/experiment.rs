//! Repeats one experiment beside controls until chance is ruled out.

use super::{Evidence, ProbeQuery, Purpose, odds::ControlCounts, trial::Trial};
use crate::path::Fragments;

/// Size is blamed only if loss explains the failures less often than this.
const BLAME_ODDS: f64 = 1e-4;
/// The same for calling fragments unreliable, and for doing so when the tries have run out and
/// not one control was lost.
const UNRELIABLE_ODDS: f64 = 1e-3;
const LAST_TRY_UNRELIABLE_ODDS: f64 = 0.02;
/// Failures this likely under the loss seen need no further explanation.
const UNREMARKABLE_ODDS: f64 = 0.3;
const SAMPLES_AFTER_A_LOSS: usize = 20;
/// Tries of one shape, beyond which its outcome stays open.
const MAX_TRIES: usize = 64;
const MAX_ROUND: usize = 12;

/// The trials that a stage needs next. With none, it waits for another stage or has given up.
#[derive(Debug, Default)]
pub struct NextTrials(pub Vec<Trial>);

pub type StageResult<T> = Result<T, NextTrials>;

impl From<Trial> for NextTrials {
    fn from(trial: Trial) -> Self {
        Self(vec![trial])
    }
}

impl NextTrials {
    /// Puts controls *behind* the trials. A rate limiter that has room for the control had room
    /// for the trial before it, so it cannot pose as a size limit. Groups of one and two take
    /// turns, so that no server that drops every nth query can fall into step.
    pub fn paired(trials: impl IntoIterator<Item = Trial>, control: &ProbeQuery) -> Self {
        let mut round = Vec::new();
        let mut trials = trials.into_iter().enumerate().peekable();
        while let Some((index, trial)) = trials.next() {
            round.push(trial);
            if index % 3 != 0 || trials.peek().is_none() {
                round.push(control.trial(Purpose::Control));
            }
        }
        Self(round)
    }
}

/// Lets independent experiments run side by side.
pub fn all<T>(steps: impl IntoIterator<Item = StageResult<T>>) -> StageResult<Vec<T>> {
    let (mut done, mut need) = (Vec::new(), None::<NextTrials>);
    for step in steps {
        match step {
            Ok(value) => done.push(value),
            Err(more) => need.get_or_insert_default().0.extend(more.0),
        }
    }
    need.map_or(Ok(done), Err)
}

/// Whether a query gets through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExperimentOutcome {
    Arrives,
    Lost,
}

/// One query, repeated beside a control.
pub struct Experiment<'a> {
    pub evidence: &'a Evidence,
    pub purpose: Purpose,
    pub shape: ProbeQuery,
    /// Differs from `shape` only in what is under test.
    pub control: &'a ProbeQuery,
    /// How many packets `shape` needs where the control needs one.
    pub packets: u8,
}

impl Experiment<'_> {
    pub fn more(&self, count: usize) -> NextTrials {
        let left = MAX_TRIES.saturating_sub(self.evidence.tally(&self.shape).tried);
        let trials = std::iter::repeat_n(self.shape.trial(self.purpose), count.min(left));
        NextTrials::paired(trials, self.control)
    }

    pub fn outcome(&self) -> StageResult<ExperimentOutcome> {
        let tally = self.evidence.tally(&self.shape);
        if tally.arrived > 0 {
            return Ok(ExperimentOutcome::Arrives);
        }
        if tally.tried == 0 {
            return Err(self.more(1));
        }
        let controls = self.evidence.controls();
        let would_be_significant = |more: usize| {
            let controls = ControlCounts { answered: controls.answered + more * 2 / 3, ..controls };
            controls.chance_of_losing(tally.lost + more, tally.lost + more, self.packets)
                < BLAME_ODDS
        };
        match tally.tried {
            _ if would_be_significant(0) => Ok(ExperimentOutcome::Lost),
            // One failure is most often plain loss.
            1 => Err(self.more(2)),
            _ => Err(self.more(
                (1..MAX_ROUND).find(|&more| would_be_significant(more)).unwrap_or(MAX_ROUND),
            )),
        }
    }

    /// A second opinion, for which a fixed number of failures is enough.
    pub fn outcome_after(&self, failures: usize) -> StageResult<ExperimentOutcome> {
        let tally = self.evidence.tally(&self.shape);
        match (tally.arrived, tally.lost) {
            (1.., _) => Ok(ExperimentOutcome::Arrives),
            (0, lost) if lost >= failures => Ok(ExperimentOutcome::Lost),
            _ if tally.tried == 0 => Err(self.more(1)),
            (0, lost) => Err(self.more(failures - lost)),
        }
    }

    /// For a shape that has arrived: whether it is lost more often than loss explains. While nothing
    /// at all is lost, its `samples` need no controls.
    pub fn is_often_lost(&self, samples: usize) -> StageResult<bool> {
        let tally = self.evidence.tally(&self.shape);
        match samples.saturating_sub(tally.tried) {
            // Failures without a control do not count, so the samples are taken again.
            _ if tally.arrived < tally.tried => {
                // A rate limiter that drops every other reply lets the control pass just when
                // the trial is lost. It loses as many controls, though.
                let control = self.evidence.tally(self.control);
                let is_control_sound = 3 * control.arrived > 2 * control.tried;
                Ok(self.fragments(2 * samples)?.are_lost() && is_control_sound)
            }
            0 => Ok(false),
            missing if self.evidence.controls().lost > 0 => Err(self.more(missing)),
            missing => Err(NextTrials(vec![self.shape.trial(self.purpose); missing])),
        }
    }

    /// For a fragmented shape: whether it is lost always, or more often than loss explains.
    pub fn fragments(&self, samples: usize) -> StageResult<Fragments> {
        if self.outcome()? == ExperimentOutcome::Lost {
            return Ok(Fragments::Blocked);
        }
        let tally = self.evidence.tally(&self.shape);
        if tally.lost == 0 {
            return match samples.saturating_sub(tally.arrived) {
                0 => Ok(Fragments::Pass),
                missing => Err(self.more(missing)),
            };
        }
        let sent = tally.lost + tally.passed;
        let controls = self.evidence.controls();
        let chance = controls.chance_of_losing(tally.lost, sent, self.packets);
        let is_last_try = tally.tried >= MAX_TRIES;
        let is_lenient = is_last_try && controls.lost == 0;
        if chance < if is_lenient { LAST_TRY_UNRELIABLE_ODDS } else { UNRELIABLE_ODDS } {
            Ok(Fragments::Unreliable)
        } else if is_last_try || sent >= SAMPLES_AFTER_A_LOSS && chance > UNREMARKABLE_ODDS {
            Ok(Fragments::Pass)
        } else {
            // What is in doubt now is the loss of small queries, so each trial gets a control, and
            // half of them a second one, in an order that has no period (Thue-Morse).
            let group = |number: usize| {
                let second =
                    (number.count_ones() % 2 == 1).then(|| self.control.trial(Purpose::Control));
                self.more(1).0.into_iter().chain(second)
            };
            Err(NextTrials((tally.tried..MAX_TRIES).take(MAX_ROUND).flat_map(group).collect()))
        }
    }
}
