//! Serves clients over UDP, a batch of datagrams at a time.

use std::{cell::RefCell, sync::Arc, time::Instant};

use super::worker::{Client, Handling, Worker};
use crate::{
    net::sys::{self, AsyncSocket, Peer, ReceiveBatch},
    path::Transport,
};

type Reply = (Arc<AsyncSocket>, Vec<u8>, Peer);

thread_local! {
    /// The replies of lookups that have ended in this instant.
    static OUTBOX: RefCell<Vec<Reply>> = RefCell::default();
}

/// It leaves once the tasks that are ready now have run.
fn send_soon(reply: Reply) {
    let queued = OUTBOX.with_borrow_mut(|outbox| {
        outbox.push(reply);
        outbox.len()
    });
    match queued {
        1 => drop(tokio::spawn(async { send_queued() })),
        ReceiveBatch::CAPACITY => send_queued(),
        _ => {}
    }
}

fn send_queued() {
    OUTBOX.with_borrow_mut(|outbox| {
        for replies in outbox.chunk_by(|a, b| Arc::ptr_eq(&a.0, &b.0)) {
            sys::send_batch(
                replies[0].0.socket(),
                replies.iter().map(|(_, reply, peer)| (reply.as_slice(), *peer)),
            );
        }
        outbox.clear();
    });
}

pub async fn serve(socket: AsyncSocket, worker: Arc<Worker>) {
    let socket = Arc::new(socket);
    let mut inbox = ReceiveBatch::new();
    let mut replies = vec![Vec::new(); ReceiveBatch::CAPACITY];
    let mut peers = Vec::with_capacity(ReceiveBatch::CAPACITY);
    loop {
        // An error concerns one datagram, or is a passing shortage of memory.
        let Ok(count) = socket.read(|socket| inbox.fill(socket)).await else { continue };
        if count < ReceiveBatch::CAPACITY {
            socket.forget_readiness();
        }
        let (active, now) = (worker.service.active(), Instant::now());
        peers.clear();
        for (bytes, peer) in inbox.datagrams() {
            let client = Client { peer: peer.address, transport: Transport::Udp };
            match worker.begin(&active, bytes, client, now, &mut replies[peers.len()]) {
                Handling::Replied => peers.push(peer),
                Handling::Ignored => {}
                Handling::Miss(miss) => {
                    let socket = Arc::clone(&socket);
                    worker.fetch(miss, now, move |reply| match count {
                        // Under a light load, no other reply would come to share the call.
                        1 => drop(sys::send_to_peer(socket.socket(), &reply, peer)),
                        _ => send_soon((socket, reply, peer)),
                    });
                }
            }
        }
        sys::send_batch(
            socket.socket(),
            replies.iter().map(Vec::as_slice).zip(peers.iter().copied()),
        );
    }
}
