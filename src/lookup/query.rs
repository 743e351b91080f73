//! A question on its way through a lookup.

use std::{net::SocketAddr, time::Instant};

use super::{FailureSoFar, QuestionWithFlags, WorkBudget};
use crate::wire::Name;

/// A question, and the time and work that the lookup has for it.
#[derive(Clone, Copy)]
pub struct LookupQuery<'a> {
    pub asked: &'a QuestionWithFlags,
    /// The size of an earlier answer.
    pub expected_size: Option<u16>,
    /// When clients stop waiting.
    pub deadline: Instant,
    /// An answer that comes by this time still goes into the cache.
    pub listens_until: Instant,
    pub failure_so_far: &'a FailureSoFar,
    pub budget: &'a WorkBudget,
    /// `None` if the answer will not be validated here.
    pub validation: Option<ValidationNeeds<'a>>,
}

impl<'a> LookupQuery<'a> {
    pub fn new(
        asked: &'a QuestionWithFlags,
        deadline: Instant,
        progress: &'a (FailureSoFar, WorkBudget),
    ) -> Self {
        let (failure_so_far, budget) = progress;
        Self {
            asked,
            expected_size: None,
            deadline,
            listens_until: deadline,
            failure_so_far,
            budget,
            validation: None,
        }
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
    /// Whether what a referral has said of DS will do.
    pub accepts_referral: bool,
    /// Is told of each signed zone on the way, so that its keys can be fetched meanwhile.
    pub on_signed_zone: Option<&'a (dyn Fn(&Name) + Sync)>,
}
