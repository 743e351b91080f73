//! The connections to one server: reused, pipelined, answered in any order (RFC 7766).

mod ledger;

use std::{
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    sync::{Semaphore, oneshot},
    time::{Instant, sleep, sleep_until},
};

pub use self::ledger::ConnectionId;
use self::ledger::{Connection, ConnectionState, Fate};
use super::Destination;
use crate::wire::{Header, SegmentSize, SentQuery, TcpFailure};

/// To one server (RFC 7766 section 6.2.2). More than one is open only while earlier ones are stalled or closing.
const MAX_CONNECTIONS: usize = 4;
/// Beside those, for a server that answers only one query on each. Others wait their turn.
const MAX_FRESH_CONNECTIONS: usize = 8;
/// How often one query follows the server from a connection that it has ended to the next, with
/// no answer to any other in between.
const MAX_MOVES: u32 = 64;
/// After an HTTP status that says "not now". It doubles each time.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// Twice the time over which queries come back after Retry-After.
const SPREAD: Duration = Duration::from_millis(1000);
/// For so long a query is repeated to a busy server, which leaves time to say why it has failed.
const BUSY_TIME: Duration = Duration::from_millis(3300);
/// A longer Retry-After would let one reply end service for good.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Which connection a query takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConnectionChoice {
    Shared,
    /// The shared one, unless it is this one, which has stalled or closed.
    OtherThan(ConnectionId),
    /// One for this query alone.
    Fresh,
    /// One with segments of this size, and not this one.
    WithSegments(SegmentSize, Option<ConnectionId>),
}

#[derive(Default)]
struct Connections {
    current: Option<Connection>,
    opened: u64,
    /// Those that count toward the limit, the oldest first.
    open: Vec<Weak<Mutex<ConnectionState>>>,
    /// Until when the server has asked for no queries, and with which status.
    pause: Option<(Instant, u16)>,
    /// Until when some query waits to be repeated.
    backs_off_until: Option<Instant>,
}

/// The connections to one server.
#[derive(Clone)]
pub struct Pool {
    pub destination: Arc<Destination>,
    connections: Arc<Mutex<Connections>>,
    fresh_turns: Arc<Semaphore>,
    /// On all connections so far.
    answers: Arc<AtomicU64>,
}

/// A query on its way.
pub struct PendingReply {
    pub connection: ConnectionId,
    pub sent: SentQuery,
    pool: Pool,
    fate: oneshot::Receiver<Fate>,
    moves: u32,
    /// The pool's, at the last move.
    answers_seen: u64,
    interest: Arc<()>,
}

impl PendingReply {
    /// Its ID may be taken there, which is rare enough to count as a close.
    fn send_again(&mut self) -> Result<(), TcpFailure> {
        let id = Header::read(&self.sent.bytes).map(|header| header.id);
        let (waiter, fate) = oneshot::channel();
        let connections = &mut *self.pool.connections.lock();
        let connection = self.pool.choose(connections, ConnectionChoice::Shared);
        connection.state.lock().reserve(id, waiter).ok_or(TcpFailure::Closed)?;
        connection.queue(&self.sent, &self.interest);
        (self.connection, self.fate) = (connection.id, fate);
        Ok(())
    }

    async fn last_fate(&mut self) -> Result<Fate, TcpFailure> {
        loop {
            match (&mut self.fate).await.map_err(|_| TcpFailure::Closed)? {
                Fate::Unprocessed if self.moves < MAX_MOVES => self.moves += 1,
                fate => return Ok(fate),
            }
            // A server that turns every query down must not get a handshake each round trip.
            sleep(Duration::from_millis(self.moves.pow(2).into())).await;
            let (left, answers) = (self.connection, self.pool.answers.load(Relaxed));
            self.send_again()?;
            // One that answers some on each connection is only working through the queue.
            if std::mem::replace(&mut self.answers_seen, answers) != answers
                && self.connection != left
            {
                self.moves = 0;
            }
        }
    }

