//! Asks the user's resolver.

use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::{join, join_all};

use super::types::{ResolverReport, ResolverVerdict};
use crate::{
    lookup::{Failure, QuestionWithFlags},
    report::millis,
    upstream::{Upstream, UpstreamQuery},
    wire::{Name, Question, Rcode, RecordType, Response},
};

/// What the C library gives each server.
const WAIT: Duration = Duration::from_secs(5);
/// After this, the next server and the control are asked beside the first.
const HEAD_START: Duration = Duration::from_secs(1);
const SECOND_WAIT: Duration = Duration::from_millis(1500);

/// What the resolver has made of the question.
pub struct ResolverAnswer {
    pub server: SocketAddr,
    pub is_encrypted: bool,
    pub result: Result<Response, Failure>,
    took: Duration,
    /// Whether it says anything at all to a question that needs no recursion.
    pub is_alive: bool,
    /// Whether it fails, and answers when it is told not to validate.
    pub answers_with_cd: bool,
    /// Whether it refuses the question, and answers another.
    pub refuses_only_this: bool,
}

async fn ask(
    upstream: &Arc<Upstream>,
    question: &Question,
    checking_disabled: bool,
    deadline: Instant,
) -> Result<Response, Failure> {
    let asked =
        QuestionWithFlags { question: question.clone(), dnssec_ok: false, checking_disabled };
    let reply = upstream.ask(&UpstreamQuery::new(&asked, deadline, &Default::default())).await?;
    Ok(Response::from_sections(question, reply.sections))
}

async fn ask_one(
    upstream: &Arc<Upstream>,
    question: &Question,
    deadline: Instant,
) -> ResolverAnswer {
    let (start, has_ended) = (Instant::now(), tokio::sync::Notify::new());
    let main = async {
        let result = ask(upstream, question, false, deadline).await;
        has_ended.notify_one();
        (result, start.elapsed())
    };
    let control = async {
        let has_ended = tokio::time::timeout(HEAD_START, has_ended.notified()).await.is_ok();
        let local = Question::new(Name::literal("localhost"), RecordType::A);
        has_ended || ask(upstream, &local, false, deadline).await != Err(Failure::Timeout)
    };
    let ((result, took), is_alive) = join(main, control).await;
    let is_servfail =
        matches!(result, Err(Failure::Bogus(_) | Failure::Upstream(Rcode::SERVFAIL, _)));
    let answers_with_cd =
        is_servfail && ask(upstream, question, true, Instant::now() + SECOND_WAIT).await.is_ok();
    let refuses_only_this = matches!(result, Err(Failure::Upstream(Rcode::REFUSED, _)))
        && ask(
            upstream,
            &Question::new(Name::root(), RecordType::NS),
            false,
            Instant::now() + SECOND_WAIT,
        )
        .await
        .is_ok();
    let is_alive = is_alive && !matches!(result, Err(Failure::Unreachable | Failure::Encrypted(_)));
    ResolverAnswer {
        server: upstream.address,
        is_encrypted: upstream.encryption().is_some(),
        result,
        took,
        is_alive,
        answers_with_cd,
        refuses_only_this,
    }
}

/// The first answer of any of them, as a stub would get it, or else the most telling failure.
pub async fn ask_resolvers(
    resolvers: &[Arc<Upstream>],
    question: &Question,
) -> Option<ResolverAnswer> {
    let (deadline, (answered, mut answers)) =
        (Instant::now() + WAIT, tokio::sync::mpsc::channel(1));
    let in_turn = async |(turn, upstream): (u32, _)| {
        tokio::time::sleep(HEAD_START * turn.min(2)).await;
        match ask_one(upstream, question, deadline).await {
            answer if answer.result.is_ok() => {
                answered.send(answer).await.err().map(|unsent| unsent.0)
            }
            failure => Some(failure),
        }
    };
    let failures = tokio::select! {
        biased;
        answer = answers.recv() => return answer,
        failures = join_all((0..).zip(resolvers).map(in_turn)) => failures,
    };
    answers
        .try_recv()
        .ok()
        .or_else(|| failures.into_iter().flatten().min_by_key(|failure| !failure.is_alive))
}

impl ResolverAnswer {
    pub fn verdict(&self) -> ResolverVerdict {
        match &self.result {
            Ok(response) if response.rcode == Rcode::NXDOMAIN => ResolverVerdict::DoesNotExist,
            Ok(response) if response.rcode == Rcode::NOERROR => ResolverVerdict::Resolves,
            _ => ResolverVerdict::Fails,
        }
    }

    pub fn outcome(&self, question: &Question) -> String {
        match &self.result {
            Ok(response) => match response
                .answer
                .iter()
                .filter(|record| [record.kind, RecordType::ANY].contains(&question.kind))
                .count()
            {
                _ if response.rcode != Rcode::NOERROR => response.rcode.to_string(),
                0 => format!("no {} records", question.kind),
                1 => "1 record".into(),
                count => format!("{count} records"),
            },
            Err(Failure::Upstream(rcode, None)) => rcode.to_string(),
            Err(Failure::Upstream(rcode, Some(code))) => format!("{rcode}, extended error {code}"),
            Err(Failure::Bogus(code)) => format!("SERVFAIL, extended error {code}"),
            Err(Failure::Lame) => "no recursion".into(),
            Err(Failure::NoTcp) => "truncated, and TCP fails".into(),
            Err(Failure::Damaged) => "damaged replies".into(),
            Err(Failure::Unreachable) => "unreachable".into(),
            Err(Failure::Encrypted(cause)) => cause.to_string(),
            Err(_) => "no reply".into(),
        }
    }

    pub fn to_report(&self, question: &Question) -> ResolverReport {
        ResolverReport {
            address: self.server.ip(),
            port: self.server.port(),
            outcome: self.outcome(question),
            elapsed_ms: millis(self.took),
        }
    }
}
