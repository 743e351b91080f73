//! The TCP connections to one server: reused, pipelined, answered in any order (RFC 7766).

use std::{
    collections::{HashMap, hash_map::Entry},
    io,
    net::SocketAddr,
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use socket2::SockRef;
use tokio::{
    io::AsyncWriteExt,
    sync::{mpsc, oneshot},
    time::{Instant, interval_at, timeout},
};

use super::tcp::{self, Deframer, Segments};
use crate::wire::{Header, Sent};

/// A connection that nobody has used for this long is closed.
const IDLE_TIMEOUT: Duration = Duration::from_secs(5);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// How often a connection checks whether it is still of use.
const REVIEW_INTERVAL: Duration = Duration::from_millis(250);
/// Unanswered queries on one connection. Far below 65,536, so a free ID is found at once.
const MAX_UNANSWERED: usize = 1024;

/// Which connection a query takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    Shared,
    /// The shared one, unless it is this one, which has stalled or closed.
    OtherThan(ConnectionId),
    Fresh,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ConnectionId(u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TcpFailure {
    /// No connection came about.
    Connect,
    /// This host has no descriptor or memory for one.
    Local,
    /// The server closed the connection before it answered.
    Closed,
}

type Waiter = oneshot::Sender<Result<Vec<u8>, TcpFailure>>;

/// An ID stays taken until its reply comes, even if nobody waits any more. Otherwise that reply
/// could be taken for a later query's.
struct Ledger {
    unanswered: HashMap<u16, Waiter>,
    last_used: Instant,
    is_closed: bool,
}

struct Connection {
    id: ConnectionId,
    ledger: Arc<Mutex<Ledger>>,
    outbox: mpsc::UnboundedSender<Vec<u8>>,
}

pub struct Pool {
    server: SocketAddr,
    current: Mutex<Option<Connection>>,
}

/// A query on its way.
pub struct Ticket {
    pub connection: ConnectionId,
    pub sent: Sent,
    reply: oneshot::Receiver<Result<Vec<u8>, TcpFailure>>,
}

impl Ticket {
    pub async fn reply(&mut self) -> Result<Vec<u8>, TcpFailure> {
        (&mut self.reply).await.unwrap_or(Err(TcpFailure::Closed))
    }
}

impl Pool {
    pub fn new(server: SocketAddr) -> Self {
        Self { server, current: Mutex::new(None) }
    }

    /// Queues the query that `encode` makes for a free, random ID.
    pub fn send(&self, lane: Lane, encode: impl FnOnce(u16) -> Sent) -> Ticket {
        let mut current = self.current.lock();
        let (mut waiter, reply) = oneshot::channel();
        let mut is_acceptable = current.as_ref().is_some_and(|connection| match lane {
            Lane::Shared => true,
            Lane::OtherThan(avoided) => connection.id != avoided,
            Lane::Fresh => false,
        });
        loop {
            let connection = match &*current {
                Some(connection) if is_acceptable => connection,
                previous => {
                    let id = ConnectionId(previous.as_ref().map_or(0, |old| old.id.0 + 1));
                    current.insert(Connection::open(self.server, id))
                }
            };
            let reserved = connection.ledger.lock().reserve(waiter);
            match reserved {
                Ok(id) => {
                    let sent = encode(id);
                    // If the task has just ended, it has failed our waiter too.
                    let _ = connection.outbox.send(tcp::frame(&sent.bytes));
                    return Ticket { connection: connection.id, sent, reply };
                }
                Err(returned) => (waiter, is_acceptable) = (returned, false),
            }
        }
    }

    /// Whether a query would find a connection waiting.
    pub fn is_warm(&self) -> bool {
        self.current.lock().as_ref().is_some_and(|connection| !connection.ledger.lock().is_closed)
    }

    /// Stops using the present connection, as after a change of route.
    pub fn retire(&self) {
        if let Some(connection) = &*self.current.lock() {
            connection.ledger.lock().is_closed = true;
        }
    }
}

impl Ledger {
    fn reserve(&mut self, waiter: Waiter) -> Result<u16, Waiter> {
        if self.is_closed || self.unanswered.len() >= MAX_UNANSWERED {
            return Err(waiter);
        }
        self.last_used = Instant::now();
        loop {
            if let Entry::Vacant(free) = self.unanswered.entry(rand::random()) {
                return Ok(*free.insert_entry(waiter).key());
            }
        }
    }
}

impl Connection {
    fn open(server: SocketAddr, id: ConnectionId) -> Self {
        let ledger =
            Ledger { unanswered: HashMap::new(), last_used: Instant::now(), is_closed: false };
        let ledger = Arc::new(Mutex::new(ledger));
        // The ledger bounds this queue.
        let (outbox, queued) = mpsc::unbounded_channel();
        let shared = Arc::clone(&ledger);
        tokio::spawn(async move {
            let failure = tokio::select! {
                failure = converse(server, &shared, queued) => failure,
                () = until_unwanted(&shared) => TcpFailure::Closed,
            };
            let mut ledger = shared.lock();
            ledger.is_closed = true;
            for (_, waiter) in ledger.unanswered.drain() {
                let _ = waiter.send(Err(failure));
            }
        });
        Self { id, ledger, outbox }
    }
}

/// Ends when nobody waits, and the connection is idle or no longer the pool's.
async fn until_unwanted(shared: &Arc<Mutex<Ledger>>) {
    let mut reviews = interval_at(Instant::now() + REVIEW_INTERVAL, REVIEW_INTERVAL);
    loop {
        reviews.tick().await;
        let mut ledger = shared.lock();
        let is_replaced = ledger.is_closed || Arc::strong_count(shared) == 1;
        let is_awaited = ledger.unanswered.values().any(|waiter| !waiter.is_closed());
        if !is_awaited && (is_replaced || ledger.last_used.elapsed() >= IDLE_TIMEOUT) {
            ledger.is_closed = true;
            return;
        }
    }
}

async fn converse(
    server: SocketAddr,
    ledger: &Mutex<Ledger>,
    mut queued: mpsc::UnboundedReceiver<Vec<u8>>,
) -> TcpFailure {
    let connected = timeout(CONNECT_TIMEOUT, tcp::connect(server, Segments::Safe)).await;
    let mut stream = match connected.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())) {
        Ok(stream) => stream,
        Err(error) if super::is_local_shortage(&error) => return TcpFailure::Local,
        Err(_) => return TcpFailure::Connect,
    };
    let (mut reader, mut writer) = stream.split();
    // Replies may still be on their way when writing ends or fails, so only reading decides.
    let write = async {
        while let Some(frame) = queued.recv().await {
            if writer.write_all(&frame).await.is_err() {
                break;
            }
        }
        std::future::pending().await
    };
    let read = async {
        let mut deframer = Deframer::default();
        while let Ok(Some(reply)) = deframer.next(&mut reader).await {
            let waiter =
                Header::read(&reply).and_then(|header| ledger.lock().unanswered.remove(&header.id));
            if let Some(waiter) = waiter {
                let _ = waiter.send(Ok(reply));
            }
            // A server that uses Nagle's algorithm holds its next reply until this is acknowledged.
            let _ = SockRef::from(reader.as_ref()).set_tcp_quickack(true);
        }
        TcpFailure::Closed
    };
    tokio::select! {
        failure = read => failure,
        never = write => never,
    }
}
