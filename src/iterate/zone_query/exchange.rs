//! One server's turn at a question.

use std::{
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll},
    time::{Duration, Instant},
};

use futures_util::{FutureExt, future::BoxFuture};

use super::{ZoneQuery, outcomes::Outcome};
use crate::{
    lookup::{Failure, FailureSoFar, QuestionWithFlags},
    upstream::{Recursion, UpstreamQuery, UpstreamReply},
};

#[derive(Default)]
struct News {
    failure_so_far: FailureSoFar,
    is_heard: AtomicBool,
}

/// What has come from the server.
pub enum Heard {
    /// Truncation or the like, after which it is asked in another way.
    Something,
    Result(Result<UpstreamReply, Failure>),
}

/// An exchange that is under way.
pub struct Exchange<'a> {
    pub server: IpAddr,
    pub recursion: Recursion,
    pub begun: Instant,
    /// How long the server has the question to itself.
    pub failover_delay: Duration,
    /// When it last said anything.
    pub heard: Option<Instant>,
    news: Arc<News>,
    reply: BoxFuture<'a, Result<UpstreamReply, Failure>>,
}

impl<'a> Exchange<'a> {
    pub fn start(
        zone_query: &'a ZoneQuery<'a>,
        server: IpAddr,
        recursion: Recursion,
        now: Instant,
    ) -> Self {
        let ZoneQuery { delegation, question, query, servers, .. } = *zone_query;
        let news = Arc::<News>::default();
        let own_news = Arc::clone(&news);
        let ask = async move {
            let asked = QuestionWithFlags {
                question: question.clone(),
                dnssec_ok: true,
                checking_disabled: true,
            };
            let query = UpstreamQuery {
                asked: &asked,
                recursion,
                is_unsigned: !delegation.zone.is_root() && !delegation.is_signed(),
                expected_size: query.expected_size.filter(|_| query.asked.question == *question),
                failure_so_far: &own_news.failure_so_far,
                is_heard: Some(&own_news.is_heard),
                ..query.into()
            };
            servers.ask(server, &delegation.zone, query).await
        };
        let failover_delay = servers.failover_delay(server, &delegation.zone);
        Self {
            server,
            recursion,
            begun: now,
            failover_delay,
            heard: None,
            news,
            reply: ask.boxed(),
        }
    }

    pub fn poll(&mut self, context: &mut Context<'_>) -> Poll<Heard> {
        match self.reply.poll_unpin(context) {
            Poll::Pending if self.news.is_heard.swap(false, Relaxed) => {
                Poll::Ready(Heard::Something)
            }
            polled => polled.map(Heard::Result),
        }
    }

    /// What it would amount to, if it ended now.
    pub fn outcome_at(&self, now: Instant) -> Outcome {
        match now < self.heard.unwrap_or(self.begun) + 2 * self.failover_delay {
            true => Outcome::Awaited,
            false => Outcome::of(&self.news.failure_so_far.get()),
        }
    }
}
