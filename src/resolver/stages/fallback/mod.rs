//! Forwards to other servers while the usual way is closed.

mod watch;

use std::pin::pin;

use futures_util::{
    FutureExt,
    future::{Either, select},
};
use tokio::time::sleep;

use self::watch::PATIENCE;
pub use self::watch::{Fallback, Way};
use super::{Lookup, Stage, StageFuture, forward::ForwardStage};
use crate::{lookup::Failure, net::sys, wire::Response};

/// The stage that chooses between the usual way and the fallback.
pub struct FallbackStage {
    pub fallback: Fallback,
    pub usual: Box<dyn Stage>,
    pub other: ForwardStage,
}

impl Stage for FallbackStage {
    fn resolve<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a> {
        // A zone with servers of its own may be private, and its names go nowhere else.
        match self.fallback.routes.zone_for(&lookup.query.asked.question) {
            Some(zone) if !zone.name.is_root() => self.usual.resolve(lookup),
            _ => self.choose(lookup).boxed(),
        }
    }
}

impl FallbackStage {
    /// `None` if the way is closed.
    async fn by_the_usual_way(&self, lookup: Lookup<'_>) -> Option<Result<Response, Failure>> {
        let (fallback, begun) = (&self.fallback, sys::now());
        // An interceptor that strips signatures answers at once, and only the validator notices.
        if lookup.query.validation.is_some_and(|needs| needs.is_retry) && fallback.is_control_due()
        {
            fallback.control().await;
        }
        // It may come to need the root only later, as behind an alias.
        let checking = async {
            loop {
                sleep(PATIENCE).await;
                fallback.way_since(begun, &lookup.query.progress.failure_so_far.get()).await;
            }
        };
        let (closed, checking) = (pin!(fallback.until_closed()), pin!(checking));
        if fallback.way() == Way::Fallback {
            return None;
        }
        let result = match select(self.usual.resolve(lookup), select(closed, checking)).await {
            Either::Left((result, _)) => result,
            Either::Right(_) => return None,
        };
        match &result {
            Ok(_) => fallback.on_answer(Way::Usual, lookup.query.asked),
            Err(failure) if fallback.way_since(begun, failure).await == Way::Fallback => {
                return None;
            }
            Err(_) => {}
        }
        Some(result)
    }

    async fn choose(&self, lookup: Lookup<'_>) -> Result<Response, Failure> {
        if self.fallback.way() == Way::Usual {
            let begun = sys::now();
            if let Some(result) = self.by_the_usual_way(lookup).await {
                return result;
            }
            lookup.query.progress.deadline.on_progress(begun, sys::now());
        }
        let mut response = self.other.resolve(lookup).await?;
        self.fallback.on_answer(Way::Fallback, lookup.query.asked);
        response.cut_at_alias_to(|name| self.fallback.routes.has_own_zone(name));
        Ok(response)
    }
}
