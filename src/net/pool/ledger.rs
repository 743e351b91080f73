//! One connection of a pool, and the queries that are unanswered on it.

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    sync::{Notify, Semaphore, mpsc, oneshot},
    time::{Instant, sleep, timeout_at},
};

use crate::{
    net::{
        Destination,
        tcp::{ConnectionEvent, QueuedQuery},
    },
    wire::{Message, SegmentSize, SentQuery, TcpFailure},
};

/// A connection that nobody has used for this long is closed.
const IDLE_TIMEOUT: Duration = Duration::from_secs(5);
/// One that a large answer has needed saves the next such answer a round trip.
const WARM_TIMEOUT: Duration = Duration::from_secs(60);
/// How often a connection in use checks whether it is still of use.
const REVIEW_INTERVAL: Duration = Duration::from_millis(250);
/// Unanswered queries on one connection. Far below 65,536, so a free ID is found at once.
const MAX_UNANSWERED: usize = 1024;

/// Tells a server's connections apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ConnectionId(pub(super) u64);

/// What has become of a query on one connection.
pub enum Fate {
    Ended(Result<Vec<u8>, TcpFailure>),
    /// The connection was sound, and has ended or had no room.
    Unprocessed,
    Busy {
        status: u16,
        retry_after: Option<Duration>,
    },
}

type Waiter = oneshot::Sender<Fate>;

/// An ID stays taken until its reply comes, even if nobody waits any more. Otherwise that reply
/// could be taken for a later query's.
pub struct ConnectionState {
    unanswered: HashMap<u16, Waiter>,
    last_used: Instant,
    pub last_needed: Option<Instant>,
    /// The idle time that the server's latest reply allowed (RFC 7828).
    keepalive: Option<Duration>,
    pub answers: usize,
    last_answer: Option<Instant>,
    pub is_closed: bool,
    /// It is to make room for another, whoever still waits.
    pub is_evicted: bool,
    /// Ends an idle connection's sleep.
    news: Arc<Notify>,
}

/// The pool's end of a connection, whose task runs by itself.
#[derive(Clone)]
pub struct Connection {
    pub id: ConnectionId,
    pub segments: SegmentSize,
    pub state: Arc<Mutex<ConnectionState>>,
    outbox: mpsc::UnboundedSender<QueuedQuery>,
    news: Arc<Notify>,
}

/// The pool may have let go of it.
impl Drop for Connection {
    fn drop(&mut self) {
        self.news.notify_one();
    }
}

impl Fate {
    pub fn into_result(self) -> Result<Vec<u8>, TcpFailure> {
        match self {
            Self::Ended(result) => result,
            Self::Unprocessed => Err(TcpFailure::Closed),
            Self::Busy { status, .. } => Err(TcpFailure::HttpStatus(status)),
        }
    }
}

impl ConnectionState {
    fn idles_until(&self) -> Instant {
        let wanted = (self.last_used + IDLE_TIMEOUT)
            .max(self.last_needed.map_or(self.last_used, |at| at + WARM_TIMEOUT));
        // We are to close before the server's time is over.
        let allowed =
            self.keepalive.map(|time| self.last_used + time.saturating_sub(2 * REVIEW_INTERVAL));
        allowed.map_or(wanted, |allowed| allowed.min(wanted))
    }

    pub fn evict(&mut self) {
        self.is_evicted = true;
        self.news.notify_one();
    }

    /// Those who wait still get their replies.
    pub fn close(&mut self) {
        self.is_closed = true;
        self.news.notify_one();
    }

    pub fn is_answering(&self) -> bool {
        self.last_answer.is_some_and(|at| at.elapsed() < Duration::from_secs(1))
    }

    pub fn has_room(&self) -> bool {
        !self.is_closed && self.unanswered.len() < MAX_UNANSWERED
    }

    /// A server that has answered several ends a connection for its own reasons, and will take another.
    fn fate_after(&self, failure: TcpFailure) -> Fate {
        match failure {
            TcpFailure::Closed if self.answers > 1 && !self.is_evicted => Fate::Unprocessed,
            failure => Fate::Ended(Err(failure)),
        }
    }

    fn on_event(&mut self, event: ConnectionEvent) {
        let (id, fate) = match event {
            ConnectionEvent::Closing => return self.close(),
            ConnectionEvent::Busy(id, status, retry_after) => {
                (id, Fate::Busy { status, retry_after })
            }
            // One that takes no query at all is not asked over and over.
            ConnectionEvent::Unprocessed(id) if self.answers == 0 && self.unanswered.len() < 2 => {
                (id, Fate::Ended(Err(TcpFailure::Closed)))
            }
            ConnectionEvent::Unprocessed(id) => (id, Fate::Unprocessed),
            ConnectionEvent::Outcome(id, Err(failure)) => (id, Fate::Ended(Err(failure))),
            ConnectionEvent::Outcome(id, Ok(reply)) => {
                self.answers += usize::from(self.unanswered.contains_key(&id));
                self.last_answer = Some(Instant::now());
                self.keepalive =
                    Message::parse(&reply).ok().and_then(|reply| reply.tcp_keepalive());
                self.is_closed |= self.keepalive == Some(Duration::ZERO);
                (id, Fate::Ended(Ok(reply)))
            }
        };
        if let Some(waiter) = self.unanswered.remove(&id) {
            let _ = waiter.send(fate);
        }
    }