    pub async fn reply(&mut self) -> Result<Vec<u8>, TcpFailure> {
        self.last_fate().await?.into_result()
    }

    /// Likewise, but asks a busy server again, after a pause.
    pub async fn patient_reply(&mut self) -> Result<Vec<u8>, TcpFailure> {
        let (last_moment, mut pause) = (Instant::now() + BUSY_TIME, FIRST_PAUSE);
        loop {
            let (status, retry_after) = match self.last_fate().await? {
                Fate::Busy { status, retry_after } => (status, retry_after),
                fate => return fate.into_result(),
            };
            // Queries that were turned away together must not come back together.
            let spread = if retry_after.is_some() { pause.max(SPREAD) } else { pause };
            let mut asked =
                retry_after.map(|time| (Instant::now() + time.min(LONGEST_PAUSE), status));
            let mut earliest = Some(Instant::now() + pause / 2);
            // The server may ask for more time meanwhile.
            while let Some(end) = self.pool.end_of_pause(asked.take()).max(earliest.take()) {
                if end > last_moment {
                    return Err(TcpFailure::HttpStatus(status));
                }
                let until = last_moment.min(end + spread.mul_f32(rand::random::<f32>() / 2.0));
                self.pool.back_off_until(until);
                sleep_until(until).await;
            }
            pause *= 2;
            self.send_again()?;
        }
    }
}

impl Pool {
    pub fn new(destination: Destination) -> Self {
        let fresh_turns = Arc::new(Semaphore::new(MAX_FRESH_CONNECTIONS));
        Self {
            destination: Arc::new(destination),
            connections: Arc::default(),
            fresh_turns,
            answers: Arc::default(),
        }
    }

    fn choose(&self, connections: &mut Connections, choice: ConnectionChoice) -> Connection {
        let Connections { current, open, opened, .. } = connections;
        open.retain(|state| state.strong_count() > 0);
        let is_wanted = |connection: &Connection| match choice {
            ConnectionChoice::Shared => true,
            ConnectionChoice::Fresh => false,
            // One that answers has not stalled, so no other is to be ended for its sake.
            _ if open.len() >= MAX_CONNECTIONS && connection.state.lock().is_answering() => true,
            ConnectionChoice::OtherThan(avoided) => connection.id != avoided,
            ConnectionChoice::WithSegments(segments, avoided) => {
                connection.segments == segments && Some(connection.id) != avoided
            }
        };
        if let Some(usable) =
            current.as_ref().filter(|one| is_wanted(one) && one.state.lock().has_room())
        {
            return usable.clone();
        }
        let segments = match choice {
            ConnectionChoice::WithSegments(segments, _) => segments,
            _ => SegmentSize::Safe,
        };
        *opened += 1;
        let turns = (choice == ConnectionChoice::Fresh).then(|| Arc::clone(&self.fresh_turns));
        let (destination, answers) = (Arc::clone(&self.destination), Arc::clone(&self.answers));
        let new = Connection::open(destination, segments, ConnectionId(*opened), turns, answers);
        if choice != ConnectionChoice::Fresh {
            open.push(Arc::downgrade(&new.state));
            let excess = open.drain(..open.len().saturating_sub(MAX_CONNECTIONS));
            excess.filter_map(|state| state.upgrade()).for_each(|state| state.lock().evict());
            *current = Some(new.clone());
        }
        new
    }

