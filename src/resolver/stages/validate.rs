//! Validates what the stages below fetch.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use futures_util::{FutureExt, future::BoxFuture};
use tokio::sync::Semaphore;

use super::{Lookup, Stage, StageFuture};
use crate::{
    dnssec::{Source, Validator},
    lookup::{Failure, LookupQuery, Progress, QuestionWithFlags, ValidationNeeds},
    net::sys,
    wire::{Class, Question, Response},
};

/// The stage that checks DNSSEC signatures.
pub struct ValidateStage {
    validator: Arc<Validator>,
    /// Lets one costly check through between two looks at the sockets, so that hits keep flowing.
    turns: Semaphore,
    next: Box<dyn Stage>,
}

/// The validator's view of one lookup.
struct LookupSource<'a> {
    stage: &'a ValidateStage,
    lookup: Lookup<'a>,
}

impl Stage for ValidateStage {
    fn resolve<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a> {
        let asked = lookup.query.asked;
        match asked.checking_disabled || asked.question.class != Class::IN {
            true => self
                .next
                .resolve(lookup)
                .map(|result| Ok(Response { authentic: false, ..result? }))
                .boxed(),
            false => self.validate(lookup).boxed(),
        }
    }
}

impl ValidateStage {
    pub fn new(validator: Arc<Validator>, threads: usize, next: Box<dyn Stage>) -> Self {
        Self { validator, turns: Semaphore::new(threads), next }
    }

    async fn validate(&self, lookup: Lookup<'_>) -> Result<Response, Failure> {
        let (asked, source) = (lookup.query.asked, LookupSource { stage: self, lookup });
        let mut response = self.validator.resolve(&asked.question, &source).await.inspect_err(|failure| {
            if matches!(failure, Failure::InZone(zone, fault) if fault.blames_the_clock(zone)) {
                let now = humantime::format_rfc3339_seconds(SystemTime::now().max(SystemTime::UNIX_EPOCH));
                tracing::warn!("the root's signatures are not valid at {now}, so this host's clock is probably wrong; set it, as with `timedatectl set-time`");
            }
        })?;
        if !asked.dnssec_ok {
            response.strip_dnssec(asked.question.kind);
        }
        Ok(response)
    }
}

impl Source for LookupSource<'_> {
    fn fetch<'a>(
        &'a self,
        question: &'a Question,
        needs: ValidationNeeds<'a>,
    ) -> BoxFuture<'a, Result<Response, Failure>> {
        let fetch = async move {
            let (lookup, query) = (self.lookup, self.lookup.query);
            // With CD, an upstream gives us what it finds bogus too (RFC 6840 section 5.9), so it
            // goes only where we validate.
            let checking_disabled = self.stage.validator.covers(question);
            let asked = &QuestionWithFlags {
                question: question.clone(),
                dnssec_ok: true,
                checking_disabled,
            };
            let expected_size = query.expected_size.filter(|_| *question == query.asked.question);
            let query = LookupQuery { asked, expected_size, validation: Some(needs), ..query };
            self.stage.next.resolve(Lookup { query, ..lookup }).await
        };
        fetch.boxed()
    }

    fn progress(&self) -> &Progress {
        self.lookup.query.progress
    }

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()> {
        tokio::time::sleep(time).boxed()
    }

    fn take_turn(&self) -> BoxFuture<'_, ()> {
        let wait = async {
            let _turn = self.stage.turns.acquire().await;
            tokio::task::yield_now().await;
        };
        wait.boxed()
    }

    fn now(&self) -> Instant {
        sys::now()
    }

    fn unix_time(&self) -> u64 {
        sys::unix_time()
    }
}
