//! A question on its way through a lookup.

use parking_lot::Mutex;
use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use super::{Deadline, FailureSoFar, QuestionWithFlags, TimeLimit, WorkBudget};
use crate::wire::Name;

/// What one lookup has come to, over all its questions.
pub struct Progress {
    pub deadline: Deadline,
    pub failure_so_far: FailureSoFar,
    pub budget: WorkBudget,
    /// The server that last gave it a usable reply.
    pub last_server: Mutex<Option<SocketAddr>>,
}

impl Progress {
    pub fn new(deadline: Deadline) -> Self {
        Self {
            deadline,
            failure_so_far: FailureSoFar::default(),
            budget: WorkBudget::default(),
            last_server: Mutex::default(),
        }
    }

    /// For a lookup that has just so much time.
    pub fn within(time: Duration, now: Instant) -> Self {
        Self::new(Deadline::new(TimeLimit::Fixed(time), now))
    }
}

/// One of the questions of a lookup.
#[derive(Clone, Copy)]
pub struct LookupQuery<'a> {
    pub asked: &'a QuestionWithFlags,
    /// The size of an earlier answer.
    pub expected_size: Option<u16>,
    pub progress: &'a Progress,
    /// `None` if the answer will not be validated here.
    pub validation: Option<ValidationNeeds<'a>>,
}

impl<'a> LookupQuery<'a> {
    pub fn new(asked: &'a QuestionWithFlags, progress: &'a Progress) -> Self {
        Self { asked, expected_size: None, progress, validation: None }
    }

    /// Whether this server has given a bogus answer to the question.
    pub fn avoids(&self, server: SocketAddr) -> bool {
        self.validation.is_some_and(|needs| needs.avoided.contains(&server))
    }
}

/// What a validator wants of those who fetch its data.
#[derive(Clone, Copy, Default)]
pub struct ValidationNeeds<'a> {
    /// The servers whose answers were bogus.
    pub avoided: &'a [SocketAddr],
    /// Whether an earlier answer was bogus.
    pub is_retry: bool,
    /// Whether what a referral has said of DS will do.
    pub accepts_referral: bool,
    /// Is told of each signed zone on the way, so that its keys can be fetched meanwhile.
    pub on_signed_zone: Option<&'a (dyn Fn(&Name) + Sync)>,
}
