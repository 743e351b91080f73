//! Serves clients over UDP, a batch of datagrams at a time.

use std::{sync::Arc, time::Instant};

use crate::{
    net::sys::{self, AsyncSocket, ReceiveBatch},
    path::Transport,
    resolver::service::{Client, Handling, Service},
};

pub async fn serve(socket: AsyncSocket, service: Arc<Service>) {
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
        let (active, now) = (service.active(), Instant::now());
        peers.clear();
        for (bytes, peer) in inbox.datagrams() {
            let client = Client { address: peer.address.ip(), transport: Transport::Udp };
            match service.begin(&active, bytes, client, now, &mut replies[peers.len()]) {
                Handling::Replied => peers.push(peer),
                Handling::Ignored => {}
                Handling::WaitingQuery(waiting) => {
                    let socket = Arc::clone(&socket);
                    tokio::spawn(
                        waiting
                            .finish(move |reply| sys::send_to_peer(socket.socket(), &reply, peer)),
                    );
                }
            }
        }
        sys::send_batch(
            socket.socket(),
            replies.iter().map(Vec::as_slice).zip(peers.iter().copied()),
        );
    }
}
