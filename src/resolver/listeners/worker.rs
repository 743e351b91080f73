//! Turns a client's message into a reply, whatever the transport.

use std::{
    net::{IpAddr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant, SystemTime},
};

use tokio::{sync::oneshot, time::timeout};

use super::{
    account::{Account, Basis},
    waiting::WaitingClient,
};
use crate::{
    cga::AnswerSigner,
    lookup::{Failure, QuestionWithFlags},
    path::Transport,
    resolver::{
        counters::QueryOutcome,
        service::Service,
        stack::ActiveConfig,
        stages::{
            cache::{CacheEntry, CacheHandle, CacheKey, Earlier, HashedQuestion, RecentFailure},
            filter::Blocked,
        },
    },
    wire::{
        ChainEnd, ExtendedError, PackedAnswer, ParsedRequest, Question, Rcode, Request,
        TtlAdjustment,
    },
};

/// How long a client waits for a fresh answer before it gets a stale one (RFC 8767 section 5).
const STALE_AFTER: Duration = Duration::from_millis(1800);
/// The most that an IPv4 datagram holds.
const MAX_DATAGRAM_LEN: u16 = 65_507;

/// One thread's way to answer clients: at once from the cache or local names, or else after a lookup.
pub struct Worker {
    pub service: Arc<Service>,
    cache: CacheHandle,
    local_turns: AtomicUsize,
}

/// Who has sent a query, and how.
#[derive(Clone, Copy)]
pub struct Client {
    pub peer: SocketAddr,
    pub transport: Transport,
}

/// Whether a query has its reply, or must wait for it.
pub enum Handling {
    /// The reply is in the buffer.
    Replied,
    Ignored,
    Miss(Miss),
}

/// A query whose answer has to be fetched.
pub struct Miss {
    asked: HashedQuestion,
    earlier: Earlier,
    address: IpAddr,
    client: Box<WaitingClient>,
}

impl Worker {
    pub fn new(service: &Arc<Service>) -> Arc<Self> {
        Arc::new(Self {
            service: Arc::clone(service),
            cache: service.cache.handle(),
            local_turns: AtomicUsize::new(0),
        })
    }

    /// A cache hit is answered here, without allocating.
    pub fn begin(
        &self,
        active: &ActiveConfig,
        bytes: &[u8],
        client: Client,
        now: Instant,
        out: &mut Vec<u8>,
    ) -> Handling {
        self.service.activity.note();
        let identity = active
            .settings
            .identity
            .as_ref()
            .filter(|_| active.settings.access.allows(client.peer));
        let Some((mut signer, unsigned)) =
            identity.and_then(|identity| AnswerSigner::for_query(identity, bytes))
        else {
            return self.handle(active, (bytes, None), client, now, out);
        };
        let mut handling = self.handle(active, (&unsigned, Some(&mut signer)), client, now, out);
        match &mut handling {
            Handling::Replied => signer.sign(out, SystemTime::now()),
            Handling::Miss(miss) => miss.client.signer = Some(signer),
            Handling::Ignored => {}
        }
        handling
    }

    fn handle(
        &self,
        active: &ActiveConfig,
        (bytes, signer): (&[u8], Option<&mut AnswerSigner>),
        client: Client,
        now: Instant,
        out: &mut Vec<u8>,
    ) -> Handling {
        let settings = &active.settings;
        let (mut request, objection) = match Request::read(bytes) {
            ParsedRequest::Accept(request) => (request, None),
            ParsedRequest::Reject(request, rcode) => (request, Some(rcode)),
            ParsedRequest::Ignore => {
                self.service.counters.count(QueryOutcome::Ignored);
                return Handling::Ignored;
            }
        };
        if client.transport == Transport::Udp {
            // Nothing fragments on loopback.
            request.limit_to_udp(if client.peer.ip().is_loopback() {
                MAX_DATAGRAM_LEN
            } else {
                settings.max_udp_size
            });
        }
        if let Some(signer) = signer {
            signer.reply_limit = request.reserve(signer.record_len());
        }
        let (account, counters) =
            (Account::open(settings, client.peer.ip(), now), &self.service.counters);
        if !settings.access.allows(client.peer) {
            // Without text, so that a forged source gets hardly more than was sent.
            request.fail(
                Rcode::REFUSED,
                Some(ExtendedError::without_text(ExtendedError::PROHIBITED)),
                out,
            );
            account.close(counters, QueryOutcome::Refused, Basis::Nothing, &request, out);
            return Handling::Replied;
        }
        if let Some(rcode) = objection {
            let note = ExtendedError::without_text(ExtendedError::NOT_SUPPORTED);
            match rcode {
                Rcode::NOTIMP => request.fail(rcode, Some(note), out),
                _ => request.reject(bytes, rcode, out),
            }
            account.close(counters, QueryOutcome::Rejected, Basis::Nothing, &request, out);
            return Handling::Replied;
        }
        let key = CacheKey::of(&request);
        match self.cache.store.get(&key) {
            Some(entry) if entry.is_fresh(now) => {
                let ttls = entry.ttls(now);
                request.answer(
                    &entry.answer,
                    ttls,
                    entry.next_rotation(settings.address_order),
                    None,
                    out,
                );
                let basis = Basis::Answer(&entry.answer, ttls, None);
                account.close(counters, QueryOutcome::CacheHit, basis, &request, out);
                if settings.cache.prefetches
                    && entry.hit_calls_for_prefetch(now)
                    && let Some(asked) = QuestionWithFlags::of(&request)
                {
                    self.cache.refresh(
                        key.with(asked),
                        Some(client.peer.ip()),
                        Earlier { entry: Some(entry), failure: None },
                        now,
                    );
                }
                Handling::Replied
            }
            expired => self.miss(active, (&request, client), &key, expired, now, out),
        }
    }

