//! Turns a client's message into a reply, whatever the transport.

use std::{
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant, SystemTime},
};

use tokio::{sync::oneshot, time::timeout};

use crate::{
    cga::AnswerSigner,
    lookup::{Failure, QuestionWithFlags},
    net::sys,
    path::Transport,
    resolver::{
        counters::QueryOutcome,
        service::Service,
        stack::ActiveConfig,
        stages::cache::{
            CacheEntry, CacheHandle, CacheKey, Earlier, HashedQuestion, LookupResult, RecentFailure,
        },
    },
    wire::{
        AddressOrder, ExtendedError, PackedAnswer, ParsedRequest, Rcode, Request, TtlAdjustment,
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
    pub address: IpAddr,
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

/// All that the reply to a miss depends on, but for the lookup's result.
struct WaitingClient {
    worker: Arc<Worker>,
    request: Request,
    address_order: AddressOrder,
    stale: Option<Arc<CacheEntry>>,
    signer: Option<AnswerSigner>,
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
        self: &Arc<Self>,
        active: &ActiveConfig,
        bytes: &[u8],
        client: Client,
        now: Instant,
        out: &mut Vec<u8>,
    ) -> Handling {
        let identity =
            active.settings.identity.as_ref().filter(|_| active.settings.allows(client.address));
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
        self: &Arc<Self>,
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
            request.limit_to_udp(if client.address.is_loopback() {
                MAX_DATAGRAM_LEN
            } else {
                settings.max_udp_size
            });
        }
        if let Some(signer) = signer {
            signer.reply_limit = request.reserve(signer.record_len());
        }
        if !settings.allows(client.address) {
            // Without text, so that a forged source gets hardly more than was sent.
            request.fail(
                Rcode::REFUSED,
                Some(ExtendedError::without_text(ExtendedError::PROHIBITED)),
                out,
            );
            return self.replied(QueryOutcome::Refused);
        }
        if settings.log_queries
            && let Some(question) = request.question()
        {
            tracing::info!(target: "dnsfit::queries", "{} asks for {question}", client.address);
        }
        if let Some(rcode) = objection {
            let note = ExtendedError::without_text(ExtendedError::NOT_SUPPORTED);
            match rcode {
                Rcode::NOTIMP => request.fail(rcode, Some(note), out),
                _ => request.reject(bytes, rcode, out),
            }
            return self.replied(QueryOutcome::Rejected);
        }
        let key = CacheKey::of(&request);
        match self.cache.store.get(&key) {
            Some(entry) if entry.is_fresh(now) => {
                request.answer(
                    &entry.answer,
                    entry.ttls(now),
                    entry.next_rotation(settings.address_order),
                    None,
                    out,
                );
                if settings.cache.prefetches
                    && entry.hit_calls_for_prefetch(now)
                    && let Some(asked) = QuestionWithFlags::of(&request)
                {
                    self.cache.refresh(
                        key.with(asked),
                        Some(client.address),
                        Earlier { entry: Some(entry), failure: None },
                        now,
                    );
                }
                self.replied(QueryOutcome::CacheHit)
            }
            expired => self.miss(active, (&request, client), &key, expired, now, out),
        }
    }

    fn replied(&self, outcome: QueryOutcome) -> Handling {
        self.service.counters.count(outcome);
        Handling::Replied
    }

    fn miss(
        self: &Arc<Self>,
        active: &ActiveConfig,
        (request, client): (&Request, Client),
        key: &CacheKey,
        expired: Option<Arc<CacheEntry>>,
        now: Instant,
        out: &mut Vec<u8>,
    ) -> Handling {
        let Some(asked) = QuestionWithFlags::of(request) else { return Handling::Ignored };
        let local = active.local_names.answer(&asked.question);
        if let Some(answer) =
            local.and_then(|response| PackedAnswer::pack(&asked.question, &response, u32::MAX))
        {
            let rotation = active
                .settings
                .address_order
                .rotation(&answer, || self.local_turns.fetch_add(1, Relaxed));
            request.answer(&answer, TtlAdjustment::Aged(0), rotation, None, out);
            return self.replied(QueryOutcome::Local);
        }
        let stale = expired.clone().filter(|entry| entry.may_stand_in(&active.settings.cache, now));
        let mut give_up = |failure, note| {
            self.replied(fall_back(
                active.settings.address_order,
                request,
                stale.as_deref(),
                failure,
                note,
                out,
            ))
        };
        if active
            .routes
            .upstreams
            .iter()
            .any(|upstream| upstream.recognises_loop(&asked.question.name))
        {
            return give_up(Failure::Loop, None);
        }
        let recent = self.cache.store.recent_failure(key, now);
        if let Some(RecentFailure::Holds(failure)) = &recent {
            return give_up(failure.clone(), Some(failure.cached_note()));
        }
        let (asked, earlier) = (key.with(asked), Earlier { entry: expired, failure: recent });
        if earlier.failure.is_some() && stale.is_some() {
            self.cache.refresh(asked, Some(client.address), earlier, now);
            return give_up(Failure::Timeout, None);
        }
        let (worker, address_order) = (Arc::clone(self), active.settings.address_order);
        Handling::Miss(Miss {
            asked,
            earlier,
            address: client.address,
            client: Box::new(WaitingClient {
                worker,
                request: request.clone(),
                address_order,
                stale,
                signer: None,
            }),
        })
    }

    /// Hands the reply to `send`, on whichever thread the lookup ends.
    pub fn fetch(
        &self,
        Miss { asked, earlier, address, client }: Miss,
        now: Instant,
        send: impl FnOnce(Vec<u8>) + Send + 'static,
    ) {
        if client.stale.is_none() {
            return self
                .cache
                .look_up(asked, address, earlier, now, move |result| send(client.reply(result)));
        }
        let (sender, result) = oneshot::channel();
        self.cache.look_up(asked, address, earlier, now, move |result| drop(sender.send(result)));
        tokio::spawn(async move {
            let result = timeout(STALE_AFTER, result).await.ok().and_then(Result::ok);
            send(client.reply(result.unwrap_or(Err(Failure::Timeout))));
        });
    }
}