    /// Takes this ID, or any that is free.
    pub fn reserve(&mut self, wanted: Option<u16>, waiter: Waiter) -> Option<u16> {
        self.last_used = Instant::now();
        self.news.notify_one();
        while !self.is_closed {
            match self.unanswered.entry(wanted.unwrap_or_else(rand::random)) {
                Entry::Vacant(free) => return Some(*free.insert_entry(waiter).key()),
                Entry::Occupied(_) if wanted.is_some() => break,
                Entry::Occupied(_) => {}
            }
        }
        None
    }
}

impl Connection {
    /// If the task has just ended, it has failed the query's waiter too.
    pub fn queue(&self, sent: &SentQuery, interest: &Arc<()>) {
        let _ = self
            .outbox
            .send(QueuedQuery { bytes: sent.bytes.clone(), interest: Arc::downgrade(interest) });
    }

    pub fn open(
        destination: Arc<Destination>,
        segments: SegmentSize,
        id: ConnectionId,
        turns: Option<Arc<Semaphore>>,
        pools_answers: Arc<AtomicU64>,
    ) -> Self {
        let news = Arc::<Notify>::default();
        let state = ConnectionState {
            news: Arc::clone(&news),
            unanswered: HashMap::new(),
            last_used: Instant::now(),
            last_needed: None,
            keepalive: None,
            answers: 0,
            last_answer: None,
            is_closed: false,
            is_evicted: false,
        };
        let state = Arc::new(Mutex::new(state));
        // The ledger bounds this queue.
        let (outbox, queued) = mpsc::unbounded_channel();
        let shared = Arc::clone(&state);
        tokio::spawn(async move {
            // One that has waited for its turn passes that on as soon as it has served.
            let has_served = Notify::new();
            let tell = |event| {
                let mut state = shared.lock();
                let before = state.answers;
                state.on_event(event);
                pools_answers.fetch_add((state.answers - before) as u64, Relaxed);
                if turns.is_some() && state.unanswered.is_empty() {
                    has_served.notify_one();
                }
            };
            let converse = async {
                let _turn = match &turns {
                    Some(turns) => turns.acquire().await.ok(),
                    None => None,
                };
                destination.converse(segments, queued, tell).await
            };
            let failure = tokio::select! {
                failure = converse => failure,
                () = has_served.notified() => TcpFailure::Closed,
                () = until_unwanted(&shared) => TcpFailure::Closed,
            };
            let mut state = shared.lock();
            state.is_closed = true;
            for waiter in std::mem::take(&mut state.unanswered).into_values() {
                let _ = waiter.send(state.fate_after(failure));
            }
        });
        Self { id, segments, state, outbox, news }
    }
}

/// Ends when nobody waits, and the connection is idle or no longer the pool's.
async fn until_unwanted(shared: &Arc<Mutex<ConnectionState>>) {
    let news = Arc::clone(&shared.lock().news);
    loop {
        sleep(REVIEW_INTERVAL).await;
        let idles_until = {
            let mut state = shared.lock();
            let is_replaced = state.is_closed || Arc::strong_count(shared) == 1;
            let is_awaited = state.unanswered.values().any(|waiter| !waiter.is_closed());
            if state.is_evicted
                || !is_awaited && (is_replaced || state.idles_until() <= Instant::now())
            {
                state.is_closed = true;
                return;
            }
            (!is_awaited).then(|| state.idles_until())
        };
        if let Some(until) = idles_until {
            let _ = timeout_at(until - REVIEW_INTERVAL, news.notified()).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_needed_connection_idles_for_a_minute_unless_the_server_allows_less() {
        let now = Instant::now();
        let idle_millis = |last_needed, keepalive: Option<u64>| {
            let keepalive = keepalive.map(Duration::from_secs);
            let state = ConnectionState {
                news: Arc::default(),
                unanswered: HashMap::new(),
                last_used: now,
                last_needed,
                keepalive,
                answers: 0,
                last_answer: None,
                is_evicted: false,
                is_closed: false,
            };
            (state.idles_until() - now).as_millis()
        };
        assert_eq!([idle_millis(None, None), idle_millis(None, Some(120))], [5000; 2]);
        assert_eq!([idle_millis(Some(now), None), idle_millis(Some(now), Some(120))], [60_000; 2]);
        assert_eq!([idle_millis(Some(now), Some(30)), idle_millis(None, Some(2))], [29_500, 1500]);
    }
}