    /// `None` unless local data or a block list settles the question.
    fn answer_here(
        &self,
        active: &ActiveConfig,
        question: &Question,
        (request, account): (&Request, Account),
        out: &mut Vec<u8>,
    ) -> Option<Handling> {
        let (response, is_dropped) = match active.local_names.answer(question) {
            Some(response) => (response, false),
            None => {
                let Blocked { response, is_dropped } =
                    active.blocking.as_ref()?.answer(question)?;
                (response, is_dropped)
            }
        };
        if matches!(response.ending, ChainEnd::Dangling(_)) {
            return None;
        }
        let (answer, ttls) =
            (PackedAnswer::pack(question, &response, u32::MAX)?, TtlAdjustment::Aged(0));
        let rotation = active
            .settings
            .address_order
            .rotation(&answer, || self.local_turns.fetch_add(1, Relaxed));
        request.answer(&answer, ttls, rotation, None, out);
        if is_dropped {
            out.clear();
        }
        account.close(
            &self.service.counters,
            QueryOutcome::Local,
            Basis::Answer(&answer, ttls, None),
            request,
            out,
        );
        Some(if is_dropped { Handling::Ignored } else { Handling::Replied })
    }

    fn miss(
        &self,
        active: &ActiveConfig,
        (request, client): (&Request, Client),
        key: &CacheKey,
        expired: Option<Arc<CacheEntry>>,
        now: Instant,
        out: &mut Vec<u8>,
    ) -> Handling {
        let Some(asked) = QuestionWithFlags::of(request) else { return Handling::Ignored };
        let account = Account::open(&active.settings, client.peer.ip(), now);
        if let Some(handling) = self.answer_here(active, &asked.question, (request, account), out) {
            return handling;
        }
        let waiting = Box::new(WaitingClient {
            request: request.clone(),
            account,
            address_order: active.settings.address_order,
            stale: expired.clone().filter(|entry| entry.may_stand_in(&active.settings.cache, now)),
            signer: None,
        });
        let mut give_up = |failure: &Failure, note| {
            waiting.fall_back(failure, note, &self.service.counters, out);
            Handling::Replied
        };
        if active
            .routes
            .upstreams
            .iter()
            .any(|upstream| upstream.recognises_loop(&asked.question.name))
        {
            return give_up(&Failure::Loop, Failure::Loop.note());
        }
        let recent = self.cache.store.recent_failure(key, now);
        if let Some(RecentFailure::Holds(failure)) = &recent {
            return give_up(failure, failure.cached_note());
        }
        let (asked, earlier) = (key.with(asked), Earlier { entry: expired, failure: recent });
        if earlier.failure.is_some() && waiting.stale.is_some() {
            self.cache.refresh(asked, Some(client.peer.ip()), earlier, now);
            return give_up(&Failure::Timeout, Failure::Timeout.note());
        }
        Handling::Miss(Miss { asked, earlier, address: client.peer.ip(), client: waiting })
    }

    /// Hands the reply to `send`, on whichever thread the lookup ends.
    pub fn fetch(
        self: &Arc<Self>,
        Miss { asked, earlier, address, client }: Miss,
        now: Instant,
        send: impl FnOnce(Vec<u8>) + Send + 'static,
    ) {
        let (worker, has_stale) = (Arc::clone(self), client.stale.is_some());
        let reply = move |result| send(client.reply(result, &worker.service.counters));
        if !has_stale {
            return self.cache.look_up(asked, address, earlier, now, reply);
        }
        let (sender, result) = oneshot::channel();
        self.cache.look_up(asked, address, earlier, now, move |result| drop(sender.send(result)));
        tokio::spawn(async move {
            let result = timeout(STALE_AFTER, result).await.ok().and_then(Result::ok);
            reply(result.unwrap_or(Err(Failure::Timeout)));
        });
    }
}