impl WaitingClient {
    fn reply(&self, result: LookupResult) -> Vec<u8> {
        let mut out = Vec::new();
        let outcome = match result {
            Ok(entry) => {
                // It has only just been stored.
                self.request.answer(
                    &entry.answer,
                    TtlAdjustment::Aged(0),
                    entry.next_rotation(self.address_order),
                    None,
                    &mut out,
                );
                QueryOutcome::Forwarded
            }
            Err(failure) => fall_back(
                self.address_order,
                &self.request,
                self.stale.as_deref(),
                failure,
                None,
                &mut out,
            ),
        };
        if let Some(signer) = &self.signer {
            signer.sign(&mut out, SystemTime::now());
        }
        self.worker.service.counters.count(outcome);
        out
    }
}

/// Replies with the stale answer if there is one, and else with SERVFAIL.
fn fall_back(
    address_order: AddressOrder,
    request: &Request,
    stale: Option<&CacheEntry>,
    failure: Failure,
    note: Option<ExtendedError>,
    out: &mut Vec<u8>,
) -> QueryOutcome {
    let Some(entry @ CacheEntry { answer, .. }) = stale.filter(|_| !failure.is_dnssec_failure())
    else {
        request.fail(Rcode::SERVFAIL, Some(note.unwrap_or_else(|| failure.note())), out);
        return if failure == Failure::Overloaded {
            QueryOutcome::Shed
        } else {
            QueryOutcome::Failed
        };
    };
    let code = match answer.rcode() {
        Rcode::NXDOMAIN => ExtendedError::STALE_NXDOMAIN,
        _ => ExtendedError::STALE_ANSWER,
    };
    request.answer(
        answer,
        entry.stale_ttls(sys::now()),
        entry.next_rotation(address_order),
        Some(ExtendedError::without_text(code)),
        out,
    );
    QueryOutcome::Stale
}
