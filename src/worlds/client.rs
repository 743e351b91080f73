//! Asks a resolver a world's questions as a browser would, and sums up each reply.

use std::time::{Duration, SystemTime};

use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use tokio::time::{Instant, sleep, timeout};

use super::{fault::Expectation, world::World};
use crate::wire::{Edns, Flags, Message, OptionCode, Query, Question, Rcode, Sections};

/// The C library's.
const RETRY_INTERVAL: Duration = Duration::from_secs(5);
const TRIES: usize = 8;
/// After SERVFAIL, the user reloads the page once.
const RELOAD_AFTER: Duration = Duration::from_secs(2);

/// What a reply says of the name at the end of its aliases.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gist {
    pub rcode: Rcode,
    /// That of each record of the type that was asked for, sorted.
    pub data: Vec<Vec<u8>>,
    pub is_authentic: bool,
}

impl Gist {
    pub fn of(question: &Question, reply: &Sections) -> Self {
        let wanted = reply.answer.iter().filter(|record| record.kind == question.kind);
        let mut data: Vec<_> = wanted.map(|record| record.canonical_data()).collect();
        data.sort_unstable();
        data.dedup();
        Self { rcode: reply.rcode, data, is_authentic: reply.flags.has(Flags::AD) }
    }

    pub fn is_answer(&self) -> bool {
        self.rcode.is_about_the_name()
    }
}

/// What has come of one question.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub question: Question,
    pub expectation: Expectation,
    /// SERVFAIL too if no reply came.
    pub gist: Gist,
    /// The text of the first reply's extended error.
    pub error: String,
    /// Until the first reply.
    pub took: Duration,
    pub needed_reload: bool,
}

impl Outcome {
    /// Whether it is what the zones hold, or a failure where they give nothing sound.
    pub fn is_right(&self, world: &World) -> bool {
        let truth = Gist::of(&self.question, &world.resolve(&self.question));
        match self.expectation {
            Expectation::Answer => self.gist == truth,
            Expectation::Failure(..) => !self.gist.is_answer(),
            Expectation::Open => self.gist.data.is_empty() || self.gist.data == truth.data,
            // A cached proof may still give the truth.
            Expectation::Tampered if self.gist == truth => true,
            Expectation::Tampered if world.shows_tampering(&self.question) => {
                !self.gist.is_answer()
            }
            Expectation::Tampered => {
                self.gist == Gist::of(&self.question, &world.resolve_at_interceptor(&self.question))
            }
        }
    }
}

/// A way to one resolver.
pub trait Client {
    /// Sends one query, and waits for its reply without end.
    async fn exchange(&self, query: Vec<u8>) -> Vec<u8>;

    /// Repeats the query until any copy of it is answered.
    async fn first_reply(&self, question: &Question) -> (Gist, String) {
        let query = Query {
            flags: Flags::RD | Flags::AD,
            ..Query::recursive(question.clone(), Some(Edns::new(1232)))
        };
        let mut replies = FuturesUnordered::new();
        for id in 0..TRIES {
            replies
                .push(self.exchange(query.encode(id as u16, None, SystemTime::UNIX_EPOCH).bytes));
            if let Ok(Some(bytes)) = timeout(RETRY_INTERVAL, replies.next()).await {
                let reply = Message::parse(&bytes).expect("a reply should be valid");
                let error =
                    reply.option(OptionCode::EXTENDED_ERROR).and_then(|option| option.get(2..));
                let error = String::from_utf8_lossy(error.unwrap_or_default()).into_owned();
                return (Gist::of(question, &Sections::read(question, false, &reply)), error);
            }
        }
        (Gist { rcode: Rcode::SERVFAIL, data: Vec::new(), is_authentic: false }, "no reply".into())
    }

    async fn ask(&self, question: &Question, expectation: &Expectation) -> Outcome {
        let start = Instant::now();
        let (mut gist, error) = self.first_reply(question).await;
        let (took, needed_reload) =
            (start.elapsed(), !gist.is_answer() && *expectation == Expectation::Answer);
        if needed_reload {
            sleep(RELOAD_AFTER).await;
            gist = self.first_reply(question).await.0;
        }
        Outcome {
            question: question.clone(),
            expectation: expectation.clone(),
            gist,
            error,
            took,
            needed_reload,
        }
    }

    /// In the order of the world's questions.
    async fn visit(&self, world: &World) -> Vec<Outcome> {
        let sites = world.sites.iter().map(async |bursts| {
            let mut outcomes = Vec::new();
            for burst in bursts {
                outcomes.extend(
                    join_all(burst.iter().map(|(question, expected)| self.ask(question, expected)))
                        .await,
                );
            }
            outcomes
        });
        join_all(sites).await.concat()
    }
}
