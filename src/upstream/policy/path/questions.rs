//! Clients' questions that a probe asks again, since only real answers test the way back.

use crate::{path::LargeQuestion, wire::Name};

/// What a probe is to ask.
#[derive(Debug, PartialEq, Eq)]
pub struct ChosenQuestions {
    /// In place of the usual small question.
    pub name: Option<Name>,
    pub large: Vec<LargeQuestion>,
}

/// The clients' questions that a later probe may need.
#[derive(Default)]
pub struct ProbeQuestions {
    /// Its loss is what the mode rests on.
    pub lost: Option<LargeQuestion>,
    /// A lookup has had trouble with it since the last probe.
    pub suspected: Option<LargeQuestion>,
    /// Its answer should have fitted the mode. A zone's keys are fetched beside it, and must not
    /// take its place.
    pub lost_within_mode: Option<LargeQuestion>,
    /// The latest that was truncated, and so is large.
    pub truncated: Option<LargeQuestion>,
    pub has_heard_truncated: bool,
    /// For a server that ignores the probe's usual small question.
    pub answered: Option<Name>,
    pub uses_answered: bool,
}

impl ProbeQuestions {
    pub fn choose(&mut self, wants_truncated: bool) -> ChosenQuestions {
        let truncated = self.truncated.clone().filter(|_| wants_truncated);
        self.has_heard_truncated |= truncated.is_some();
        let mut large = Vec::new();
        for question in
            [self.lost.clone(), self.lost_within_mode.take(), self.suspected.take(), truncated]
        {
            large.extend(question.filter(|question| !large.contains(question)));
        }
        ChosenQuestions { name: self.answered.clone().filter(|_| self.uses_answered), large }
    }

    /// Whether there is a large question at last, where no probe has had one.
    pub fn has_first_large(&self) -> bool {
        self.truncated.is_some() && !self.has_heard_truncated && self.lost.is_none()
    }
}
