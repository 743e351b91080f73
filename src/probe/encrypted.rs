//! Probes a server over TLS or HTTPS, step by step. Nothing goes to it in clear text.

use std::time::{Duration, Instant, SystemTime};

use tokio::time::timeout;

use super::judge::{ProbeConfig, Purpose, Reply};
use crate::{
    net::{
        Destination,
        pool::{ConnectionChoice, Pool},
    },
    wire::{
        Edns, HandshakeFailure, Query, Question, ReceivedReply, RecordType, SegmentSize, TcpFailure,
    },
};

/// A reply of this size needs a full segment on any usual path.
pub const LARGE_SIZE: u16 = 1500;

/// Why a query over an encrypted connection has no reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoReply {
    Connection(TcpFailure),
    Silence,
    Damaged,
}

/// One query, and what came of it.
#[derive(Clone, Debug)]
pub struct EncryptedExchange {
    pub purpose: Purpose,
    pub question: Question,
    pub segments: SegmentSize,
    pub query_len: u16,
    pub sent_at: Duration,
    pub took: Duration,
    pub outcome: Result<Reply, NoReply>,
}

impl EncryptedExchange {
    /// Whether a narrow link that drops packets without a word would look like this.
    pub fn may_have_stalled(&self) -> bool {
        matches!(
            self.outcome,
            Err(NoReply::Silence
                | NoReply::Connection(TcpFailure::Handshake(HandshakeFailure::Stalls)))
        )
    }
}

struct EncryptedProbe<'a> {
    config: &'a ProbeConfig,
    pool: Pool,
    start: Instant,
    /// Those of the last connection that has worked.
    segments: SegmentSize,
    exchanges: Vec<EncryptedExchange>,
}

impl EncryptedProbe<'_> {
    /// After a stall it asks again as before, since that may have been recursion, and then with
    /// smaller segments. Returns the reply's size.
    async fn ask(&mut self, purpose: Purpose, question: &Question) -> Option<u16> {
        let key = self.config.key.as_ref();
        let mut query = Query::recursive(
            question.clone(),
            Some(Edns::new(4096).with_dnssec(purpose == Purpose::ReplySize)),
        );
        query.pad_to_block(key);
        let mut stalled = None;
        for segments in [self.segments, self.segments, SegmentSize::Safe, SegmentSize::Least] {
            // A new connection has its own limits, for connecting and for the handshake.
            let is_new = stalled.is_some() || self.exchanges.is_empty();
            let (sent_at, wait) =
                (self.start.elapsed(), self.config.timeout.mul_f32(if is_new { 2.5 } else { 1.0 }));
            if !self.exchanges.is_empty()
                && self.config.time_limit.is_some_and(|limit| sent_at + wait > limit)
            {
                break;
            }
            let mut pending =
                self.pool.send(ConnectionChoice::WithSegments(segments, stalled), |id| {
                    query.encode(id, key, SystemTime::now())
                });
            let outcome = match timeout(wait, pending.reply()).await {
                Ok(Ok(bytes)) => match pending.sent.accept(&bytes, SystemTime::now()) {
                    Ok(ReceivedReply::Whole(message)) => Ok(Reply::from_message(&message)),
                    _ => Err(NoReply::Damaged),
                },
                Ok(Err(TcpFailure::Handshake(HandshakeFailure::NoHttp2)))
                    if self.pool.destination.offers_http1().await =>
                {
                    Err(NoReply::Connection(TcpFailure::Handshake(HandshakeFailure::OnlyHttp1)))
                }
                Ok(Err(failure)) => Err(NoReply::Connection(failure)),
                Err(_) => Err(NoReply::Silence),
            };
            let exchange = EncryptedExchange {
                purpose,
                question: question.clone(),
                segments,
                query_len: query.len(key),
                sent_at,
                took: self.start.elapsed() - sent_at,
                outcome,
            };
            let exchange = self.exchanges.push_mut(exchange);
            if let Ok(reply) = &exchange.outcome {
                self.segments = segments;
                return Some(reply.len);
            }
            let is_first_close = stalled.is_none()
                && exchange.outcome == Err(NoReply::Connection(TcpFailure::Closed));
            if !exchange.may_have_stalled() && !is_first_close {
                break;
            }
            stalled = Some(pending.connection);
        }
        None
    }
}

/// Asks the small question, and then large ones until one has a large answer.
pub async fn probe_encrypted(
    destination: Destination,
    config: &ProbeConfig,
) -> Vec<EncryptedExchange> {
    let pool = Pool::new(Destination { timeout: config.timeout, ..destination });
    let mut probe = EncryptedProbe {
        config,
        pool,
        start: Instant::now(),
        segments: SegmentSize::Full,
        exchanges: Vec::new(),
    };
    if probe.ask(Purpose::Contact, &config.question).await.is_some() {
        let given = config.large.iter().map(|large| large.question.clone());
        let usual = [RecordType::DNSKEY, RecordType::NS, RecordType::TXT]
            .map(|kind| Question::new(config.question.name.clone(), kind));
        for (index, question) in given.chain(usual).enumerate() {
            let size = probe.ask(Purpose::ReplySize, &question).await;
            if size.is_none_or(|size| size >= LARGE_SIZE && index + 1 >= config.large.len()) {
                break;
            }
        }
    }
    probe.exchanges
}
