//! Serves clients over TCP: pipelined, and answered as answers come (RFC 7766).

use std::{io, net::SocketAddr, sync::Arc, time::Instant};

use futures_util::{StreamExt, stream::FuturesUnordered};
use parking_lot::Mutex;
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
    sync::oneshot,
    task::JoinHandle,
    time::{sleep_until, timeout},
};

use super::worker::{Client, Handling, Worker};
use crate::{
    net::{
        listen,
        tcp::{self, Deframer},
    },
    path::Transport,
    resolver::counters::QueryOutcome,
};

/// Queries of one connection that may wait at once. Further ones stay unread until there is room.
const MAX_PIPELINED: usize = 64;

struct Connection {
    task: JoinHandle<io::Result<()>>,
    last_query: Arc<Mutex<Instant>>,
}

/// The clients of all listeners and threads together.
#[derive(Clone, Default)]
pub struct Connections(Arc<Mutex<Vec<Connection>>>);

pub async fn serve(
    listener: TcpListener,
    worker: Arc<Worker>,
    Connections(connections): Connections,
) {
    loop {
        let (stream, peer) = listen::accept(&listener).await;
        let active = worker.service.active();
        // Strangers are closed on at once, so that they cannot take our own clients' places.
        if !active.settings.access.allows(peer) {
            worker.service.counters.count(QueryOutcome::Refused);
            continue;
        }
        let mut connections = connections.lock();
        connections.retain(|connection| !connection.task.is_finished());
        // The one that has been quiet longest makes way, so that idlers lock nobody out.
        while connections.len() >= active.settings.limits.tcp_clients
            && let Some(quietest) =
                (0..connections.len()).min_by_key(|&index| *connections[index].last_query.lock())
        {
            connections.swap_remove(quietest).task.abort();
        }
        let last_query = Arc::new(Mutex::new(Instant::now()));
        let task =
            tokio::spawn(converse(stream, peer, Arc::clone(&worker), Arc::clone(&last_query)));
        connections.push(Connection { task, last_query });
    }
}

async fn converse(
    mut stream: TcpStream,
    peer: SocketAddr,
    worker: Arc<Worker>,
    last_query: Arc<Mutex<Instant>>,
) -> io::Result<()> {
    let client = Client { peer, transport: Transport::Tcp };
    let idle_time = worker.service.active().settings.limits.tcp_timeout;
    let (mut deframer, mut waiting) =
        (Deframer::default(), FuturesUnordered::<oneshot::Receiver<_>>::new());
    // Only a whole query or a reply resets this, so that trickling bytes gains nothing.
    let mut quiet_since = Instant::now();
    let mut is_reading = true;
    while is_reading || !waiting.is_empty() {
        let reply = tokio::select! {
            Some(reply) = waiting.next() => reply.map_err(io::Error::other)?,
            query = deframer.next(&mut stream), if is_reading && waiting.len() < MAX_PIPELINED => {
                let (mut reply, now) = (Vec::new(), Instant::now());
                *last_query.lock() = now;
                let query = query.ok().flatten();
                match query.map(|query| worker.begin(&worker.service.active(), &query, client, now, &mut reply)) {
                    Some(Handling::Replied) => reply,
                    Some(Handling::Miss(miss)) => {
                        let (sender, reply) = oneshot::channel();
                        worker.fetch(miss, now, move |reply| drop(sender.send(reply)));
                        waiting.push(reply);
                        continue;
                    }
                    Some(Handling::Ignored) => continue,
                    // The client may have closed only its own side, and still want its answers.
                    None => {
                        is_reading = false;
                        continue;
                    }
                }
            }
            () = sleep_until((quiet_since + idle_time).into()), if waiting.is_empty() => break,
        };
        timeout(idle_time, stream.write_all(&tcp::frame(&reply))).await??;
        quiet_since = Instant::now();
    }
    Ok(())
}