    /// Queues the query that `encode` makes for a free, random ID.
    pub fn send(
        &self,
        choice: ConnectionChoice,
        encode: impl FnOnce(u16) -> SentQuery,
    ) -> PendingReply {
        let (connections, (waiter, fate), interest) =
            (&mut *self.connections.lock(), oneshot::channel(), Arc::new(()));
        let (connection, sent) =
            match connections.pause.filter(|(until, _)| *until > Instant::now()) {
                Some((_, status)) => {
                    let _ = waiter.send(Fate::Busy { status, retry_after: None });
                    (ConnectionId::default(), encode(rand::random()))
                }
                None => {
                    let connection = self.choose(connections, choice);
                    // If its task has just ended, the waiter is dropped, which counts as a close.
                    let id = connection.state.lock().reserve(None, waiter);
                    let sent = encode(id.unwrap_or_default());
                    connection.queue(&sent, &interest);
                    (connection.id, sent)
                }
            };
        PendingReply {
            connection,
            sent,
            pool: self.clone(),
            fate,
            moves: 0,
            answers_seen: 0,
            interest,
        }
    }

    /// Of the one that the server has asked for, now or earlier. `None` if that is over.
    fn end_of_pause(&self, asked: Option<(Instant, u16)>) -> Option<Instant> {
        let pause = &mut self.connections.lock().pause;
        *pause = asked.max(*pause);
        pause.map(|(until, _)| until).filter(|&until| until > Instant::now())
    }

    fn back_off_until(&self, until: Instant) {
        let latest = &mut self.connections.lock().backs_off_until;
        *latest = Some(until).max(*latest);
    }

    /// Whether the server is turning queries away, so that a late reply is no reason for another.
    pub fn is_backing_off(&self) -> bool {
        self.connections
            .lock()
            .backs_off_until
            .is_some_and(|until| Instant::now() < until + FIRST_PAUSE)
    }

    /// Whether a query would find a connection that is known to work.
    pub fn is_warm(&self) -> bool {
        self.connections.lock().current.as_ref().is_some_and(|connection| {
            let state = connection.state.lock();
            state.answers > 0 && !state.is_closed
        })
    }

    /// An answer has come that UDP could not bring.
    pub fn keep_warm(&self) {
        if let Some(connection) = &self.connections.lock().current {
            connection.state.lock().last_needed = Some(Instant::now());
        }
    }

    /// Stops using the present connection, as after a change of route.
    pub fn retire(&self) {
        if let Some(connection) = &self.connections.lock().current {
            connection.state.lock().close();
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;
    use tokio::io::AsyncWriteExt;

    use super::*;
    use crate::{
        net::tcp::{Deframer, frame},
        wire::{
            Query,
            testing::{NOW, question},
        },
    };

    #[tokio::test]
    async fn a_query_that_nobody_waits_for_when_the_connection_opens_is_not_sent() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let pool = Pool::new(Destination::new(listener.local_addr().unwrap(), None));
        let send = |name| {
            pool.send(ConnectionChoice::Shared, |id| {
                Query::recursive(question(name), None).encode(id, None, *NOW)
            })
        };
        drop(send("abandoned.test/A"));
        let wanted = send("wanted.test/A");
        let first = Deframer::default().next(&mut listener.accept().await.unwrap().0).await;
        assert_eq!(first.unwrap(), Some(wanted.sent.bytes));
    }

    #[tokio::test]
    async fn a_server_that_answers_two_queries_a_connection_is_followed_to_the_end() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let pool = Pool::new(Destination::new(listener.local_addr().unwrap(), None));
        tokio::spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                let mut deframer = Deframer::default();
                for _ in 0..2 {
                    let query = deframer.next(&mut stream).await.unwrap().unwrap();
                    stream.write_all(&frame(&query)).await.unwrap();
                }
                // Closing with queries unread would reset the connection.
                stream.shutdown().await.unwrap();
                let _ = tokio::io::copy(&mut stream, &mut tokio::io::sink()).await;
            }
        });
        let ask = async |_| {
            let encode = |id| Query::recursive(question("a.test/A"), None).encode(id, None, *NOW);
            pool.send(ConnectionChoice::Shared, encode).reply().await
        };
        assert!(join_all((0..3 * MAX_MOVES).map(ask)).await.iter().all(Result::is_ok));
    }
}
